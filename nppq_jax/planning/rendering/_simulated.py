"""The sentences and small tables that show a simulation."""

from collections.abc import Iterator

import numpy as np

from ...simulation._estimate import Estimate
from ...simulation._tallies import Tallies
from .. import _phrasing as phrase
from ..results._findings import Findings
from ..results._replay import Replay
from ..results._staffed import StaffedTable, weighted_mean
from ._exact import WORST_ROWS
from ._text import Section

_VARIED = {"day_cv": "days", "interval_cv": "intervals", "handle_time_cv": "handle times"}
_HEADERS = ["Exact model", "Simulated"]


def headline(staffed: StaffedTable, runs: Tallies) -> str:
    overall = staffed.simulated_level(runs.overall).mean[0]
    each = zip(staffed.demand.classes, overall, staffed.within, strict=True)
    levels = (f"{name} {phrase.percent(x)} in {phrase.duration(time)}" for name, x, time in each)
    return f"Simulated service levels: {'; '.join(levels)}."


def facts(findings: Findings) -> Iterator[str]:
    runs, inputs = findings.runs, findings.staffed.inputs
    if runs is None:
        return
    if findings.replay is not None:
        yield f"One replay of {phrase.count(int(runs.arrivals.sum()), 'real call')}."
        yield "The ± is a 95% confidence interval over its days, or in one day over its intervals."
    else:
        yield (
            f"The simulated figures are from {len(runs.arrivals):,} new replications, with 95% "
            "confidence intervals. They assume that the forecast is right."
        )
        parts = [
            f"{_VARIED[name]} by {phrase.extremes(known, phrase.percent)}"
            for name, values in inputs.variation.items()
            if name in _VARIED and (known := values[~np.isnan(values)]).size
        ]
        if parts:
            yield f"The simulation varies {', '.join(parts)}."
        elif findings.is_refined:
            yield "The table does not say how demand varies. `nppq fit` measures that in a log."
        if inputs.demand.class_handle_times is not None:
            yield "In the simulation each class has its own handle time."
    if "patience" in inputs.used:
        yield f"In the simulation {runs.abandoned.sum() / max(runs.arrivals.sum(), 1):.1%} abandon."


def replay_warnings(staffed: StaffedTable, played: Replay) -> Iterator[str]:
    yield from played.log.warnings
    theirs, ours = ({name.casefold() for name in x.classes} for x in (played.log, staffed.demand))
    if theirs.isdisjoint(ours):
        yield "the log's classes have other names than the table's, and are matched by their order."
    if played.outside:
        yield f"{phrase.count(played.outside, 'call')} outside the table's intervals left out."
    if played.unstaffed:
        yield f"{phrase.count(played.unstaffed, 'call')} came in intervals with no server."
    expected = weighted_mean(staffed.demand.handle_time, staffed.demand.arrivals.sum(axis=1))
    if abs(np.log(max(played.handle_time, 1e-9) / expected)) > np.log(2):
        yield (
            f"the log's mean handle time is {phrase.duration(played.handle_time)}, and the table's "
            f"is {phrase.duration(expected)}. If a unit is wrong, put it in the header: AHT (min)."
        )


def sections(staffed: StaffedTable, runs: Tallies, played: Replay | None) -> Iterator[Section]:
    demand, exact = staffed.demand, staffed.measures.service_level
    hour, rows = staffed.hour, np.arange(len(exact))

    def pair(estimate: Estimate, group: int, k: int, members: np.ndarray | bool) -> list[str]:
        mean, error = estimate.mean[group, k], estimate.high[group, k] - estimate.mean[group, k]
        return [
            phrase.percent(weighted_mean(exact[:, k], staffed.counted[:, k] * members)),
            phrase.percent(mean) + ("" if np.isnan(error) else f" ± {100 * min(error, 1):.1f}"),
        ]

    overall = staffed.simulated_level(played.by_day() if played else runs.overall)
    hourly, each = map(staffed.simulated_level, (runs.pooled(hour), runs))
    whole, by_hour = [], []
    for k, name in enumerate(demand.classes):
        whole.append([name, phrase.duration(staffed.within[k]), *pair(overall, 0, k, True)])
        if np.isfinite(hourly.mean[:, k]).any():
            h = int(np.nanargmin(hourly.mean[:, k]))
            by_hour.append([name, f"{h:02}:00", *pair(hourly, h, k, hour == h)])
    yield Section("Over the table", ["Class", "Within", *_HEADERS], whole)
    if demand.start_kind != "numbers":
        title = "Worst hour of the day, pooled over days"
        yield Section(title, ["Class", "Hour", *_HEADERS], by_hour)
    worst = np.unravel_index(np.argsort(each.mean, axis=None)[:WORST_ROWS], each.mean.shape)
    lines = [
        [phrase.start(demand, i), demand.classes[k], *pair(each, i, k, rows == i)]
        for i, k in zip(*worst, strict=True)
        if not np.isnan(each.mean[i, k])
    ]
    yield Section("Worst intervals", ["Start", "Class", *_HEADERS], lines)
