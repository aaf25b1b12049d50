"""A log of real calls, served by a staffed table."""

from typing import NamedTuple

import numpy as np

from ...simulation import _engine
from ...simulation._nonstationary import NOTHING_MORE, Measure, replayed
from ...simulation._tallies import Tallies
from ...tables import Calls, Demand
from ._staffed import StaffedTable


class Replay(NamedTuple):
    log: Calls
    runs: Tallies  # of each interval that was played: a table that repeats has more
    rows: np.ndarray  # their rows in the table
    starts: np.ndarray
    outside: int  # calls that fall in no interval, and are left out
    unstaffed: int  # calls in intervals with no server
    handle_time: float  # the mean of those that were played

    def by_day(self) -> Tallies:
        """Each day as a replication of one group; in a log of one day, each interval."""
        day = ((self.starts - self.starts[0]) // 86_400).astype(int)
        days = self.runs.pooled(day if day.any() else np.arange(len(day)))
        return Tallies._make(x[0, days.arrivals[0].any(axis=1), None] for x in days)


def _priorities(log: Calls, demand: Demand) -> np.ndarray:
    """Classes are matched by name, or by their order if the log has other names for all."""
    ours, theirs = ([name.casefold() for name in x.classes] for x in (demand, log))
    if set(theirs) <= set(ours):
        return np.array(list(map(ours.index, theirs)))[log.priority]
    if set(theirs) & set(ours) or len(theirs) > len(ours):
        raise ValueError(
            f"{log.source_name} was read for the classes {', '.join(log.classes)}, but the table's "
            f"are {', '.join(demand.classes)}"
        )
    return log.priority


def replay(log: Calls, staffed: StaffedTable, measure: Measure = NOTHING_MORE) -> Replay:
    demand, table = staffed.demand, staffed.inputs.intervals
    time = log.seconds_since(demand, by_clock=table.period is not None)
    rows, starts = np.arange(len(table)), table.starts
    if table.period is not None:
        rows, starts = table.repeated(time.min(), time.max())
    place = np.searchsorted(starts, time, side="right") - 1
    inside = (place >= 0) & (time < starts[place] + demand.interval)
    if not inside.any():
        raise ValueError(
            f"no call in {log.source_name} falls in an interval of {demand.source_name}: "
            "check the dates"
        )
    order = np.flatnonzero(inside)[np.argsort(time[inside], kind="stable")]
    calls = _engine.Calls(*(x[order] for x in (time, _priorities(log, demand), log.handle_time)))
    servers, within = staffed.servers[rows].astype(float), np.nan_to_num(staffed.within)
    queues, seed = table.parameters[rows], staffed.inputs.seed
    runs = replayed(calls, starts, servers, within, queues, seed, measure)
    outside, unstaffed = int((~inside).sum()), int(np.sum(servers[place[inside]] == 0))
    return Replay(log, runs, rows, starts, outside, unstaffed, float(calls.service.mean()))
