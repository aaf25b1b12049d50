"""A staffed table, played call by call."""

from dataclasses import replace

import numpy as np

from .. import tables
from .._checks import Numbers
from ..simulation._nonstationary import play
from ..tables import Calls, Demand
from ..tables.formats._source import Readable, Source
from . import _arguments as arguments
from . import _phrasing as phrase
from . import _simulated
from ._answer import Answer, Findings
from ._arguments import Share, TimeByClass
from ._replay import replay
from ._rota import staffing
from ._staffed_table import StaffedTable
from ._workload import Workload

_REPLAY = "The replay uses the log's own arrivals and handle times; the promise, those below."


def simulate(
    demand: Demand,
    *,
    servers: str | Numbers | None = None,
    calls: "Calls | Readable | None" = None,
    within: TimeByClass = None,
    carry_over: bool = False,
    patience: TimeByClass = None,
    cyclic: bool = False,
    rota: "Readable | None" = None,
    shrinkage: Share | Numbers = 0.0,
    seed: int = 0,
    replications: int | None = None,
) -> Answer:
    """Simulated service levels beside the promised ones, as `nppq simulate` shows them.

    Args:
        demand: What `tables.read_demand` returns.
        servers: As for `evaluate`.
        calls: A log of real calls to replay: a file, a frame, or what `tables.read_calls` returns.
        within: As for `evaluate`. By default, 60 seconds.
        carry_over: Let unfinished work load the next interval, in the promise.
        patience: As for `evaluate`.
        cyclic: As for `evaluate`. A log may then run over any number of the table's cycles.
        rota: As for `evaluate`.
        shrinkage: As for `evaluate`.
        seed: The same seed gives the same result.
        replications: By default 8 to 400, by the table's size.

    Returns:
        The result table, with the simulated columns, and its summary.

    Raises:
        ValueError: If an argument is out of range, or no call falls inside the table.

    Examples:
        >>> planning.simulate(demand, servers=18, within="20s").headline
        'Simulated service levels: urgent 9...% in 20 s; standard 9...% in 20 s.'
    """
    workload, classes = Workload.checked(demand, carry_over, patience, cyclic), demand.classes
    times = np.nan_to_num(arguments.within(within, classes), nan=_simulated.DEFAULT_WITHIN)
    serving, rostered, shifts = staffing(workload, servers, rota, shrinkage)
    staffed = StaffedTable(workload, serving, times, rostered)
    warnings: list[str] = []
    inputs: list[str | None] = []
    assumptions = [_simulated.RULE]
    if calls is None:
        runs = play(workload.world(), staffed.servers, times, seed, replications)
        facts = [f"{len(runs.arrivals):,} replications, with 95% confidence intervals."]
        facts += _simulated.world_facts(workload)
    else:
        log = calls if isinstance(calls, Calls) else _read_log(Source.of(calls), demand)
        runs, rows, _, warnings = replay(log, staffed, seed)
        runs = runs._pooled(rows, len(demand.arrivals))
        facts = [f"One replay of {phrase.count(int(runs.arrivals.sum()), 'real call')}."]
        inputs.append(log._source.path)
        assumptions.append(_REPLAY)

    each, overall = runs.service_level(), runs.service_level(np.zeros(len(demand.arrivals), int))
    levels = [
        f"{name} {phrase.percent(level)} in {phrase.duration(time)}"
        for name, level, time in zip(classes, overall.mean[0], times, strict=True)
    ]
    findings = Findings(
        f"Simulated service levels: {'; '.join(levels)}.",
        sections=[
            *_simulated.sections(staffed, runs, overall, "Promised"),
            _simulated.worst_intervals(staffed, each, "Promised"),
        ],
        facts=[*facts, *_simulated.lost(runs)] if workload.gives_up else facts,
        warnings=warnings,
        columns=_simulated.columns(workload, runs, each, with_confidence=calls is None),
        inputs=inputs,
        assumptions=assumptions,
        simulated=each.mean,
        rota=shifts,
    )
    return Answer(staffed, findings)


def _read_log(source: Source, demand: Demand) -> Calls:
    """The table's options reach the log only if it cannot be read without them."""
    plain = tables.ReadOptions(timezone=demand._options.timezone)
    given = replace(
        demand._options, sheet=None, handle_time=None, arrivals_column=None, servers=None
    )
    try:
        return tables.read_calls(source, demand.classes, plain)
    except tables.TableError:
        if given == plain:
            raise
        return tables.read_calls(source, demand.classes, given)
