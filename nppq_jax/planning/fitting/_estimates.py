"""The figures of a typical week, from the part of a history that was kept."""

from typing import NamedTuple

import numpy as np

from ...model import MOST_PATIENCES
from ._history import History, Totals
from ._outliers import screen
from ._pooling import Pooled, pooled

_HANDLE_TIMES_DIFFER = 1.05


class Week(NamedTuple):
    history: History
    totals: Totals  # of what was kept
    set_aside: list[list[str]]
    is_open: np.ndarray  # [weekday, slot]
    calls: np.ndarray  # [weekday, slot, K]
    handle_times: np.ndarray
    patience: np.ndarray
    cvs: tuple[float, ...]  # of days, intervals and handle times
    seen: np.ndarray  # [day, slot]
    predicted: np.ndarray  # the same, from the other weeks


def typical_week(history: History, name: str) -> Week:
    is_open, kept, set_aside = screen(history)
    totals = Totals(*(x * kept[..., None] for x in history.totals))
    if not totals.timed.any():
        raise ValueError(f"{name} has too few answered calls to fit")
    mean, unseen = arrivals(totals, kept, history.weekdays)
    days = totals.calls.sum(axis=2), unseen.sum(axis=2)
    handling, spread = handle_times(totals, history.weekdays)
    # A weekday that a short log lacks is taken for closed. Only weekends may be missing.
    is_open &= np.isin(np.arange(7), history.weekdays)[:, None]
    means = mean * is_open[..., None], handling, patience(totals)
    cvs = *variation(*days), spread
    return Week(history, totals, history.set_aside + set_aside, is_open, *means, cvs, *days)


def arrivals(totals: Totals, kept: np.ndarray, weekdays: np.ndarray) -> Pooled:
    exposure = np.broadcast_to(kept[..., None], totals.calls.shape)
    mean, unseen = pooled(totals.calls, exposure, weekdays)
    # Pooling moves calls between cells, and should keep each class's total.
    scale = totals.calls.sum(axis=(0, 1)) / (mean[weekdays] * exposure).sum(axis=(0, 1))
    return Pooled(mean * scale, unseen * exposure * scale)


def variation(calls: np.ndarray, predicted: np.ndarray) -> tuple[float, float]:
    """The coefficients of variation of days and of intervals, `[day, slot]`, beyond Poisson's.

    Two intervals of a day err together by the day's variance. The predictions did not see these
    calls, so the fit's own error counts too, as it will when the plan meets new weeks.
    """
    errors = calls - predicted

    def pairs(x: np.ndarray) -> float:
        return float(np.sum(x.sum(axis=1) ** 2) - np.sum(x**2))

    both = max(np.sum(errors**2 - calls) / np.sum(predicted**2), 0.0)
    day = max(pairs(errors) / pairs(predicted), 0.0) if pairs(predicted) > 0 else both
    return float(np.sqrt(day)), float(np.sqrt(max((1 + both) / (1 + day) - 1, 0.0)))


def handle_times(totals: Totals, weekdays: np.ndarray) -> tuple[np.ndarray, float]:
    """Means, `[weekday, slot, K or 1]`; and their coefficient of variation, which needs a log."""
    timed, handling, squared = totals.timed, totals.handling, totals.handling_squared
    unit = handling.sum() / timed.sum()
    mean = unit * pooled(handling / unit, timed, weekdays).mean
    # Each class over the same calls, lest one that calls at night seem slow.
    each = np.tensordot(timed.sum(axis=2), mean[weekdays], 2)[timed.any(axis=(0, 1))]
    if each.max() < _HANDLE_TIMES_DIFFER * each.min():
        timed, handling, squared = (x.sum(2, keepdims=True) for x in (timed, handling, squared))
        mean = unit * pooled(handling / unit, timed, weekdays).mean
    mean *= handling.sum() / np.sum(timed * mean[weekdays])
    own = mean[weekdays]
    variance = np.sum(squared / own**2 - 2 * handling / own + timed) / timed.sum()
    return mean, float(np.sqrt(variance.clip(0)))


def patience(totals: Totals) -> np.ndarray:
    """`[K]`: all waiting over the number who abandoned, or NaN where none did or waits are unknown.

    That is the likeliest mean of an exponential patience, when an answer cuts the watch short.
    """
    sums = Totals(*(x.sum(axis=(0, 1)) for x in totals))
    calls, watched, waiting, lost = sums.calls, sums.watched, sums.waiting, sums.abandoned
    known = (lost > 0) & (waiting > 0) & (watched > 0.8 * calls)
    if not known.any():
        return np.nan * calls
    common = waiting[known].sum() / lost[known].sum()
    expected = (waiting / common).clip(1e-9)
    alike = np.sum((lost - expected) ** 2 / expected) < 9  # chi-squared, at about 1%
    if len(calls) > MOST_PATIENCES or (len(calls) == MOST_PATIENCES and alike):
        return np.full(len(calls), common)
    return np.where(known, waiting / np.where(known, lost, 1), np.nan)
