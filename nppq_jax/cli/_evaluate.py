"""`nppq evaluate`"""

from typing import Annotated

import typer

from .. import planning, tables
from . import _console
from ._options import Conditions, Rota, Servers, Source, text_option, with_groups
from ._output import Outputs


@with_groups
def evaluate(
    source: Source,
    conditions: Conditions,
    outputs: Outputs,
    servers: Servers = None,
    rota: Rota = None,
    laws: Annotated[
        str | None, text_option("OUT.npz", "Save the queue-length laws.", "--distributions")
    ] = None,
    n_max: Annotated[
        int | None, typer.Option(min=0, help="The longest queue in the saved laws.")
    ] = None,
) -> None:
    """Report waits and queue lengths for the servers you have.

    \b
    Example:
      nppq evaluate forecast.csv --classes urgent,standard --servers 30 --within 20s
    """
    inputs = source.inputs(rota)
    outputs.check(inputs, laws)
    if laws is not None:
        tables.check_output(laws, inputs=inputs, suffixes=(".npz",))
    elif n_max is not None:
        raise ValueError("--n-max sets the length of the saved laws, so it needs --distributions")
    answer = planning.evaluate(source.read(servers), rota=rota, **vars(conditions))
    if laws is not None:
        _console.note(answer.write_distributions(laws, n_max))
    outputs.deliver(answer)
