"""A typical week, learnt from a log or from a history of counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from .. import tables
from ..staffing._targets import ServiceLevel
from ..tables import Calls, Demand
from ..tables._options import factor_of
from ..tables.timeline._opening import open_intervals
from ..tables.values._days import FIRST_MONDAY
from ..tables.values._quantities import option_interval
from . import _phrasing as phrase
from ._result import Result
from .fitting._estimates import typical_week
from .fitting._history import DAY, History, history_of
from .inputs import _values as values
from .inputs._values import Time, TimeByClass, with_rows_chosen
from .rendering._fit import fit_summary, fit_table, with_observed
from .rendering._text import Summary
from .results._backtest import observed


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A `Result` whose table is the demand of a typical week.

    Attributes:
        table: A row for every interval of the week after the log.
    """

    table: pl.DataFrame
    _summary: Summary
    _paths: list[str]
    _classes: tuple[str, ...]

    @cached_property
    def demand(self) -> Demand:
        """The table as `tables.read_demand` reads it, for `staff` or `plan`."""
        return tables.read_demand(self.table, self._classes)


def fit(
    calls: Calls | Demand,
    *,
    interval: Time | None = None,
    within: TimeByClass = None,
    **reading: Any,
) -> Fit:
    """A typical week, with how much it varies, as `nppq fit` learns it. It forecasts no trend.

    Args:
        calls: What `tables.read_calls` returns for a log, or `tables.read_demand` for counts.
        interval: The length of the week's intervals. By default an hour, or the counts' own.
        within: The time of the service level that a log's own waits gave. By default, 20 seconds.
        **reading: Fields of `ReadOptions` that choose rows: `open`, `since`, `until`, `where`,
            `drop` and `scale`.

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
    values.require_read("calls", calls, Calls, Demand)
    length = None if interval is None else option_interval("--interval", interval)
    calls = with_rows_chosen(calls, reading)
    options = calls.options
    if isinstance(calls, Demand) and options.scale is not None:  # which is for the week to come
        calls = calls.reread(scale=None)
    if isinstance(calls, Demand) and (log := calls.calls) is not None:
        length = length or calls.interval
        calls = log
    history = history_of(calls, length)
    _check_length(history, calls.source_name)
    week = typical_week(history, calls.source_name)
    seconds = DAY * (FIRST_MONDAY + np.arange(7))[:, None] + np.arange(0, DAY, history.interval)
    stated = open_intervals(options.open, "dates", 1000 * seconds, 1000 * history.interval)
    expected = week.calls * stated[..., None] * factor_of(options.scale)
    week = week._replace(is_open=week.is_open & stated, calls=expected)
    table, paths = fit_table(week), list(filter(None, [calls.source_path]))
    summary = fit_summary(week, table, calls.description)
    if isinstance(calls, Calls) and (calls.wait >= 0).any():
        times = np.nan_to_num(values.within(within, calls), nan=20.0)
        levels = observed(calls, [ServiceLevel(k, 0.0, time) for k, time in enumerate(times)])
        summary = with_observed(summary, calls, times, levels)
    return Fit(table, summary, paths, history.classes)


def _check_length(history: History, name: str) -> None:
    days = set(history.weekdays.tolist())
    if len(days) < 7 and not days >= set(range(5)):
        raise ValueError(
            f"{name} covers only {phrase.count(len(days), 'day')}, and a typical week needs each "
            "weekday. To staff these days as they were, give the file to staff or plan."
        )
