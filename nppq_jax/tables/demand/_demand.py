"""Demand, with a row for each interval, from a table of any layout."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import polars as pl

from .._errors import TableError, printable
from .._options import NO_OPTIONS, ReadOptions
from ..formats._source import Readable, Source
from ..layout._extract import extract_table
from ..layout._table import Table
from ..spelling._times import MINUTE, SECOND
from ..timeline._spacing import check_repeats, evident_interval, find_interval, unlabelled_totals
from ..timeline._starts import Starts, read_starts, start_column
from ..timeline._zones import in_zone
from ..values._quantities import Quantities
from ._calls import calls_in, intervals_of
from ._classes import check_classes, select_classes
from ._pooling import Entries, pool_calls, pool_servers


@dataclass(frozen=True, eq=False)
class Demand:
    """Arrivals and handle times, interval by interval in order of time.

    Attributes:
        classes: The classes' names as the caller spelled them, most urgent first.
        start: The starts as a result writes them: datetimes, times, row numbers, or text
            (ISO with offsets, or ``Mon 08:00``).
        seconds: Time elapsed since the first start, across gaps and changes of the clocks.
        clock: The local starts as ``datetime64``, in January 1970 if the file has no dates.
        interval: The length of an interval in seconds.
        arrivals: Counts for each interval and class, ``[rows, K]``.
        handle_time: Mean seconds. It may be NaN where there are no arrivals.
        servers: Servers in each interval, if the file or the options give them.
        warnings: What was assumed or left out.
    """

    classes: tuple[str, ...]
    start: pl.Series
    seconds: np.ndarray
    clock: np.ndarray
    interval: float
    arrivals: np.ndarray
    handle_time: np.ndarray
    servers: np.ndarray | None
    warnings: tuple[str, ...]
    _starts: Starts = field(repr=False)
    _source: Source = field(repr=False)
    _options: ReadOptions = field(repr=False)

    def _reread(self, **options: Any) -> "Demand":
        """The same table with other options, such as the name of one more column."""
        return read_demand(self._source, self.classes, replace(self._options, **options))

    def to_frame(self) -> pl.DataFrame:
        """The first columns of a result, which `read_demand` reads back as this demand.

        Returns:
            A row for each interval, with `start`, `interval_s` if the starts do not show it, a
            column for each class, and `handle_time`.

        Examples:
            >>> import polars as pl
            >>> from nppq_jax import tables
            >>> frame = pl.DataFrame({"start": ["08:00", "08:30"], "A": [4, 6], "aht": "3min"})
            >>> tables.read_demand(frame, ["A"]).to_frame().columns
            ['start', 'A', 'handle_time']
        """
        columns = [self.start.alias("start")]
        evident = self._starts.kind != "numbers" and evident_interval(self._starts.instant)
        if evident != round(self.interval * SECOND):
            columns.append(pl.Series("interval_s", np.full(len(self.start), self.interval)))
        columns += map(pl.Series, self.classes, self.arrivals.T)
        columns.append(pl.Series("handle_time", self.handle_time, nan_to_null=True))
        return pl.DataFrame(columns)


def read_demand(
    source: Readable, classes: Sequence[str], options: ReadOptions = NO_OPTIONS
) -> Demand:
    """Read a wide table, a long one, a matrix of days and intervals, or a log of calls.

    Args:
        source: A CSV, TSV, XLSX, Parquet or JSON file, `"-"` for standard input, or a Polars or
            pandas frame.
        classes: The names of the classes, most urgent first.
        options: What the source does not say itself.

    Returns:
        The demand, with `arrivals` of shape `[interval, K]` and times in seconds.

    Raises:
        TableError: If the source cannot be read, or could be read in two ways.

    Examples:
        >>> import polars as pl
        >>> from nppq_jax import tables
        >>> frame = pl.DataFrame({"start": ["08:00", "08:30"], "A": [4, 6], "aht": "3min"})
        >>> demand = tables.read_demand(frame, ["A"])
        >>> print(demand.interval, demand.arrivals.T, demand.handle_time)
        1800.0 [[4. 6.]] [180. 180.]
    """
    classes = check_classes(classes)
    source = Source.of(source)
    table = extract_table(source, classes, options)
    read = _from_counts if table.all("arrivals") else partial(_from_log, source)
    starts, interval, arrivals, handle_time, servers = read(table, classes, options)
    return Demand(
        classes=classes,
        start=starts.labels(),
        seconds=(starts.instant - starts.instant[0]) / SECOND,
        clock=starts.clock.astype("datetime64[ms]"),
        interval=interval,
        arrivals=arrivals,
        handle_time=handle_time,
        servers=servers,
        warnings=tuple(map(printable, table.warnings)),
        _starts=starts,
        _source=source,
        _options=options,
    )


_Parts = tuple[Starts, float, np.ndarray, np.ndarray, np.ndarray | None]


def _from_counts(table: Table, classes: Sequence[str], options: ReadOptions) -> _Parts:
    table, priority = select_classes(table, classes)
    counts = Quantities(table, options).arrivals()
    if (totals := unlabelled_totals(table, counts, priority)).any():
        table, priority, counts = table.keep(~totals), priority[~totals], counts[~totals]
    quantities = Quantities(table, options)
    given = quantities.interval()
    starts = read_starts(table, options, given).to_the_second()
    starts = in_zone(starts, options.timezone, start_column(table), priority)
    check_repeats(table, starts, priority, counts, options)
    _, rows, index = np.unique(starts.instant, return_index=True, return_inverse=True)
    starts = starts.take(rows)
    interval = find_interval(table, starts, rows, given)
    counts = counts * quantities.rate_factors(interval)

    # From here on a wide row is as many long rows as it has classes.
    width = counts.shape[1]
    entries = Entries(
        interval=np.repeat(index, width),
        priority=(priority[:, None] + np.arange(width)).ravel(),
        calls=counts.ravel(),
        handle_time=_handle_times(table, quantities, counts).ravel(),
    )
    arrivals, handle_time = pool_calls(table, classes, entries)
    servers = pool_servers(table, quantities.servers(), index, arrivals)
    return starts, interval, arrivals, handle_time, servers


def _handle_times(table: Table, quantities: Quantities, counts: np.ndarray) -> np.ndarray:
    """A handle time for each count, which must be there wherever the count is not zero."""
    times = np.broadcast_to(quantities.handle_times(), counts.shape)
    for column, count, time in zip(cycle(table.all("handle_time")), counts.T, times.T):
        column.refuse((count > 0) & column.empty, "is empty, but arrivals need a handle time")
        column.refuse((count > 0) & ~(time > 0), "will not do: arrivals need a handle time above 0")
    return times


def _from_log(source: Source, table: Table, classes: Sequence[str], options: ReadOptions) -> _Parts:
    calls = calls_in(source, table, classes, options)
    if not (calls._starts.clock % (5 * MINUTE)).any():
        raise TableError(
            f"{table.source}: the rows start on round times, like intervals, but no column counts "
            "their arrivals; name it with --arrivals-column"
        )
    quantities = Quantities(table, options)
    if (interval := quantities.interval()) is None:
        raise TableError(
            f"{table.source}: this is a log of single calls; to count them give --interval, "
            "such as 30min"
        )
    starts, index = intervals_of(table.source, calls, len(classes), interval, options.timezone)
    entries = Entries(index, calls.priority, np.ones(len(index)), calls.handle_time)
    arrivals, handle_time = pool_calls(table, classes, entries)
    if (timeless := arrivals.any(axis=1) & np.isnan(handle_time)).any():
        handle_time[timeless] = calls.handle_time.mean()
        table.warn(f"{timeless.sum():,} interval(s) whose calls all took 0 s are given the mean")
    # A column of servers says how many there were at each call, which leaves out quiet intervals.
    each = None if table.get("servers") else quantities.servers()
    servers = None if each is None else np.full(len(arrivals), each[0])
    return starts, interval, arrivals, handle_time, servers
