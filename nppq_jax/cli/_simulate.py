"""`nppq simulate`"""

from typing import Annotated

import numpy as np
import typer

from .. import tables
from ..simulation._changing import IntervalRuns, replay, simulate_intervals
from ..simulation._estimate import Estimate
from . import _console, _values
from . import _words as words
from ._answer import Answer
from ._loads import loads_of
from ._options import CarryOver, Servers, Source, Within, text_option, with_groups
from ._output import Outputs
from ._results import WORST_ROWS, Result, Section, weighted_mean

_DEFAULT_WITHIN = 60.0
_RULE = "No simulated service starts while the busy servers number the current level or more."
_REPLAY = "The replay uses the log's own arrivals and handle times; the promise, those below."


@with_groups
def simulate(
    source: Source,
    outputs: Outputs,
    servers: Servers = None,
    calls: Annotated[str | None, text_option("LOG", "Replay this log of real calls.")] = None,
    within: Within = None,
    carry_over: CarryOver = False,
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
    inputs = [source.file] if calls is None else [source.file, calls]
    outputs.check(inputs)
    times = np.nan_to_num(_values.within(within, source.class_names), nan=_DEFAULT_WITHIN)
    demand, staff = source.read_staffed(servers)
    result = Result(demand, loads_of(demand, carry_over), staff, times)
    if calls is None:
        runs = simulate_intervals(
            demand.arrivals,
            demand.handle_time,
            demand.interval,
            staff,
            times,
            starts=demand.seconds,
            seed=seed,
            replications=replications,
        )
        how = f"{len(runs.arrivals):,} replications, with 95% confidence intervals."
    else:
        runs = _replay(calls, source, result, seed)
        how = f"One replay of {words.count(int(runs.arrivals.sum()), 'real call')}."

    each, columns = runs.service_level(), {}
    for k, name in enumerate(demand.classes):
        columns[f"{name}_simulated_arrivals"] = runs.arrivals.mean(axis=0)[:, k]
        columns[f"{name}_simulated_service_level"] = each.mean[:, k]
        if calls is None:
            columns[f"{name}_simulated_low"] = each.low[:, k].clip(0, 1)
            columns[f"{name}_simulated_high"] = each.high[:, k].clip(0, 1)
    overall = runs.service_level(np.zeros(len(staff), int))
    levels = [
        f"{name} {words.percent(level)} in {words.duration(time)}"
        for name, level, time in zip(demand.classes, overall.mean[0], times, strict=True)
    ]
    headline = f"Simulated service levels: {'; '.join(levels)}."
    facts = [result.overview(), how]
    sections = [*_sections(result, runs, overall), _worst_intervals(result, each)]
    assumptions = [_RULE, *[_REPLAY] * (calls is not None)]
    answer = Answer(result, headline, facts, sections, columns, assumptions, simulated=each.mean)
    outputs.deliver(answer, inputs)


def _read_log(path: str, source: Source) -> tables.Calls:
    """The options describe the table. They reach the log only if it cannot be read without them."""
    given = source.options(sheet=None, handle_time=None, arrivals_column=None)
    # Standard input can be read only once.
    first = given if path == "-" else tables.ReadOptions(timezone=source.timezone)
    try:
        log = tables.read_calls(path, source.class_names, first)
    except tables.TableError:
        if first == given:
            raise
        log = tables.read_calls(path, source.class_names, given)
    for warning in log.warnings:
        _console.warn(warning)
    return log


def _replay(path: str, source: Source, result: Result, seed: int) -> IntervalRuns:
    demand = result.demand
    log = _read_log(path, source)
    time = log.seconds_since(demand)
    row = np.searchsorted(demand.seconds, time, side="right") - 1
    inside = (row >= 0) & (time < demand.seconds[row] + demand.interval)
    if not inside.any():
        raise ValueError(
            f"no call in {path} falls in an interval of {source.file}: check the dates"
        )
    if not inside.all():
        _console.warn(
            f"{words.count((~inside).sum(), 'call')} outside the table's intervals left out."
        )
    if unstaffed := int(np.sum(result.servers[row[inside]] == 0)):
        _console.warn(f"{words.count(unstaffed, 'call')} came in intervals with no server.")
    expected = weighted_mean(demand.handle_time, demand.arrivals.sum(axis=1))
    if abs(np.log(max(found := log.handle_time[inside].mean(), 1e-9) / expected)) > np.log(2):
        _console.warn(
            f"the log's mean handle time is {words.duration(found)}, and the table's is "
            f"{words.duration(expected)}. If a unit is wrong, put it in the header: AHT (min)."
        )
    calls = time[inside], log.priority[inside], log.handle_time[inside]
    return replay(*calls, demand.seconds, result.servers, result.within, seed=seed)


def _shown(estimate: Estimate, group: int, k: int) -> str:
    mean, margin = estimate.mean[group, k], (estimate.high - estimate.mean)[group, k]
    return words.percent(mean) + ("" if np.isnan(margin) else f" ± {100 * min(margin, 1):.1f}")


def _sections(result: Result, runs: IntervalRuns, overall: Estimate) -> list[Section]:
    demand, promised = result.demand, np.asarray(result.measures.service_level)
    hour = demand.clock.astype("datetime64[h]").astype(int) % 24
    hourly = runs.service_level(hour)

    def pair(estimate: Estimate, group: int, k: int, rows: np.ndarray | bool) -> list[str]:
        promise = weighted_mean(promised[:, k], demand.arrivals[:, k] * rows)
        return [words.percent(promise), _shown(estimate, group, k)]

    whole, worst = [], []
    for k, name in enumerate(demand.classes):
        whole.append([name, words.duration(result.within[k]), *pair(overall, 0, k, True)])
        if runs.arrivals[..., k].any():
            h = int(np.nanargmin(hourly.mean[:, k]))
            worst.append([name, f"{h:02}:00", *pair(hourly, h, k, hour == h)])
    sections = [
        ("Over the table", ["Class", "Within", "Promised", "Simulated"], whole),
        (
            "Worst hour of the day, pooled over days",
            ["Class", "Hour", "Promised", "Simulated"],
            worst,
        ),
    ]
    return sections[:1] if demand.start.dtype.is_numeric() else sections


def _worst_intervals(result: Result, each: Estimate) -> Section:
    demand = result.demand
    promised = np.where(result.idle[:, None], np.nan, result.measures.service_level)
    worst = np.unravel_index(np.argsort(each.mean, axis=None)[:WORST_ROWS], each.mean.shape)
    rows = [
        [
            words.start(demand, i),
            demand.classes[k],
            words.percent(promised[i, k]),
            _shown(each, i, k),
        ]
        for i, k in zip(*worst, strict=True)
        if not np.isnan(each.mean[i, k])
    ]
    return "Worst intervals", ["Start", "Class", "Promised", "Simulated"], rows
