"""The sentences and small tables that sum up a staffed table."""

import numpy as np

from . import _phrasing as phrase
from ._result import Section
from ._staffed_table import StaffedTable

WORST_ROWS = 5


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    counted = weights > 0
    return float(np.average(values[counted], weights=weights[counted])) if counted.any() else np.nan


def overview(staffed: StaffedTable) -> str:
    rows, idle, overloaded = len(staffed.idle), staffed.idle.sum(), staffed.overloaded.sum()
    gaps = int(np.count_nonzero(staffed.workload.intervals.gaps))
    return (
        f"{phrase.count(rows, 'interval')} of {phrase.duration(staffed.demand.interval)}: "
        f"{rows - idle - overloaded:,} ok, {idle:,} idle, {overloaded:,} overloaded."
        + (f" The table has {phrase.count(gaps, 'gap')}, with no rows." if gaps else "")
    )


def giving_up(staffed: StaffedTable) -> list[str]:
    if not staffed.workload.gives_up:
        return []
    arrivals = staffed.demand.arrivals
    lost = np.nansum(staffed.measures.abandon_share * arrivals)
    sentences = [
        f"{phrase.number(lost)} arrivals ({lost / (arrivals.sum() or 1):.1%}) give up, which "
        "shortens the waits and queues of the rest."
    ]
    if unknown := int(
        np.isnan(staffed.measures.mean_wait + staffed.measures.service_level).any(axis=1).sum()
    ):
        sentences.append(
            f"In {phrase.count(unknown, 'interval')} the queue is too long to compute."
        )
    return sentences


def by_class(staffed: StaffedTable) -> Section:
    measures, overloaded = staffed.measures, staffed.overloaded.any()
    rows = []
    for k, name in enumerate(staffed.demand.classes):
        arrivals, stable = staffed.demand.arrivals[:, k], measures.stable[:, k]
        wait = phrase.duration(weighted_mean(measures.mean_wait[:, k], arrivals * stable))
        row = {"Class": name, "Arrivals": phrase.number(arrivals.sum())}
        if overloaded:
            row["Mean wait while stable"] = wait
            row["Unstable intervals"] = f"{(~stable & (arrivals > 0)).sum():,}"
        else:
            row["Mean wait"] = wait
        if staffed.workload.gives_up:
            row["Give up"] = phrase.percent(weighted_mean(measures.abandon_share[:, k], arrivals))
        if k in staffed.timed:
            level = measures.service_level[:, k]
            overall = phrase.percent(weighted_mean(level, arrivals))
            worst = level[arrivals > 0].min() if arrivals.any() else np.nan
            row["Service level"] = f"{overall} in {phrase.duration(staffed.within[k])}"
            row["Worst interval"] = phrase.percent(worst)
        rows.append(row)
    headers = list(dict.fromkeys(header for row in rows for header in row))
    return Section("By class", headers, [[row.get(h, "-") for h in headers] for row in rows])


def worst_intervals(staffed: StaffedTable) -> Section:
    measures, demand, timed = staffed.measures, staffed.demand, staffed.timed
    present, occupancy = demand.arrivals > 0, measures.occupancy
    waits = np.where(present, measures.mean_wait, 0.0)
    levels = np.where(present, measures.service_level, 1.0)[:, timed].min(axis=1, initial=1.0)
    order = np.lexsort((-waits[:, 0], -waits.max(axis=1), levels, staffed.idle))
    rows = [
        [phrase.start(demand, i), phrase.number(staffed.servers[i]), phrase.percent(occupancy[i])]
        + [
            phrase.percent(measures.service_level[i, k])
            if k in timed
            else phrase.duration(measures.mean_wait[i, k])
            for k in range(len(demand.classes))
        ]
        for i in order[:WORST_ROWS]
    ]
    labels = [f"{c} {'level' if k in timed else 'wait'}" for k, c in enumerate(demand.classes)]
    return Section("Worst intervals", ["Start", "Servers", "Occupancy", *labels], rows)
