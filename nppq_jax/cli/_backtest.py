"""`nppq backtest`"""

from typing import Annotated

import typer

from .. import planning, tables
from . import _console
from ._options import Conditions, Promise, Refine, Seed, Source, with_groups
from ._output import Output, Outputs


@with_groups
def backtest(
    source: Source,
    promise: Promise,
    conditions: Conditions,
    output: Output = None,
    test_weeks: Annotated[
        int | None, typer.Option(min=1, help="The last weeks to replay. By default a third.")
    ] = None,
    refine: Refine = False,
    seed: Seed = 0,
) -> None:
    """Fit the earlier weeks of a log, staff them, and replay the later ones.

    It always shows the plan with and without --refine, for a week that is --cyclic.

    \b
    Example:
      nppq backtest calls.csv --classes urgent,standard \\
        --target urgent:90%@1min --target standard:80%@10min
    """
    outputs = Outputs(output)
    outputs.check(source.inputs())
    if not isinstance(calls := source.read_history(), tables.Calls):
        raise ValueError(
            f"{source.file} counts its calls, but a backtest replays a log of single ones"
        )
    found = planning.backtest(
        calls,
        **vars(promise),
        **vars(conditions),
        interval=source.resample or source.interval,
        test_weeks=test_weeks,
        seed=seed,
        progress=_console.note,
    )
    outputs.deliver(found)
