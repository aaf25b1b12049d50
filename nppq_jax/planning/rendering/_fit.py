"""The table and the summary of a typical week."""

import numpy as np
import polars as pl

from ...tables import Calls
from .. import _phrasing as phrase
from ..fitting._estimates import Week
from ..fitting._history import DAY, History, Totals, weekday
from ..fitting._pooling import TWO_WEEKS
from ..inputs._inputs import VARIATIONS
from ._text import Section, Summary

_ENOUGH_DAYS = 20
_MOST_LISTED = 12


def fit_summary(week: Week, table: pl.DataFrame, reading: str) -> Summary:
    history, is_open, listed = week.history, week.is_open, week.set_aside[:_MOST_LISTED]
    if more := len(week.set_aside) - len(listed):
        listed.append([f"and {more:,} more", ""])
    calls, days = table[list(history.classes)].to_numpy().sum(), phrase.count(len(week.seen), "day")
    return Summary(
        f"A typical week has {phrase.number(calls)} calls, "
        f"from {phrase.number(history.totals.calls.sum())} in {days}.",
        [
            _by_class(history, week.totals, week.calls, week.patience),
            *([Section("Set aside", ["What", "Why"], listed)] if listed else []),
        ],
        [
            f"The table has {phrase.count(is_open.size, 'interval')} of "
            f"{phrase.duration(history.interval)} from {table['start'][0]:%a %Y-%m-%d}"
            + (f", of which {(~is_open).sum():,} are closed." if not is_open.all() else "."),
            _spreads(*week.cvs),
            *_accuracy(week.seen, week.predicted),
            "It is no forecaster of trends or seasons: it takes later weeks to be like these.",
            reading,
        ],
        [
            *history.warnings,
            *_doubts(history, week.totals, week.patience),
            *_trend(week.seen, week.predicted),
        ],
    )


def with_observed(summary: Summary, calls: Calls, times: np.ndarray, levels: list) -> Summary:
    each = zip(calls.classes, map(phrase.duration, times), map(phrase.percent, levels), strict=True)
    section = Section("Observed in the log", ["Class", "Within", "Answered"], list(map(list, each)))
    return summary._replace(sections=[*summary.sections, section])


def fit_table(week: Week) -> pl.DataFrame:
    history, is_open, patience = week.history, week.is_open, week.patience
    first = history.first + len(history.covered)
    to_monday = first + np.arange(-weekday(first) % 7)
    if not is_open[weekday(to_monday)].any():  # the log's last week ended with closed days
        first += len(to_monday)
    order = weekday(first + np.arange(7))
    calls, times = (x[order].reshape(is_open.size, -1) for x in (week.calls, week.handle_times))
    calls, times = np.round(calls, 4), times.round(2).clip(0.01)
    seconds = first * DAY + history.interval * np.arange(len(calls))
    start = pl.Series((1e6 * seconds).astype(np.int64)).cast(pl.Datetime("us"))
    weights = calls + 1e-12
    columns = [
        ("start", start),
        *zip(history.classes, calls.T, strict=True),
        ("handle_time", (np.sum(weights * times, axis=1) / weights.sum(axis=1)).round(2)),
    ]
    if times.shape[1] > 1:
        columns += zip((f"{name}_handle_time" for name in history.classes), times.T, strict=True)
    names = *(f"{name}_patience_s" for name in history.classes), *VARIATIONS
    constants = zip(names, (*patience.round(2), *np.round(week.cvs, 4)), strict=True)
    columns += [(name, np.full(len(calls), x)) for name, x in constants if not np.isnan(x)]
    if len(dict(columns)) < len(columns):
        raise ValueError("a class has the name of a column of the fit: rename it with --group")
    return pl.DataFrame(dict(columns))


def _by_class(history: History, totals: Totals, week: np.ndarray, patience: np.ndarray) -> Section:
    sums = Totals(*(x.sum(axis=(0, 1)) for x in totals))
    rows = [
        [
            name,
            phrase.number(week[..., k].sum()),
            phrase.duration(sums.handling[k] / sums.timed[k] if sums.timed[k] else np.nan),
            phrase.number(round(sums.all_abandoned[k])),
            phrase.duration(patience[k]),
        ]
        for k, name in enumerate(history.classes)
    ]
    shown = 5 if sums.all_abandoned.any() else 3
    headers = ["Class", "Calls a week", "Handle time", "Abandoned", "Patience"]
    return Section("By class", headers[:shown], [row[:shown] for row in rows])


def _spreads(day: float, interval: float, handle_time: float) -> str:
    text = f"Beyond chance, days vary by {day:.1%} and intervals by {interval:.1%}."
    if np.isnan(handle_time):
        return f"{text} Counts do not show how handle times vary, so they stay exponential."
    return f"{text} Handle times vary by {handle_time:.0%} of their mean."


def _accuracy(seen: np.ndarray, predicted: np.ndarray) -> list[str]:
    if len(seen) < TWO_WEEKS:
        return []
    chance = np.sqrt(predicted.sum() / np.sum(predicted**2))
    error = np.linalg.norm(seen - predicted) / np.linalg.norm(predicted)
    daily = np.linalg.norm((seen - predicted).sum(axis=1)) / np.linalg.norm(predicted.sum(axis=1))
    return [
        f"On weeks that it did not see, it is off by {daily:.1%} in a day's calls and by "
        f"{error:.1%} in an interval's, where chance alone gives {chance:.1%}."
    ]


def _doubts(history: History, totals: Totals, patience: np.ndarray) -> list[str]:
    found, days = [], len(history.covered)
    if days < _ENOUGH_DAYS:
        found.append(
            f"{phrase.count(days, 'day')} are too short to tell how well the fit predicts, or how "
            "much days vary. Give it three weeks, or better twelve."
        )
    lost, counted = totals.all_abandoned.sum(axis=(0, 1)), totals.abandoned.sum(axis=(0, 1))
    for name, all_lost, n, mean in zip(history.classes, lost, counted, patience, strict=True):
        if all_lost >= 1 and np.isnan(mean):
            found.append(
                f"callers of {name} abandoned, but without every call's wait "
                "their patience is unknown (--patience)."
            )
        elif 0 < n < 30:
            found.append(f"only {n:,.0f} callers of {name} abandoned, so their patience is rough.")
    return found


def _trend(seen: np.ndarray, predicted: np.ndarray) -> list[str]:
    counted = predicted.sum(axis=1) > 0
    if counted.sum() < _ENOUGH_DAYS:
        return []
    early, late = np.array_split(seen.sum(axis=1)[counted] / predicted.sum(axis=1)[counted], 2)
    change, error = late.mean() - early.mean(), np.hypot(early.std(), late.std()) / len(late) ** 0.5
    if abs(change) < max(3 * error, 0.03):
        return []
    return [
        f"the later half of the log differs from the earlier by {change:+.0%}, and the fit is "
        "their mean. Fit recent weeks alone, or scale the table."
    ]
