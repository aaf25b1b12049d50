"""Demand by interval, and the same demand in longer or shorter intervals."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import TableError
from .._limits import check_size
from .._options import ReadOptions, factor_of
from ..layout._table import Table
from ..spelling._times import DAY, SECOND
from ..timeline._opening import fitting_interval, in_dates, open_intervals, open_share
from ..timeline._spacing import spelled
from ..timeline._starts import Starts
from ..values._quantities import option_interval
from ._pooling import Entries, pool_figures


class Counted(NamedTuple):
    starts: Starts
    interval: float
    arrivals: np.ndarray
    handle_time: np.ndarray
    servers: np.ndarray | None
    figures: np.ndarray  # [interval, K, column]
    by_class: np.ndarray | None = None  # handle times, [interval, K]


def as_asked(table: Table, counted: Counted, options: ReadOptions) -> Counted:
    """Its chosen days, in the chosen intervals, within the opening hours, and scaled."""
    kept = np.flatnonzero(in_dates(options, counted.starts.kind, counted.starts.clock))
    if len(kept) < len(counted.arrivals):
        rows: Any = (x if x is None else x[kept] for x in counted[2:])
        counted = Counted(counted.starts.take(kept), counted.interval, *rows)
    kind, came = counted.starts.kind, counted.arrivals.sum()
    is_daily = counted.interval * SECOND >= DAY
    interval = None if options.resample is None else option_interval("--resample", options.resample)
    if is_daily and options.open and interval is None:
        interval = 60.0 * fitting_interval(options.open, kind)
    elif is_daily and not options.open and kind == "dates" and not table.reading.is_result:
        table.warn("each day's total is spread over all 24 hours; if you close, give --open")
    if interval is not None:
        counted = resampled(table, counted, interval, options)
    is_open = open_intervals(options.open, kind, counted.starts.clock, counted.interval * SECOND)
    arrivals = counted.arrivals * is_open[:, None]
    if (closed := came - arrivals.sum()) > 1e-9 * came:
        table.reading.notes.append(f"{closed:,.6g} arrival(s) outside the opening hours left out")
    if (factor := factor_of(options.scale)) != 1:
        table.reading.notes.append(f"arrivals scaled by {100 * factor:g}%")
    return counted._replace(arrivals=arrivals * factor)


def resampled(table: Table, counted: Counted, interval: float, options: ReadOptions) -> Counted:
    """Longer intervals are laid from midnight. Shorter ones share their calls by open time."""
    starts, old, new = counted.starts, round(counted.interval * SECOND), round(interval * SECOND)
    if max(old, new) % min(old, new):
        raise TableError(f"--resample must be a multiple or a whole part of {spelled(old)}")
    parts = max(old // new, 1)
    check_size(f"{table.source}, resampled", len(starts.clock) * parts, counted.arrivals.shape[1])
    source = np.arange(len(starts.clock)).repeat(parts)
    starts = starts.take(source)
    clock = starts.clock + np.tile(np.arange(parts) * new, len(source) // parts)
    if new > old:
        into = (clock if starts.kind == "numbers" or new > DAY else clock % DAY) % new
        if (into % old).any() or (DAY % new and new % DAY and starts.kind != "numbers"):
            raise TableError(f"--resample {spelled(new)}: laid from midnight, it cuts intervals")
        clock = clock - into
    starts = replace(starts, clock=clock, length=starts.length and new)
    _, first, index, pieces = np.unique(starts.instant, True, True, True)
    if partial := int((pieces < new // old).sum()):
        table.warn(f"{partial:,} resampled interval(s) are only partly in the table, so lack calls")

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals = np.bincount(index, np.where(weights > 0, weights * values[source], 0.0))
        return totals / np.where((each := np.bincount(index, weights)) > 0, each, np.nan)

    calls = counted.arrivals[source] / parts
    if options.open and parts > 1:
        share = open_share(options.open, starts.kind, clock, new)
        calls *= (share / np.maximum(np.bincount(source, share) / parts, 1e-300)[source])[:, None]
    classes = calls.shape[1]
    priority = np.tile(np.arange(classes), len(index))
    entries = Entries(index.repeat(classes), priority, calls.ravel(), calls)

    def pooled(figures: np.ndarray) -> np.ndarray:
        flat = figures[source].reshape(calls.size, figures.shape[-1])
        return pool_figures(entries, flat, (len(first), classes))

    return Counted(
        starts.take(first),
        interval,
        np.column_stack([np.bincount(index, column) for column in calls.T]),
        mean(counted.handle_time, calls.sum(axis=1)),
        None if counted.servers is None else mean(counted.servers, np.ones(len(source))),
        pooled(counted.figures),
        None if counted.by_class is None else pooled(counted.by_class[..., None])[..., 0],
    )
