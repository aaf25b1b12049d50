"""The columns, sentences and small tables that show a simulation."""

import numpy as np

from ..simulation._estimate import Estimate, ratio_estimate
from ..simulation._runs import IntervalRuns
from . import _phrasing as phrase
from ._result import Section
from ._staffed_table import Column, StaffedTable
from ._summary import WORST_ROWS, weighted_mean
from ._workload import Workload

DEFAULT_WITHIN = 60.0
RULE = "No simulated service starts while the busy servers number the current level or more."


def world_facts(workload: Workload) -> list[str]:
    """How the simulated world differs from the model's."""
    names = {"day_cv": "days", "interval_cv": "intervals", "handle_time_cv": "handle times"}
    parts = [
        f"{names[name]} by {phrase.extremes(known, phrase.percent)}"
        for name, values in workload.variation.items()
        if (known := values[~np.isnan(values)]).size
    ]
    facts = [f"The simulation varies {', '.join(parts)}."] if parts else []
    if workload.demand._handle_times is not None:
        facts.append("In the simulation each class has its own handle time.")
    return facts


def lost(runs: IntervalRuns) -> list[str]:
    return [f"In the simulation {runs.abandoned.sum() / max(runs.arrivals.sum(), 1):.1%} give up."]


def columns(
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


def _shown(estimate: Estimate, group: int, k: int) -> str:
    mean, margin = estimate.mean[group, k], (estimate.high - estimate.mean)[group, k]
    return phrase.percent(mean) + ("" if np.isnan(margin) else f" ± {100 * min(margin, 1):.1f}")


def sections(
    staffed: StaffedTable, runs: IntervalRuns, overall: Estimate, model: str
) -> list[Section]:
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
        Section("Over the table", ["Class", "Within", model, "Simulated"], whole),
        Section(
            "Worst hour of the day, pooled over days",
            ["Class", "Hour", model, "Simulated"],
            worst,
        ),
    ]
    return sections[:1] if demand.start.dtype.is_numeric() else sections


def worst_intervals(staffed: StaffedTable, each: Estimate, model: str) -> Section:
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
    return Section("Worst intervals", ["Start", "Class", model, "Simulated"], rows)
