"""A log or a table of counts, laid on a grid of days and of slots in the day."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...tables import Calls, Demand
from ...tables.values._days import FIRST_MONDAY
from .. import _phrasing as phrase

DAY = 86_400
_MOST_CELLS = 5_000_000
_SHORTEST = 300.0
_SPLIT = (
    "the counts are split evenly, which hides how they vary. Fit their own intervals, and give "
    "--resample when you staff."
)


class Totals(NamedTuple):
    """Sums over the calls, `[day, slot, K]`."""

    calls: np.ndarray
    timed: np.ndarray  # those whose handle time is known
    handling: np.ndarray
    handling_squared: np.ndarray  # NaN without a log
    watched: np.ndarray  # those whose wait and outcome are known
    waiting: np.ndarray
    abandoned: np.ndarray  # among those
    all_abandoned: np.ndarray


@dataclass(frozen=True)
class History:
    classes: tuple[str, ...]
    first: int  # the first day, from 1970
    interval: float
    totals: Totals
    covered: np.ndarray  # [day, slot], from the first call to the last
    set_aside: list[list[str]]  # what, and why
    warnings: list[str]

    @property
    def weekdays(self) -> np.ndarray:
        return weekday(self.first + np.arange(len(self.covered)))

    def when(self, day: int, slot: int | None = None) -> str:
        moment = np.datetime64(self.first + int(day), "D").astype("datetime64[s]")
        moment += np.timedelta64(round((slot or 0) * self.interval), "s")
        return moment.item().strftime("%a %Y-%m-%d" + ("" if slot is None else " %H:%M"))


def weekday(day: np.ndarray | int) -> np.ndarray:
    return (np.asarray(day) - FIRST_MONDAY) % 7


def left_open(calls: Calls) -> np.ndarray:
    """Handle times far past their class's: about 4.1 deviations out, were they lognormal."""
    found = np.zeros(len(calls.priority), bool)
    for k in np.unique(calls.priority[calls.has_handle_time]):
        own = calls.has_handle_time & (calls.priority == k)
        found |= own & (calls.handle_time > _far_out(calls.handle_time[own]))
    return found


def _far_out(times: np.ndarray) -> float:
    if len(times) < 20:
        return np.inf
    median, high = np.quantile(times, [0.5, 0.9])
    return float(high * max((high / median) ** 2.2, 3))


def _of_calls(calls: Calls) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], list[list[str]]]:
    stuck = left_open(calls)
    timed = calls.has_handle_time & ~stuck
    handling = np.where(timed, calls.handle_time, 0.0)
    waiting = calls.wait > max(_far_out(calls.wait[calls.wait > 0]), 3600)
    watched = (calls.wait >= 0) & ~waiting
    each = [np.ones(len(timed)), timed, handling, handling**2, watched]
    each += [np.where(watched, calls.wait, 0.0), calls.abandoned & watched, calls.abandoned]
    left = {"handle time": calls.handle_time[stuck], "wait": calls.wait[waiting]}
    set_aside = [
        [phrase.count(len(times), what), f"left open, for {phrase.duration(times.min())} or more"]
        for what, times in left.items()
        if times.size
    ]
    return calls.clock, calls.priority, each, set_aside


def _of_counts(demand: Demand, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray, list]:
    calls, pooled = demand.arrivals, demand.handle_time[:, None]
    own = pooled if demand.class_handle_times is None else demand.class_handle_times
    wait, lost = outcomes[..., 0], np.nan_to_num(outcomes[..., 1])
    timed, watched = calls * (1 - lost) * (own > 0), calls * (wait >= 0)
    each = [calls, timed, timed * np.nan_to_num(own), np.nan * calls, watched]
    each += [watched * np.nan_to_num(wait), watched * lost, calls * lost]
    classes = np.tile(np.arange(calls.shape[1]), len(calls))
    return demand.clock.repeat(calls.shape[1]), classes, [x.ravel() for x in each]


def history_of(source: Calls | Demand, interval: float | None) -> History:
    """The grid follows the wall clock. A row that a table lacks had no calls."""
    name, warnings = source.source_name, list(source.warnings)
    if source.start_kind != "dates":
        raise ValueError(f"{name} has no dates, and a typical week needs them")
    if isinstance(source, Calls):
        clock, priority, each, set_aside = _of_calls(source)
        classes, interval = source.classes, interval or 3600.0
        at_once, soon = (np.sum(source.abandoned & (source.wait // 1 == x)) for x in (0, 2))
        if at_once > max(3 * soon, 0.05 * source.abandoned.sum(), 9):
            warnings.append(
                f"{at_once:,} callers abandoned with no wait, as in a menu before the queue, which "
                'shortens the patience. Leave them out with --drop "outcome=abandoned and wait<1".'
            )
    else:
        is_split = interval is not None and interval < source.interval
        if interval is not None and interval != source.interval:
            source = source.reread(resample=interval)
        outcomes, more = source.outcomes
        clock, priority, each = _of_counts(source, outcomes)
        classes, interval, set_aside = source.classes, source.interval, []
        warnings = [*source.warnings, *more, *[_SPLIT] * is_split]
    if DAY % interval or interval < _SHORTEST:
        raise ValueError(
            f"--interval must divide a day and be at least 5 min, got {phrase.duration(interval)}"
        )
    slots, seconds = round(DAY / interval), clock.astype("datetime64[s]").astype(np.int64)
    if isinstance(source, Demand) and (seconds % interval).any():
        raise ValueError(f"{name}: to be fitted, intervals must be laid from midnight")
    first = int(seconds.min() // DAY)
    place = ((seconds - first * DAY) // interval).astype(int)
    shape = place.max() // slots + 1, slots, len(classes)
    if np.prod(shape) > _MOST_CELLS:
        raise ValueError(
            f"{name} runs for {shape[0]:,} days, from {clock.min().item():%Y-%m-%d}, which is too "
            "many to fit: check its dates, or give a longer --interval"
        )
    cell = place * len(classes) + priority
    totals = Totals(*(np.bincount(cell, x, np.prod(shape)).reshape(shape) for x in each))
    if not totals.calls.any():
        raise ValueError(f"{name} has no calls to fit")
    index = np.arange(shape[0] * slots).reshape(shape[:2])
    covered = (index >= place.min()) & (index <= place.max())
    return History(classes, first, interval, totals, covered, set_aside, warnings)
