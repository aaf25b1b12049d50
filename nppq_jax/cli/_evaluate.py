"""`nppq evaluate`"""

from typing import Annotated

import numpy as np
import typer

from .. import tables
from ..staffing._distributions import AUTOMATIC_BYTES, distributions
from . import _console, _values
from ._answer import Answer
from ._loads import loads_of
from ._options import CarryOver, Servers, Source, Within, text_option, with_groups
from ._output import Outputs
from ._results import Result


@with_groups
def evaluate(
    source: Source,
    outputs: Outputs,
    servers: Servers = None,
    within: Within = None,
    carry_over: CarryOver = False,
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
    inputs = [source.file]
    outputs.check(inputs, laws)
    if laws is not None:
        tables.check_output(laws, inputs=inputs, suffixes=(".npz",))
    elif n_max is not None:
        raise ValueError("--n-max sets the length of the saved laws, so it needs --distributions")
    times = _values.within(within, source.class_names)
    demand, staff = source.read_staffed(servers)
    result = Result(demand, loads_of(demand, carry_over), staff, times)
    if laws is not None:
        _save_laws(result, laws, n_max, inputs)
    sections = [result.by_class(), result.worst_intervals()]
    outputs.deliver(Answer(result, result.verdict(), [result.overview()], sections), inputs)


def _save_laws(result: Result, destination: str, n_max: int | None, inputs: list[str]) -> None:
    laws = distributions(result.loads.erlangs, result.servers, n_max)
    labels = {
        "classes": np.array(result.demand.classes),
        "start": np.array([str(start) for start in result.demand.start]),
    }
    with tables.atomic_output(destination, inputs=inputs) as path, path.open("wb") as file:
        np.savez(file, allow_pickle=False, **laws.arrays, **labels)

    def describe(name: str, lost: float) -> str:
        return (
            f"{name} {list(laws.arrays[name].shape)} leaves out at most {lost:.1e} of a law's mass"
        )

    parts = [describe("pmf", laws.pmf_lost)]
    if laws.joint_lost is not None:
        parts.append(describe("joint", laws.joint_lost))
    cap = f" The cap of {AUTOMATIC_BYTES // 2**20} MiB cut the lengths; --n-max overrides it."
    _console.note(f"Saved {destination}: {'; '.join(parts)}.{cap * laws.capped}")
