"""`nppq simulate`"""

from typing import Annotated

import typer

from .. import planning
from ._options import Conditions, Rota, Seed, Servers, Source, text_option, with_groups
from ._output import Outputs


@with_groups
def simulate(
    source: Source,
    conditions: Conditions,
    outputs: Outputs,
    servers: Servers = None,
    rota: Rota = None,
    calls: Annotated[str | None, text_option("LOG", "Replay this log of real calls.")] = None,
    seed: Seed = 0,
    replications: Annotated[
        int | None, typer.Option(min=2, help="By default 8 to 400, by the table's size.")
    ] = None,
) -> None:
    """Check a staffed table call by call, and show its service levels beside the exact model's.

    The time is 60s unless --within says otherwise. --carry-over changes only the model.

    \b
    Example:
      nppq simulate plan.xlsx --classes urgent,standard --within urgent:10s --within standard:1min
    """
    outputs.check(source.inputs(calls, rota))
    answer = planning.simulate(
        source.read(servers),
        calls=calls,
        rota=rota,
        **vars(conditions),
        seed=seed,
        replications=replications,
    )
    outputs.deliver(answer)
