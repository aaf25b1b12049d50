"""The sentences and small tables that show what the exact model says of a staffed table."""

from collections.abc import Iterator, Sequence

import numpy as np

from .. import _phrasing as phrase
from ..results._distributions import AUTOMATIC_BYTES, Distributions
from ..results._staffed import StaffedTable, weighted_mean
from ._text import Section

WORST_ROWS = 5
_DEFINITIONS = {
    "missed": "counts every abandoned call as missed",
    "early-met": "counts a call that is abandoned within its time as met",
    "early-excluded": "leaves out calls that are abandoned within its time",
    "excluded": "is of answered calls alone",
}


def facts(staffed: StaffedTable) -> Iterator[str]:
    rows, idle, overloaded = len(staffed.idle), staffed.idle.sum(), staffed.overloaded.sum()
    table, measures, arrivals = staffed.inputs.intervals, staffed.measures, staffed.demand.arrivals
    unknown = (staffed.unknown & ~staffed.idle & ~staffed.overloaded).sum()
    gaps = int(np.count_nonzero(table.gaps))
    yield (
        f"{phrase.count(rows, 'interval')} of {phrase.duration(table.length)}: "
        f"{rows - idle - overloaded - unknown:,} ok, {idle:,} idle, {overloaded:,} overloaded"
        + (f", {unknown:,} unknown." if unknown else ".")
        + (f" The table has {phrase.count(gaps, 'gap')}, with no rows." if gaps else "")
    )
    if table.period is not None:
        closed = f"is closed for {phrase.duration(table.gaps[-1])} after its end"
        after = closed if table.gaps[-1] else "wraps from its end to its start"
        yield f"The table repeats every {phrase.duration(table.period)}, and {after}."
    lost = np.sum(measures.abandon_share * arrivals, where=arrivals > 0)
    if "patience" in staffed.inputs.used and not np.isnan(lost):
        yield (
            f"By the exact model, {phrase.number(lost)} arrivals "
            f"({lost / (arrivals.sum() or 1):.1%}) "
            "abandon, which shortens the waits and queues of the rest."
        )
    yield from definition(staffed)
    if staffed.queues.scenarios is not None:
        yield (
            "The service is averaged over the forecast's error. Occupancy, status and percentiles "
            "are those of the forecast itself, as are the means of a class that never abandons."
        )
    elif "forecast_error" in staffed.inputs.used:
        yield "Only the targets allow for the forecast's error. Other figures are for the forecast."


def reserve(staffed: StaffedTable, saving: Sequence[float] | None) -> Iterator[str]:
    """The rule, in a dispatcher's words."""
    reserves = np.nan_to_num(staffed.inputs.reserve).T
    for name, held in zip(staffed.demand.classes, reserves, strict=True):
        if held.any():
            count = phrase.extremes(held, phrase.number)
            units = "1 unit is" if count == "1" else f"{count} units are"
            yield f"Start a {name} job only while more than {units} free."
    if saving is not None and staffed.inputs.reserve.any():
        yield (
            f"With no reserve the exact model asks for {phrase.number(saving[0])} hours: this one "
            f"{phrase.saving(*saving)}."
        )
    elif saving is not None:
        yield "No reserve was found that saves anything."


def definition(staffed: StaffedTable) -> Iterator[str]:
    if staffed.inputs.used & {"patience", "abandoned_calls"}:
        name = staffed.inputs.abandoned_calls or "missed"
        yield f"The service level {_DEFINITIONS[name]} (--abandoned-calls {name})."


def warnings(staffed: StaffedTable, *, is_simulated: bool) -> Iterator[str]:
    if unknown := staffed.unknown.sum():
        yield (
            f"in {phrase.count(unknown, 'interval')} the queue is too long to compute, so figures "
            "are unknown there and in the totals. One patience for all classes, or nppq simulate, "
            "would give them."
        )
    if names := [staffed.demand.classes[k] for k in staffed.outlasting]:
        remedy = "the simulated figures" if is_simulated else "nppq simulate"
        yield (
            f"{' and '.join(names)} may wait past the end of an interval, but the exact model "
            "takes each for a steady state that lasts for ever, so its service level may be far "
            f"off. Go by {remedy}."
        )


def by_class(staffed: StaffedTable) -> Section:
    measures, overloaded = staffed.measures, staffed.overloaded.any()
    rows = []
    for k, name in enumerate(staffed.demand.classes):
        arrivals, stable = staffed.demand.arrivals[:, k], ~measures.overloaded[:, k]
        wait = phrase.duration(weighted_mean(measures.mean_wait[:, k], arrivals * stable))
        row = {"Class": name, "Arrivals": phrase.number(arrivals.sum())}
        if overloaded:
            row["Mean wait while stable"] = wait
            row["Unstable intervals"] = f"{(~stable & (arrivals > 0)).sum():,}"
        else:
            row["Mean wait"] = wait
        if "patience" in staffed.inputs.used:
            row["Abandon"] = phrase.percent(weighted_mean(measures.abandon_share[:, k], arrivals))
        if k in staffed.timed:
            level = measures.service_level[:, k]
            overall = phrase.percent(weighted_mean(level, staffed.counted[:, k]))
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
    order = np.lexsort((-waits[:, 0], -waits.max(axis=1), levels, ~staffed.unknown, staffed.idle))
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


def saved(staffed: StaffedTable, found: Distributions, destination: object) -> str:
    """What a file of distributions holds, and what it leaves out."""
    parts = [
        f"{name} {list(found.arrays[name].shape)} leaves out "
        + ("an unknown part" if np.isnan(lost) else f"at most {lost:.1e}")
        + " of its mass"
        for name, lost in (("pmf", found.pmf_lost), ("joint", found.joint_lost))
        if lost is not None
    ]
    note = f"Saved {destination}: {'; '.join(parts)}."
    if found.joint_lost is None and len(staffed.demand.classes) > 2:
        note += " The joint distribution is left out: " + (
            "with patience or a reserve it is known for two classes only."
            if staffed.queues.optional
            else "it is too large. A small --n-max, or fewer intervals, would make it fit."
        )
    if found.capped:
        note += f" The cap of {AUTOMATIC_BYTES // 2**20} MiB cut the lengths; --n-max overrides it."
    return note
