"""A staffed table, played call by call."""

from dataclasses import replace

import numpy as np

from .. import tables
from .._checks import Numbers
from ..simulation._changing import IntervalRuns, replay, simulate_intervals
from ..simulation._estimate import Estimate, ratio_estimate
from ..tables import Calls, Demand
from ..tables.formats._source import Readable, Source
from . import _arguments as arguments
from . import _phrasing as phrase
from ._answer import Answer, Findings
from ._arguments import Share, TimeByClass
from ._rota import staffing
from ._staffed_table import Column, StaffedTable
from ._summary import WORST_ROWS, Section, weighted_mean
from ._workload import Workload

_DEFAULT_WITHIN = 60.0
_RULE = "No simulated service starts while the busy servers number the current level or more."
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
    times = np.nan_to_num(arguments.within(within, classes), nan=_DEFAULT_WITHIN)
    serving, rostered, shifts = staffing(workload, servers, rota, shrinkage)
    staffed = StaffedTable(workload, serving, times, rostered)
    warnings: list[str] = []
    inputs: list[str | None] = []
    assumptions = [_RULE]
    if calls is None:
        runs = simulate_intervals(
            demand.arrivals,
            demand.handle_time,
            demand.interval,
            staffed.servers,
            times,
            starts=demand.seconds,
            seed=seed,
            replications=replications,
            abandonment_rates=workload.intervals.abandonment_rates,
            cyclic=workload.period or False,
        )
        how = f"{len(runs.arrivals):,} replications, with 95% confidence intervals."
    else:
        log = calls if isinstance(calls, Calls) else _read_log(Source.of(calls), demand)
        runs, warnings = _replay(log, staffed, seed)
        how = f"One replay of {phrase.count(int(runs.arrivals.sum()), 'real call')}."
        inputs.append(log._source.path)
        assumptions.append(_REPLAY)

    each, overall = runs.service_level(), runs.service_level(np.zeros(len(demand.arrivals), int))
    levels = [
        f"{name} {phrase.percent(level)} in {phrase.duration(time)}"
        for name, level, time in zip(classes, overall.mean[0], times, strict=True)
    ]
    findings = Findings(
        f"Simulated service levels: {'; '.join(levels)}.",
        sections=[*_sections(staffed, runs, overall), _worst_intervals(staffed, each)],
        facts=[how, *_lost(runs)] if workload.gives_up else [how],
        warnings=warnings,
        columns=_columns(workload, runs, each, with_confidence=calls is None),
        inputs=inputs,
        assumptions=assumptions,
        simulated=each.mean,
        rota=shifts,
    )
    return Answer(staffed, findings)


def _lost(runs: IntervalRuns) -> list[str]:
    return [f"In the simulation {runs.abandoned.sum() / max(runs.arrivals.sum(), 1):.1%} give up."]


def _columns(
    workload: Workload, runs: IntervalRuns, each: Estimate, *, with_confidence: bool
) -> list[Column]:
    measures = {"arrivals": runs.arrivals.mean(axis=0), "service_level": each.mean}
    if with_confidence:
        measures |= {"low": each.low.clip(0, 1), "high": each.high.clip(0, 1)}
    if workload.gives_up:
        measures["abandon_share"] = ratio_estimate(runs.abandoned, runs.arrivals).mean
    return [
        (f"{name}_simulated_{label}", values[:, k])
        for k, name in enumerate(workload.demand.classes)
        for label, values in measures.items()
    ]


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


def _replay(log: Calls, staffed: StaffedTable, seed: int) -> tuple[IntervalRuns, list[str]]:
    demand, warnings = staffed.demand, list(log.warnings)
    table, time = staffed.workload.intervals, log.seconds_since(demand)
    rows, starts = np.arange(len(table)), table.starts
    if table.period is not None:
        time = demand._seconds_at(replace(log._starts, offset=None))  # weeks repeat by the clock
        rows, starts = table.repeated(time.min(), time.max())
    place = np.searchsorted(starts, time, side="right") - 1
    row, inside = rows[place], (place >= 0) & (time < starts[place] + demand.interval)
    if not inside.any():
        raise ValueError(
            f"no call in {log._source.name} falls in an interval of {demand._source.name}: "
            "check the dates"
        )
    if not inside.all():
        warnings.append(
            f"{phrase.count((~inside).sum(), 'call')} outside the table's intervals left out."
        )
    if unstaffed := int(np.sum(staffed.servers[row[inside]] == 0)):
        warnings.append(f"{phrase.count(unstaffed, 'call')} came in intervals with no server.")
    expected = weighted_mean(demand.handle_time, demand.arrivals.sum(axis=1))
    if abs(np.log(max(found := log.handle_time[inside].mean(), 1e-9) / expected)) > np.log(2):
        warnings.append(
            f"the log's mean handle time is {phrase.duration(found)}, and the table's is "
            f"{phrase.duration(expected)}. If a unit is wrong, put it in the header: AHT (min)."
        )
    calls = time[inside], log.priority[inside], log.handle_time[inside]
    leaving = None if table.abandonment_rates is None else table.abandonment_rates[rows]
    runs = replay(
        *calls, starts, staffed.servers[rows], staffed.within, seed=seed, abandonment_rates=leaving
    )
    return runs._pooled(rows, len(table)), warnings


def _shown(estimate: Estimate, group: int, k: int) -> str:
    mean, margin = estimate.mean[group, k], (estimate.high - estimate.mean)[group, k]
    return phrase.percent(mean) + ("" if np.isnan(margin) else f" ± {100 * min(margin, 1):.1f}")


def _sections(staffed: StaffedTable, runs: IntervalRuns, overall: Estimate) -> list[Section]:
    demand, promised = staffed.demand, np.asarray(staffed.measures.service_level)
    hour = demand.clock.astype("datetime64[h]").astype(int) % 24
    hourly = runs.service_level(hour)

    def pair(estimate: Estimate, group: int, k: int, rows: np.ndarray | bool) -> list[str]:
        promise = weighted_mean(promised[:, k], demand.arrivals[:, k] * rows)
        return [phrase.percent(promise), _shown(estimate, group, k)]

    whole, worst = [], []
    for k, name in enumerate(demand.classes):
        whole.append([name, phrase.duration(staffed.within[k]), *pair(overall, 0, k, True)])
        if runs.arrivals[..., k].any():
            h = int(np.nanargmin(hourly.mean[:, k]))
            worst.append([name, f"{h:02}:00", *pair(hourly, h, k, hour == h)])
    sections = [
        Section("Over the table", ["Class", "Within", "Promised", "Simulated"], whole),
        Section(
            "Worst hour of the day, pooled over days",
            ["Class", "Hour", "Promised", "Simulated"],
            worst,
        ),
    ]
    return sections[:1] if demand.start.dtype.is_numeric() else sections


def _worst_intervals(staffed: StaffedTable, each: Estimate) -> Section:
    demand = staffed.demand
    promised = np.where(staffed.idle[:, None], np.nan, staffed.measures.service_level)
    worst = np.unravel_index(np.argsort(each.mean, axis=None)[:WORST_ROWS], each.mean.shape)
    rows = [
        [
            phrase.start(demand, i),
            demand.classes[k],
            phrase.percent(promised[i, k]),
            _shown(each, i, k),
        ]
        for i, k in zip(*worst, strict=True)
        if not np.isnan(each.mean[i, k])
    ]
    return Section("Worst intervals", ["Start", "Class", "Promised", "Simulated"], rows)
