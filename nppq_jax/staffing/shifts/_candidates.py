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

    A quota holds the shifts of one kind on one day. After the shifts come the places of their
    breaks that have a window (Aykin, 1996). Each takes one off duty, costs nothing, and belongs to
    a window, whose places add up to its shifts' counts. Breaks of one length between the same two
    times share a window, whoever takes them.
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
    window: np.ndarray  # for each place of a break, an index into the next; it never falls
    owners: sparse.csc_array  # [window, shift]: the number of the shift's break there, from 1
    seats: np.ndarray  # the most on duty in each interval

    @classmethod
    def of(
        cls, kinds: Sequence[Shift], table: Intervals, clock: np.ndarray, seats: np.ndarray
    ) -> "Shifts":
        """`clock` is each start on the wall clock, in seconds since a Monday's midnight."""
        firsts, covers, size, breaks = [], [], 0, [np.zeros((5, 0), int)]  # type: ignore[var-annotated]
        for each in kinds:
            duty, windows = np.ones(len(table) + 1), np.zeros((0, 3))
            if each.length <= len(table) * table.length * (1 + 1e-9):
                duty, windows = on_duty(each, table.length)
            first = np.flatnonzero(_may_start(each, clock) & (_room_ahead(table) >= len(duty)))
            if each.at_least and not first.size:
                raise ValueError(f"{each} has a minimum count, but {unusable(each, table, clock)}")
            if (size := size + len(first) * len(duty)) > _MOST_COVER:
                raise ValueError("there are too many long shifts to choose from: fix their starts")
            covers.append(_serving(first, np.tile(duty, (len(first), 1)), len(table)))
            own = sum(x.size for x in firsts) + np.arange(len(first))
            for n, (earliest, latest, length) in enumerate(windows, 1):
                shape = (first + earliest) % len(table), latest - earliest + 1, length
                breaks.append(np.array(np.broadcast_arrays(*shape, n, own)))
            firsts.append(first)
        kind = np.arange(len(kinds)).repeat([len(first) for first in firsts])
        first, day = np.concatenate(firsts), _days(table, clock)
        *shapes, number, owner = np.hstack(breaks)
        (opens, width, length), index = np.unique(shapes, axis=1, return_inverse=True)
        owners = sparse.csc_array((number, (index.ravel(), owner)), (len(opens), len(kind)))
        window = np.arange(len(opens)).repeat(width)
        starts = opens[window] + np.arange(len(window)) - window.searchsorted(window)
        taken = np.arange(length.max(initial=0)) < length[window, None]
        cover = sparse.csr_array(sparse.hstack([*covers, -_serving(starts, taken, len(table))]))

        _, member, quota = np.unique(day[first] * len(kinds) + kind, True, True)
        rules = [
            (x.length / 3600, price(x), x.at_least, np.inf if x.at_most is None else x.at_most)
            for x in kinds
        ]
        hours, cost, at_least, at_most = np.array(rules, float)[kind].T
        hours, cost = (np.pad(x, (0, len(window))) for x in (hours, cost))
        quota = np.pad(quota, (0, len(window)), constant_values=len(member))
        limits = np.append(at_least[member], 0), np.append(at_most[member], np.inf)
        return cls(kinds, kind, first, hours, cost, cover, quota, *limits, window, owners, seats)

    def breaks(self, counts: np.ndarray) -> np.ndarray:
        """The sum over each window's shifts."""
        return self.owners.sign() @ counts[: len(self.kind)]

    def with_places(self, counts: np.ndarray) -> np.ndarray:
        """A figure for each shift, and after those the sum for each place's window."""
        return np.append(counts[: len(self.kind)], self.breaks(counts)[self.window])

    def unplaced(self, counts: np.ndarray) -> np.ndarray:
        """The breaks of each window that have no place yet."""
        placed = np.bincount(self.window, counts[len(self.kind) :], self.owners.shape[0])
        return self.breaks(counts) - placed

    def best_places(self, worth: np.ndarray) -> np.ndarray:
        """For each window, the column of its place that is worth the most."""
        order = np.lexsort((-worth[len(self.kind) :], self.window))
        return len(self.kind) + order[np.searchsorted(self.window, range(self.owners.shape[0]))]

    def with_breaks(self, gains: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What each shift gains with its breaks in those places."""
        return gains[: len(self.kind)] + self.owners.sign().T @ gains[places]

    def most_useful(self, gains: np.ndarray, is_allowed: np.ndarray) -> list[int]:
        """The columns of the shift that gains most for its cost, and of its breaks; or none."""
        places, own = self.best_places(gains), slice(len(self.kind))
        gain = np.where(is_allowed[own], self.with_breaks(gains, places), 0)
        if not gain.max(initial=0) > 1e-12:
            return []
        best = int(np.argmax(gain / np.maximum(self.cost[own], 1e-9)))
        return [best, *places[self.owners[:, [best]].indices]]

    @property
    def are_quick_to_branch(self) -> bool:
        """Few, or each a plain run of intervals. On others HiGHS overruns its time by minutes."""
        if len(self.kind) <= 400 or self.window.size:
            return len(self.kind) <= 400 and len(self.cost) <= 400
        arrivals = (self.cover[1:] > self.cover[:-1]).sum() + self.cover[:1].sum()
        return bool(arrivals == len(self.cost) and (self.at_most == np.inf).all())

    def room(self, counts: np.ndarray, budget: float | None) -> np.ndarray:
        """How many more of each the quotas and the budget allow."""
        room = (self.at_most - np.bincount(self.quota, counts, len(self.at_most)))[self.quota]
        spare = np.inf if budget is None else budget * (1 + 1e-12) - self.cost @ counts
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.floor(np.fmin(room, np.where(self.cost > 0, spare / self.cost, np.inf)))
        if np.isfinite(self.seats).any():
            rows, columns = self.cover.nonzero()
            np.minimum.at(room, columns, (self.seats - self.cover @ counts)[rows])
        room[len(self.kind) :] = self.unplaced(counts)[self.window]
        return room

    def keeps(self, counts: np.ndarray, needed: np.ndarray) -> bool:
        """Whether a plan gives each interval its need, and each quota its minimum count."""
        filled = np.bincount(self.quota, counts, len(self.at_least))
        cover = self.cover @ counts
        is_covered = ((needed <= cover) & (cover <= self.seats)).all()
        return bool(is_covered and (filled >= self.at_least).all())

    def next_total(self, bound: float) -> float:
        """The least cost, at or above a solver's bound, that whole shifts might add up to."""
        parts = np.round(self.cost * 3600)  # whole for seconds and for cents
        if not parts.any() or not np.allclose(parts, self.cost * 3600, rtol=1e-12, atol=0):
            return bound * (1 - 1e-9)
        step = np.gcd.reduce(parts.astype(np.int64))
        return float(np.ceil(bound * (1 - 1e-9) * 3600 / step - 1e-5) * step / 3600)


def _serving(starts: np.ndarray, duty: np.ndarray, intervals: int) -> sparse.coo_array:
    """`[interval, start]`, from whether each serves so many intervals after its start."""
    column, offset = np.nonzero(duty)
    places = (starts[column] + offset) % intervals, column
    return sparse.coo_array((np.ones(len(column)), places), (intervals, len(starts)))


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
