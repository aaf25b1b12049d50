"""`nppq simulate`"""

from typing import Annotated

import typer

from .. import planning
from ._options import CarryOver, Patience, Servers, Source, Within, text_option, with_groups
from ._output import Outputs


@with_groups
def simulate(
    source: Source,
    outputs: Outputs,
    servers: Servers = None,
    calls: Annotated[str | None, text_option("LOG", "Replay this log of real calls.")] = None,
    within: Within = None,
    carry_over: CarryOver = False,
    patience: Patience = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")] = 0,
    replications: Annotated[
        int | None, typer.Option(min=2, help="By default 8 to 400, by the table's size.")
    ] = None,
) -> None:
    """Check a staffed table call by call, and show promised beside simulated service levels.

    The time is 60s unless --within says otherwise. --carry-over changes only the promise.

    \b
    Example:
      nppq simulate plan.xlsx --classes urgent,standard --within urgent:10s --within standard:1min
    """
    outputs.check(source.inputs if calls is None else [*source.inputs, calls])
    answer = planning.simulate(
        source.read(servers),
        calls=calls,
        within=within,
        carry_over=carry_over,
        patience=patience,
        seed=seed,
        replications=replications,
    )
    outputs.deliver(answer)
