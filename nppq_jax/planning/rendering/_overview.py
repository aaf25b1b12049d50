"""What a manager reads first: the size of the answer, the rota, and the results by day."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ...tables._errors import printable
from .. import _phrasing as phrase
from ..inputs._rota import Rota
from ..results._findings import Findings
from ..results._staffed import StaffedTable, weighted_mean
from ._text import Section

MOST_DAYS = 62
_DAY, _WEEK = 86_400, 7


def day_labels(staffed: StaffedTable) -> list[str]:
    demand, first = staffed.demand, staffed.demand.clock.min().astype("datetime64[D]")
    days = (first + np.arange(staffed.day.max() + 1)).tolist()
    form = {"dates": "%a %d %b", "weekdays": "%a"}.get(demand.start_kind)
    return [day.strftime(form) if form else f"Day {n + 1}" for n, day in enumerate(days)]


def level_label(staffed: StaffedTable, k: int) -> str:
    name, time = staffed.demand.classes[k], staffed.within[k]
    return f"{name} at once" if np.isnan(time) else f"{name} in {phrase.duration(time)}"


def answer(findings: Findings) -> Section:
    staffed, rota = findings.staffed, findings.rota
    hours = rota.hours if rota else staffed.hours(staffed.rostered)
    row = {"Paid hours": phrase.number(hours)}
    if findings.planned is not None and findings.planned.kinds.has_costs:
        row["Cost"] = phrase.money(findings.planned.plan.cost)
    row["Full-time equivalents"] = phrase.number(hours / staffed.weeks / staffed.inputs.full_time)
    row["Occupancy"] = phrase.percent(weighted_mean(staffed.measures.occupancy, staffed.servers))
    row["Peak servers"] = phrase.number(staffed.servers.max())
    return Section("The answer", list(row), [list(row.values())])


def rota_table(staffed: StaffedTable, rota: Rota) -> pl.DataFrame:
    """A row for each shift with its times, and a column of counts for each starting day."""
    row = np.maximum(np.searchsorted(staffed.demand.seconds, rota.start, side="right") - 1, 0)
    start = staffed.demand.week_seconds[row] + rota.start - staffed.demand.seconds[row]
    day = (start // _DAY - staffed.demand.week_seconds.min() // _DAY).astype(int)
    labels, counts = day_labels(staffed), {}  # type: ignore[var-annotated]
    for i in np.lexsort((rota.length, start % _DAY)):
        ends = map(phrase.time_of_day, start[i] + [0, rota.length[i]])
        shift = f"{'-'.join(ends)} {printable(rota.name[i])}".strip()
        counts.setdefault(shift, np.zeros(len(labels), int))[day[i] % len(labels)] += rota.count[i]
    days = np.reshape(list(counts.values()), (-1, len(labels))).T
    names = (f"{x} ({n + 1})" if x in labels[:n] else x for n, x in enumerate(labels))
    shifts = pl.Series(list(counts), dtype=pl.String)
    return pl.DataFrame({"Shift": shifts} | dict(zip(names, days, strict=True)))


def rota_sections(staffed: StaffedTable, rota: Rota) -> Iterator[Section]:
    """A week at a time."""
    shifts, *days = rota_table(staffed, rota)
    for first in range(0, len(days) if len(days) <= MOST_DAYS else 0, _WEEK):
        week = days[first : first + _WEEK]
        worked = ((x, row) for x, *row in zip(shifts, *week, strict=True) if any(row))
        rows = [[x, *(f"{n:,}" if n else "" for n in row)] for x, row in worked]
        title = "The rota" + f", from {week[0].name}" * (len(days) > _WEEK)
        yield Section(title, ["Shift", *(day.name for day in week)], rows)


def by_day(findings: Findings) -> Iterator[Section]:
    staffed, demand = findings.staffed, findings.staffed.demand
    if not 0 < staffed.day.max() < MOST_DAYS:
        return
    levels, rows = findings.levels(staffed.day), []
    for day, label in enumerate(day_labels(staffed)):
        if (own := staffed.day == day).any():
            sizes = demand.arrivals[own].sum(), staffed.hours(staffed.servers[own])
            occupancy = weighted_mean(staffed.measures.occupancy, staffed.servers * own)
            shares = occupancy, *levels[day, staffed.timed]
            rows.append([label, *map(phrase.number, sizes), *map(phrase.percent, shares)])
    timed = (level_label(staffed, k) for k in staffed.timed)
    title = "By day" + ", with simulated service levels" * (findings.runs is not None)
    yield Section(title, ["Day", "Arrivals", "Server hours", "Occupancy", *timed], rows)
