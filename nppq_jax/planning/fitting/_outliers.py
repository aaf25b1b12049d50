"""What a typical week should not learn from: closed hours, outages, holidays and rushes."""

from collections.abc import Iterator

import numpy as np

from .. import _phrasing as phrase
from ._history import History
from ._pooling import TWO_WEEKS, pooled

_SILENCE = 12.0  # so many expected calls all fail to come by a chance of 6e-6
_DEVIATIONS = 4.0
_CHANCE = 1e-6
_MAD = 1.4826  # a normal variable's standard deviation, over its median absolute one


def _stretches(flags: np.ndarray) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(flags.ravel(), prepend=False, append=False))
    return map(slice, edges[::2], edges[1::2])


def _silent(calls: np.ndarray, expected: np.ndarray, variance: float = 0.0) -> np.ndarray:
    """Stretches with no call that chance does not explain, if rates vary by `variance`."""
    surprise = np.log1p(expected * variance) / variance if variance else expected
    found = np.zeros(calls.size, bool)
    for run in _stretches(calls == 0):
        found[run] = surprise.ravel()[run].sum() > _SILENCE
    return found.reshape(calls.shape)


def _by_weekday(x: np.ndarray, weekdays: np.ndarray) -> np.ndarray:
    return np.array([x[weekdays == day].sum(axis=0) for day in range(7)])


def _opening_hours(calls: np.ndarray, covered: np.ndarray, weekdays: np.ndarray) -> np.ndarray:
    # A stray call, on few of the days and at a hundredth of the usual rate, opens no hour.
    seen, days = _by_weekday(calls, weekdays), _by_weekday(covered, weekdays)
    usual = np.average(calls, weights=calls)
    called = _by_weekday(calls > 0, weekdays)
    seldom = (called <= days / 3) | (called.sum(axis=0) <= days.sum(axis=0) / 5)
    stray = seldom & (seen < 0.01 * usual * days)
    seen = np.where(stray, 0.0, seen)
    # Hours without calls on any day are judged by the open hours beside them.
    shift = int(seen.sum(axis=0).argmax())
    daily, closed = np.roll(seen.sum(axis=0), -shift), np.zeros(calls.shape[1], bool)
    for run in _stretches(daily == 0):
        sides = run.start - np.arange(1, 4), run.stop + np.arange(3)
        beside = (daily.take(x, mode="wrap") for x in sides)
        closed[run] = min(x.mean() for x in beside) * (run.stop - run.start) > _SILENCE
    is_open = np.tile(~np.roll(closed, shift), (7, 1))
    share = seen.sum(axis=0) / days.sum(axis=0).clip(1)
    is_open[(seen.sum(axis=1) == 0) & (days @ share > _SILENCE)] = False
    share = seen.sum(axis=0) / (days * is_open).sum(axis=0).clip(1)
    level = seen.sum(axis=1) / (days @ share).clip(1e-9)
    for day, expected in enumerate(level[:, None] * share * days):
        is_open[day] &= ~(_silent(seen[day], expected) & (days[day] > 0))
    return is_open


def _odd_days(calls: np.ndarray, expected: np.ndarray, weekdays: np.ndarray) -> np.ndarray:
    """Each day's calls over its weekday's usual, where that is far from 1, and otherwise NaN."""
    seen, expected = calls.sum(axis=1), expected.sum(axis=1)
    logs = np.where(expected > 0, np.log((seen + 0.5) / (expected + 0.5)), np.nan)
    known, others = np.zeros(len(logs), bool), []
    for day in np.unique(weekdays[expected > 0]):
        own = (weekdays == day) & (expected > 0)
        known[own] = own.sum() > 2
        others.append(np.diff(logs[own]) / np.sqrt(2))
        logs[own] -= np.median(logs[own]) if own.sum() > 2 else logs[own].max()
    limit = np.full(len(logs), np.log(5))  # with two of a weekday, nothing says which is usual
    if known.any():
        spread = _MAD * max(np.median(abs(logs[known])), np.median(abs(np.concatenate(others))))
        limit[known] = (_DEVIATIONS * np.maximum(spread, (expected + 0.5) ** -0.5))[known]
    odd = (abs(logs) > np.maximum(limit, np.log(1.25))) & (np.maximum(seen, expected) > _SILENCE)
    return np.where(odd, np.exp(logs), np.nan)


def _variance(calls: np.ndarray, expected: np.ndarray) -> float:
    """Of the intervals' rates, relatively, by the median, which outliers do not move."""
    counted = expected > 3
    if not counted.any():
        return 0.01
    excess, expected = (calls / expected.clip(3) - 1)[counted], expected[counted]
    trials = np.geomspace(0.003, 3, 40)
    spreads = np.array([_MAD * np.median(abs(excess) / np.sqrt(v + 1 / expected)) for v in trials])
    return float(1.5 * trials[np.argmax(spreads <= 1) if spreads[-1] <= 1 else -1])


def screen(history: History) -> tuple[np.ndarray, np.ndarray, list[list[str]]]:
    """What is open, `[weekday, slot]`; what is kept of that, `[day, slot]`; and what is not."""
    from scipy.special import betainc  # too slow to import for every user of the package

    calls, weekdays = history.totals.calls.sum(axis=2), history.weekdays
    kept = history.covered.copy()
    set_aside: list[list[str]] = []

    def drop(odd: np.ndarray, why: str) -> None:
        for run in _stretches(odd):
            if kept.ravel()[run].any():
                first = np.flatnonzero(kept.ravel()[run])[0] + run.start
                span = phrase.duration(kept.ravel()[run].sum() * history.interval)
                when = history.when(*divmod(first, kept.shape[1]))
                set_aside.append([f"{when}, for {span}", why])
        kept[odd] = False

    def predicted() -> tuple[np.ndarray, np.ndarray]:
        """From the other weeks, and the same at each day's own level."""
        usual = pooled((calls * kept)[..., None], kept[..., None], weekdays).unseen[..., 0] * kept
        return usual, usual * (((calls * kept).sum(axis=1) + 1) / (usual.sum(axis=1) + 1))[:, None]

    for run in _stretches(calls.sum(axis=1) == 0):
        if (days := run.stop - run.start) >= 7:
            set_aside.append([f"{history.when(run.start)}, for {days:,} days", "no calls"])
            kept[run] = False
    is_open = _opening_hours(calls, kept, weekdays)
    if stray := round(calls[~is_open[weekdays]].sum()):
        set_aside.append([phrase.count(stray, "call"), "outside the usual hours"])
    kept &= is_open[weekdays]
    if len(calls) < TWO_WEEKS:  # nothing says what is usual
        return is_open, kept, set_aside

    usual, _ = predicted()
    drop(_silent(calls * kept, usual, 2 * _variance(calls, usual)), "no calls")
    fitted = pooled((calls * kept)[..., None], kept[..., None], weekdays).mean[weekdays, :, 0]
    for day, ratio in enumerate(_odd_days(calls * kept, fitted * kept, weekdays)):
        if not np.isnan(ratio):
            set_aside.append([history.when(day), f"{ratio:.0%} of that weekday's usual calls"])
            kept[day] = False
    # Rushes go first, since one makes the same hour of every other week look quiet.
    for why in ("far more calls than usual", "far fewer calls than usual"):
        expected = predicted()[1].clip(1e-9)
        size = 1 / _variance(calls, expected)
        is_rush, chance = "more" in why, size / (size + expected)  # of a negative binomial
        tail = betainc(calls, size, 1 - chance) if is_rush else betainc(size, calls + 1, chance)
        drop(kept & (tail < _CHANCE) & (calls > 5 if is_rush else True), why)
    return is_open, kept, set_aside
