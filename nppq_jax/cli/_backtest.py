"""`nppq backtest`"""

from typing import Annotated

import typer

from .. import planning, tables
from . import _console
from ._options import Conditions, Goals, Seed, Source, with_groups
from ._output import Output, Outputs


@with_groups
def backtest(
    source: Source,
    goals: Goals,
    conditions: Conditions,
    output: Output = None,
    test_weeks: Annotated[
        int | None, typer.Option(min=1, help="The last weeks to replay. By default a third.")
    ] = None,
    refine: Annotated[bool, typer.Option(help="Try the refined plan too.")] = True,
    seed: Seed = 0,
) -> None:
    """Fit the earlier weeks of a log, staff them, and replay the later ones.

    It shows the exact model's plan beside the refined one, for a week that is always --cyclic.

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
        **vars(goals),
        **vars(conditions),
        interval=source.resample or source.interval,
        test_weeks=test_weeks,
        refine=refine,
        seed=seed,
        progress=_console.note,
    )
    outputs.deliver(found)
