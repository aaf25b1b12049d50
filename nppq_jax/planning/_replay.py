"""A log of real calls, served by a staffed table."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..simulation import _engine
from ..simulation._nonstationary import NOTHING_MORE, Measure, replayed
from ..simulation._runs import IntervalRuns
from ..tables import Calls
from . import _phrasing as phrase
from ._staffed_table import StaffedTable
from ._summary import weighted_mean


class Replay(NamedTuple):
    runs: IntervalRuns  # of each interval that was played: a table that repeats has more
    rows: np.ndarray  # their rows in the table
    starts: np.ndarray
    warnings: list[str]


def replay(log: Calls, staffed: StaffedTable, seed: int, measure: Measure = NOTHING_MORE) -> Replay:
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
    order = np.flatnonzero(inside)[np.argsort(time[inside], kind="stable")]
    calls = _engine.Calls(*(x[order] for x in (time, log.priority, log.handle_time)))
    leaving = None if table.abandonment_rates is None else table.abandonment_rates[rows]
    servers, within = staffed.servers[rows].astype(float), np.nan_to_num(staffed.within)
    runs = replayed(calls, starts, servers, within, leaving, seed, measure)
    return Replay(runs, rows, starts, warnings)
