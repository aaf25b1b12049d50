"""Demand, with a row for each interval, from a table of any layout."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from ._calls import calls_in, intervals_of
from ._column import Table
from ._errors import TableError, printable, quoted
from ._figures import Figures, select_classes
from ._load import load
from ._moments import Moments, read_moments, start_column
from ._names import check_classes
from ._options import ReadOptions
from ._spacing import check_repeats, evident_interval, find_interval, unlabelled_totals
from ._times import MINUTE, SECOND
from ._zones import in_zone

_HANDLE_TIMES_DIFFER = 1.1  # the longest class mean over the shortest, past which waits are off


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
    _moments: Moments = field(repr=False)

    def to_frame(self) -> pl.DataFrame:
        """The first columns of a result, which `read_demand` reads back as this demand."""
        columns = [self.start.alias("start")]
        evident = self._moments.kind != "numbers" and evident_interval(self._moments.instant)
        if evident != round(self.interval * SECOND):
            columns.append(pl.Series("interval_s", np.full(len(self.start), self.interval)))
        columns += map(pl.Series, self.classes, self.arrivals.T)
        columns.append(pl.Series("handle_time", self.handle_time, nan_to_null=True))
        return pl.DataFrame(columns)


def read_demand(
    source: str | Path, classes: Sequence[str], options: ReadOptions = ReadOptions()
) -> Demand:
    """Read a wide table, a long one, a matrix of days and intervals, or a log of calls.

    Args:
        source: A CSV, TSV, XLSX, Parquet or JSON file, or ``"-"`` for standard input.
        classes: The names of the classes, most urgent first.
        options: What the file does not say itself.

    Raises:
        TableError: If the file cannot be read, or could be read in two ways.
    """
    classes = check_classes(classes)
    table = load(source, classes, options)
    read = _from_counts if table.all("arrivals") else _from_log
    moments, interval, arrivals, handle_time, servers = read(table, classes, options)
    return Demand(
        classes=classes,
        start=moments.labels(),
        seconds=(moments.instant - moments.instant[0]) / SECOND,
        clock=moments.clock.astype("datetime64[ms]"),
        interval=interval,
        arrivals=arrivals,
        handle_time=handle_time,
        servers=servers,
        warnings=tuple(map(printable, table.warnings)),
        _moments=moments,
    )


_Parts = tuple[Moments, float, np.ndarray, np.ndarray, np.ndarray | None]


def _from_counts(table: Table, classes: Sequence[str], options: ReadOptions) -> _Parts:
    table, priority = select_classes(table, classes)
    figures = Figures(table, options)
    counts = _counts(table, figures)
    if (totals := unlabelled_totals(table, counts, priority)).any():
        table, priority, counts = table.keep(~totals), priority[~totals], counts[~totals]
        figures = Figures(table, options)
    given = figures.interval()
    moments = read_moments(table, options, given)
    moments = in_zone(moments, options.timezone, start_column(table), priority)
    check_repeats(table, moments, priority, counts, options)
    _, rows, index = np.unique(moments.instant, return_index=True, return_inverse=True)
    moments = moments.take(rows)
    interval = find_interval(table, moments, rows, given)

    times = np.broadcast_to(figures.handle_times(), counts.shape)
    columns = table.all("handle_time")
    for k in range(counts.shape[1] if columns else 0):
        column, busy = columns[k % len(columns)], counts[:, k] > 0
        column.refuse(
            busy & np.isnan(times[:, k]), "is missing a handle time, but the row has arrivals"
        )
        column.refuse(
            busy & (times[:, k] == 0),
            "is no handle time for a row with arrivals; it must be above 0",
        )

    # From here on a wide row is as many long rows as it has classes.
    width = counts.shape[1]
    of_class = (priority[:, None] + np.arange(width)).ravel()
    arrivals, handle_time = _pool(
        table, classes, len(rows), np.repeat(index, width), of_class, counts.ravel(), times.ravel()
    )
    servers = _servers(table, figures.servers(), index, arrivals)
    return moments, interval, arrivals, handle_time, servers


def _counts(table: Table, figures: Figures) -> np.ndarray:
    counts = figures.arrivals()
    for column in table.all("arrivals"):
        if column.empty.all() and np.isnan(counts).all():
            raise TableError(
                column.describe(
                    0, "is empty, like all the counts; formulas must be calculated and saved"
                )
            )
        if column.empty.any():
            cause = f"is empty; {column.empty.sum():,} such cell(s) are read as no arrivals"
            table.warnings.append(column.describe(np.argmax(column.empty), cause))
    return np.nan_to_num(counts)


def _from_log(table: Table, classes: Sequence[str], options: ReadOptions) -> _Parts:
    calls = calls_in(table, classes, options)
    if len(calls.clock) > 1 and not (calls._moments.clock % (5 * MINUTE)).any():
        raise TableError(
            f"{table.source}: the rows start on round times, like intervals, but no column counts "
            "their arrivals; name it with --arrivals-column"
        )
    figures = Figures(table, options)
    if (interval := figures.interval()) is None:
        raise TableError(
            f"{table.source}: this is a log of single calls; give --interval, such as 30min, to count them"
        )
    moments, index = intervals_of(table.source, calls, len(classes), interval, options.timezone)
    size = len(moments.clock)
    arrivals, handle_time = _pool(
        table, classes, size, index, calls.priority, np.ones(len(index)), calls.handle_time
    )
    if (instant := arrivals.any(axis=1) & np.isnan(handle_time)).any():
        if not calls.handle_time.any():
            raise TableError(f"{table.source}: every call has a handle time of 0 (--handle-time)")
        handle_time[instant] = calls.handle_time.mean()
        table.warn(
            f"{instant.sum():,} interval(s) whose calls took no time are given the mean handle time"
        )
    servers = None
    if table.get("servers") is not None:
        table.warn("a log's column of servers is not used; give --servers one number")
    elif (each := figures.servers()) is not None:
        servers = np.full(size, each[0])
    return moments, interval, arrivals, handle_time, servers


def _pool(
    table: Table,
    classes: Sequence[str],
    size: int,
    index: np.ndarray,
    priority: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Sum counts into `size` intervals, and average their handle times by volume."""
    width = len(classes)
    arrivals = np.bincount(index * width + priority, counts, size * width).reshape(size, width)
    volume = arrivals.sum(axis=1)
    # Averaging the differences from one of the times keeps equal times exact.
    base = np.full(size, np.nan)
    np.fmax.at(base, index, np.where((counts > 0) | (volume[index] == 0), times, np.nan))
    excess = np.where(counts > 0, counts * (times - base[index]), 0)
    handle_time = base + np.bincount(index, excess, size) / np.where(volume > 0, volume, 1)

    # Against the pooled time of the same intervals, lest a class that calls at night seem slow.
    own, pooled = (
        np.bincount(priority, np.where(counts > 0, counts * each, 0), width)
        for each in (times, handle_time[index])
    )
    present = np.flatnonzero(pooled > 0)
    ratio = own[present] / pooled[present]
    if present.size and ratio.max() > _HANDLE_TIMES_DIFFER * ratio.min():
        totals = arrivals.sum(axis=0)
        means = ", ".join(f"{quoted(classes[k])} {own[k] / totals[k]:.0f} s" for k in present)
        table.warn(
            f"the classes' handle times differ ({means}); the model has one service rate, so "
            "they are averaged by volume and the waits are approximate"
        )
    return arrivals, np.where(handle_time > 0, handle_time, np.nan)


def _servers(
    table: Table, values: np.ndarray | None, index: np.ndarray, arrivals: np.ndarray
) -> np.ndarray | None:
    """One number for each interval, on which its rows must agree: all classes share the servers."""
    if values is None:
        return None
    servers = np.full(len(arrivals), np.nan)
    np.fmax.at(servers, index, values)
    if (column := table.get("servers")) is not None:
        unknown = np.isnan(servers) & arrivals.any(axis=1)
        column.refuse(unknown[index], "is empty, but the interval has arrivals and needs servers")
        if (differs := values < servers[index]).any():
            cause = (
                "differs from another row of its interval, so the column is not used (--servers)"
            )
            table.warnings.append(column.describe(np.argmax(differs), cause))
            return None
    return np.nan_to_num(servers)
