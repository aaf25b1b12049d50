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
    a window, whose places add up to its shift's count.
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
    owner: np.ndarray  # each window's shift
    after: np.ndarray  # for each place, the seconds since the shift's start
    seats: np.ndarray  # the most on duty in each interval

    @classmethod
    def of(
        cls, kinds: Sequence[Shift], table: Intervals, clock: np.ndarray, seats: np.ndarray
    ) -> "Shifts":
        """`clock` is each start on the wall clock, in seconds since a Monday's midnight."""
        firsts, covers, size, owners, places = [], [], 0, [], []  # type: ignore[var-annotated]

        def serving(starts: np.ndarray, offsets: np.ndarray, sign: float) -> sparse.coo_array:
            rows = (starts[:, None] + offsets) % len(table)
            entries = np.full(rows.size, sign), (rows.ravel(), np.indices(rows.shape)[0].ravel())
            return sparse.coo_array(entries, (len(table), len(starts)))

        for each in kinds:
            too_long = each.length > len(table) * table.length * (1 + 1e-9)
            duty, windows = (
                (np.ones(len(table) + 1), np.zeros((0, 3)))
                if too_long
                else on_duty(each, table.length)
            )
            first = np.flatnonzero(_may_start(each, clock) & (_room_ahead(table) >= len(duty)))
            if each.at_least and not first.size:
                raise ValueError(f"{each} has a minimum count, but {unusable(each, table, clock)}")
            if (size := size + len(first) * len(duty)) > _MOST_COVER:
                raise ValueError("there are too many long shifts to choose from: fix their starts")
            covers.append(serving(first, np.flatnonzero(duty), 1.0))
            for earliest, latest, length in windows:
                choices = np.arange(earliest, latest + 1)
                shift, after = (
                    x.ravel() for x in np.meshgrid(range(len(first)), choices, indexing="ij")
                )
                shift = shift.astype(int)
                places.append(
                    (
                        len(owners) + shift,
                        after,
                        serving(first[shift] + after, np.arange(length), -1.0),
                    )
                )
                before = sum(x.size for x in firsts)
                owners += range(before, before + len(first))
            firsts.append(first)
        kind = np.arange(len(kinds)).repeat([len(first) for first in firsts])
        first, day = np.concatenate(firsts), _days(table, clock)
        _, member, quota = np.unique(day[first] * len(kinds) + kind, True, True)
        rules = [
            (x.length / 3600, price(x), x.at_least, np.inf if x.at_most is None else x.at_most)
            for x in kinds
        ]
        hours, cost, at_least, at_most = np.array(rules, float)[kind].T
        cover = sparse.csr_array(sparse.hstack(covers + [x[2] for x in places]))
        window, after = (
            np.concatenate([np.zeros(0, int), *(x[i] for x in places)]) for i in (0, 1)
        )
        hours, cost = (np.pad(x, (0, len(window))) for x in (hours, cost))
        quotas = (
            np.append(quota, np.full(len(window), len(member))),
            np.append(at_least[member], 0),
            np.append(at_most[member], np.inf),
        )
        breaks = window, np.array(owners, np.intp), after * table.length
        return cls(kinds, kind, first, hours, cost, cover, *quotas, *breaks, seats)

    @property
    def shift_of(self) -> np.ndarray:
        """For each shift itself, and for each place of a break its shift."""
        return np.append(np.arange(len(self.kind)), self.owner[self.window])

    def unplaced(self, counts: np.ndarray) -> np.ndarray:
        """The breaks of each window that have no place yet."""
        return counts[self.owner] - np.bincount(
            self.window, counts[len(self.kind) :], len(self.owner)
        )

    def best_places(self, worth: np.ndarray) -> np.ndarray:
        """For each window, the column of its place that is worth the most."""
        order = np.lexsort((-worth[len(self.kind) :], self.window))
        return len(self.kind) + order[np.searchsorted(self.window, np.arange(len(self.owner)))]

    def with_breaks(self, gains: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What each shift gains with its breaks in those places."""
        own = gains[: len(self.kind)].copy()
        np.add.at(own, self.owner, gains[places])
        return own

    @property
    def are_quick_to_branch(self) -> bool:
        """Few, or each a plain run of intervals. On others HiGHS overruns its time by minutes."""
        if len(self.kind) <= 400 or self.owner.size:
            return len(self.kind) <= 400 and len(self.cost) <= 1500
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
        return bool(
            ((needed <= cover) & (cover <= self.seats)).all() and (filled >= self.at_least).all()
        )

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
