"""A typical week, learnt from a log or from a history of counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from .. import tables
from ..tables import Calls, Demand
from ..tables.values._quantities import option_interval
from . import _phrasing as phrase
from ._arguments import Time
from ._result import Result, Section, Summary
from ._workload import VARIATIONS
from .fitting import _estimates
from .fitting._history import DAY, History, Totals, history_of, weekday
from .fitting._outliers import screen
from .fitting._pooling import TWO_WEEKS

_ENOUGH_DAYS = 20
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A `Result` whose table is the demand of a typical week.

    Attributes:
        table: A row for every interval of the week after the log.
    """

    table: pl.DataFrame
    _summary: Summary
    _classes: tuple[str, ...]

    @cached_property
    def demand(self) -> Demand:
        """The table as `tables.read_demand` reads it, for `staff` or `plan`."""
        return tables.read_demand(self.table, self._classes)


def fit(calls: Calls | Demand, *, interval: Time | None = None) -> Fit:
    """A typical week, with how much it varies, as `nppq fit` learns it. It forecasts no trend.

    Args:
        calls: What `tables.read_calls` returns for a log, or `tables.read_demand` for counts.
        interval: The length of the week's intervals. By default an hour, or the counts' own.

    Returns:
        The week as a demand table, and a summary of what was set aside and how well it predicts.

    Raises:
        ValueError: If the calls have no dates or cover less than a week, or the interval does not
            divide a day.

    Examples:
        >>> week = planning.fit(calls, interval="2h")
        >>> week.table.columns
        ['start', 'urgent', 'handle_time', 'day_cv', 'interval_cv', 'handle_time_cv']
        >>> week.demand.arrivals.shape
        (84, 1)
    """
    if not isinstance(calls, Calls | Demand):
        raise ValueError(
            "calls must be what tables.read_calls or tables.read_demand returns, got "
            f"{type(calls).__name__}"
        )
    length = None if interval is None else option_interval("--interval", interval)
    if isinstance(calls, Demand) and calls._reading.layout == "log":
        length = length or calls.interval
        calls = tables.read_calls(calls._source, calls.classes, calls._options)
    history = history_of(calls, length)
    _check_length(history, calls._source.name)
    is_open, kept, set_aside = screen(history)
    totals = Totals(*(x * kept[..., None] for x in history.totals))
    if not totals.timed.any():
        raise ValueError(f"{calls._source.name} has too few answered calls to fit")
    mean, unseen = _estimates.arrivals(totals, kept, history.weekdays)
    seen, predicted = totals.calls.sum(axis=2), unseen.sum(axis=2)
    handling, patience = (
        _estimates.handle_times(totals, history.weekdays),
        _estimates.patience(totals),
    )
    cvs = *_estimates.variation(seen, predicted), handling.cv
    # A weekday that a short log lacks is taken for closed: `_check_length` allows only weekends.
    is_open &= np.isin(np.arange(7), history.weekdays)[:, None]
    week = mean * is_open[..., None]
    table = _table(history, is_open, week, handling.mean, patience, cvs)
    listed = [*history.set_aside, *set_aside]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED:] = [[f"and {len(listed) - _MOST_LISTED:,} more", ""]]
    summary = Summary(
        f"A typical week has {phrase.number(table[list(history.classes)].to_numpy().sum())} calls, "
        f"from {phrase.number(history.totals.calls.sum())} in {phrase.count(len(kept), 'day')}.",
        sections=[
            _by_class(history, totals, week, patience),
            *([Section("Set aside", ["What", "Why"], listed)] if listed else []),
        ],
        facts=[
            f"The table has {phrase.count(is_open.size, 'interval')} of "
            f"{phrase.duration(history.interval)} from {table['start'][0]:%a %Y-%m-%d}"
            + (f", of which {(~is_open).sum():,} are closed." if not is_open.all() else "."),
            _spreads(*cvs),
            *_accuracy(seen, predicted),
            "It is no forecaster of trends or seasons: it takes later weeks to be like these.",
            calls._reading.sentence(),
        ],
        warnings=[*history.warnings, *_doubts(history, totals, patience), *_trend(seen, predicted)],
        inputs=[calls._source.path],
    )
    return Fit(table, summary, history.classes)


def _check_length(history: History, name: str) -> None:
    days = set(history.weekdays.tolist())
    if len(days) < 7 and not days >= set(range(5)):
        raise ValueError(
            f"{name} covers only {phrase.count(len(days), 'day')}, and a typical week needs each "
            "weekday. To staff these days as they were, give the file to staff or plan."
        )


def _table(
    history: History,
    is_open: np.ndarray,
    week: np.ndarray,
    handle_times: np.ndarray,
    patience: np.ndarray,
    cvs: tuple[float, ...],
) -> pl.DataFrame:
    first = history.first + len(history.covered)
    to_monday = first + np.arange(-weekday(first) % 7)
    if not is_open[weekday(to_monday)].any():  # the log's last week ended with closed days
        first += len(to_monday)
    order = weekday(first + np.arange(7))
    calls, times = (x[order].reshape(is_open.size, -1) for x in (week, handle_times))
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
        columns += [
            (f"{name}_handle_time", x) for name, x in zip(history.classes, times.T, strict=True)
        ]
    constants = [
        *(
            (f"{name}_patience_s", round(x, 2))
            for name, x in zip(history.classes, patience, strict=True)
        ),
        *zip(VARIATIONS, np.round(cvs, 4), strict=True),
    ]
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
            phrase.number(round(sums.all_gave_up[k])),
            phrase.duration(patience[k]),
        ]
        for k, name in enumerate(history.classes)
    ]
    shown = 5 if sums.all_gave_up.any() else 3
    headers = ["Class", "Calls a week", "Handle time", "Gave up", "Patience"]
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
    error = np.sqrt(np.sum((seen - predicted) ** 2) / np.sum(predicted**2))
    daily = np.sqrt(
        np.sum((seen - predicted).sum(axis=1) ** 2) / np.sum(predicted.sum(axis=1) ** 2)
    )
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
    lost, counted = totals.all_gave_up.sum(axis=(0, 1)), totals.gave_up.sum(axis=(0, 1))
    for name, all_lost, n, mean in zip(history.classes, lost, counted, patience, strict=True):
        if all_lost >= 1 and np.isnan(mean):
            found.append(
                f"callers of {name} hung up, but without every call's wait "
                "their patience is unknown (--patience)."
            )
        elif 0 < n < 30:
            found.append(f"only {n:,.0f} callers of {name} hung up, so their patience is rough.")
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
