"""The shifts that a table allows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model import Intervals
from ._shift import DAY, Shift, on_duty, price

_MOST_COVER = 30_000_000  # pairs of a shift and an interval that it serves in


class Shifts(NamedTuple):
    """Every shift that may start at an interval, spans no gap, and ends inside the table or wraps.

    A quota holds the shifts of one kind on one day.
    """

    kinds: Sequence[Shift]
    kind: np.ndarray  # an index into `kinds`
    first: np.ndarray  # the interval that it starts in
    hours: np.ndarray
    cost: np.ndarray
    cover: sparse.csr_array  # [interval, shift]
    quota: np.ndarray  # an index into the next two
    at_least: np.ndarray
    at_most: np.ndarray

    @classmethod
    def of(cls, kinds: Sequence[Shift], table: Intervals, clock: np.ndarray) -> "Shifts":
        """`clock` is each start on the wall clock, in seconds since a Monday's midnight."""
        firsts, covers, size = [], [], 0
        for each in kinds:
            too_long = each.length > len(table) * table.length * (1 + 1e-9)
            duty = np.ones(len(table) + 1) if too_long else on_duty(each, table.length)
            first = np.flatnonzero(_may_start(each, clock) & (_room_ahead(table) >= len(duty)))
            if each.at_least and not first.size:
                raise ValueError(f"{each} has a minimum count, but {unusable(each, table, clock)}")
            if (size := size + len(first) * len(duty)) > _MOST_COVER:
                raise ValueError("there are too many long shifts to choose from: fix their starts")
            rows = (first[:, None] + np.flatnonzero(duty)) % len(table)
            places = rows.ravel(), np.indices(rows.shape)[0].ravel()
            covers.append(sparse.coo_array((np.ones(rows.size), places), (len(table), len(first))))
            firsts.append(first)
        kind = np.arange(len(kinds)).repeat([len(first) for first in firsts])
        first, day = np.concatenate(firsts), _days(table, clock)
        _, member, quota = np.unique(day[first] * len(kinds) + kind, True, True)
        rules = [
            (x.length / 3600, price(x), x.at_least, np.inf if x.at_most is None else x.at_most)
            for x in kinds
        ]
        hours, cost, at_least, at_most = np.array(rules, float)[kind].T
        cover = sparse.csr_array(sparse.hstack(covers))
        return cls(kinds, kind, first, hours, cost, cover, quota, at_least[member], at_most[member])

    @property
    def are_quick_to_branch(self) -> bool:
        """Few, or each a plain run of intervals. On others HiGHS overruns its time by minutes."""
        if len(self.cost) <= 400:
            return True
        arrivals = (self.cover[1:] > self.cover[:-1]).sum() + self.cover[:1].sum()
        return bool(arrivals == len(self.cost) and (self.at_most == np.inf).all())

    def room(self, counts: np.ndarray, budget: float | None) -> np.ndarray:
        """How many more of each the quotas and the budget allow."""
        room = (self.at_most - np.bincount(self.quota, counts, len(self.at_most)))[self.quota]
        spare = np.inf if budget is None else budget * (1 + 1e-12) - self.cost @ counts
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.floor(np.fmin(room, spare / self.cost))

    def keeps(self, counts: np.ndarray, needed: np.ndarray) -> bool:
        """Whether a plan gives each interval its need, and each quota its minimum count."""
        filled = np.bincount(self.quota, counts, len(self.at_least))
        return bool((self.cover @ counts >= needed).all() and (filled >= self.at_least).all())

    def next_total(self, bound: float) -> float:
        """The least cost, at or above a solver's bound, that whole shifts might add up to."""
        parts = np.round(self.cost * 3600)  # whole for seconds and for cents
        if not parts.any() or not np.allclose(parts, self.cost * 3600, rtol=1e-12, atol=0):
            return bound * (1 - 1e-9)
        step = np.gcd.reduce(parts.astype(np.int64))
        return float(np.ceil(bound * (1 - 1e-9) * 3600 / step - 1e-5) * step / 3600)


def _may_start(kind: Shift, clock: np.ndarray) -> np.ndarray:
    day, time = np.divmod(np.round(clock), DAY)
    on_time = kind.starts is None or np.isin(time, np.round(kind.starts))
    return np.isin(day % 7, range(7) if kind.days is None else kind.days) & on_time


def _days(table: Intervals, clock: np.ndarray) -> np.ndarray:
    """Each interval's calendar day. A table of up to 24 hours is one day, wherever it starts."""
    day = (clock // DAY - clock[0] // DAY).astype(int)
    if clock[-1] - clock[0] < DAY:
        return 0 * day
    return day if table.period is None else day % max(round(table.period / DAY), 1)


def _room_ahead(table: Intervals) -> np.ndarray:
    """How many intervals run on from each, itself included, before a gap or the table's end."""
    rows, stops = np.arange(len(table)), table.gaps > 0
    stops[-1] |= table.period is None
    if not stops.any():
        return np.full(len(table), len(table))
    last = np.flatnonzero(np.tile(stops, 2))
    return last[np.searchsorted(last, rows)] - rows + 1


def unusable(kind: Shift, table: Intervals, clock: np.ndarray) -> str:
    """Why no shift of a kind can be worked."""
    if not _may_start(kind, clock).any():
        return "no interval begins at its start on its days"
    ends = "spans a gap" if table.period else "spans a gap or passes the table's end (--cyclic)"
    return f"wherever it may start, it {ends}"


def out_of_reach(kinds: Sequence[Shift], table: Intervals, interval: int) -> str:
    """Why no shift covers an interval."""
    room = _room_ahead(table)
    before = np.flatnonzero(room[:interval] == 1)
    hours = room[before[-1] + 1 if before.size else 0] * table.length / 3600
    if all(kind.length > hours * 3600 for kind in kinds):
        return (
            f"the table runs for only {hours:g}h there without a gap. "
            f"A shift of {hours:g}h or less would do."
        )
    edge = "" if table.period else " A shift ends inside the table, unless --cyclic lets it wrap."
    return f"the starts, days and breaks leave none on duty then.{edge}"
