"""A typical week, learnt from a log or from a history of counts."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from .. import tables
from ..tables import Calls, Demand
from ..tables.values._quantities import option_interval
from . import _phrasing as phrase
from ._result import Result
from .fitting._estimates import typical_week
from .fitting._history import History, history_of
from .inputs._values import Time
from .rendering._fit import fit_summary, fit_table
from .rendering._text import Summary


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
    if isinstance(calls, Demand) and (log := calls.calls) is not None:
        length = length or calls.interval
        calls = log
    history = history_of(calls, length)
    _check_length(history, calls.source_name)
    week = typical_week(history, calls.source_name)
    table, paths = fit_table(week), list(filter(None, [calls.source_path]))
    return Fit(table, fit_summary(week, table, calls.description), paths, history.classes)


def _check_length(history: History, name: str) -> None:
    days = set(history.weekdays.tolist())
    if len(days) < 7 and not days >= set(range(5)):
        raise ValueError(
            f"{name} covers only {phrase.count(len(days), 'day')}, and a typical week needs each "
            "weekday. To staff these days as they were, give the file to staff or plan."
        )
