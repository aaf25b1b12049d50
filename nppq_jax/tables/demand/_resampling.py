"""Demand by interval, and the same demand in longer or shorter intervals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import TableError
from .._limits import check_size
from ..layout._table import Table
from ..spelling._times import DAY, SECOND
from ..timeline._spacing import spelled
from ..timeline._starts import Starts
from ._pooling import Entries, pool_figures


class Counted(NamedTuple):
    starts: Starts
    interval: float
    arrivals: np.ndarray
    handle_time: np.ndarray
    servers: np.ndarray | None
    figures: np.ndarray  # [interval, K, column]
    by_class: np.ndarray | None = None  # handle times, [interval, K]


def resampled(table: Table, counted: Counted, interval: float) -> Counted:
    """Longer intervals are laid from midnight. Shorter ones share their calls equally."""
    starts, old, new = counted.starts, round(counted.interval * SECOND), round(interval * SECOND)
    if max(old, new) % min(old, new):
        raise TableError(
            f"--resample must be a multiple or a whole part of the table's {spelled(old)}"
        )
    parts = max(old // new, 1)
    check_size(f"{table.source}, resampled", len(starts.clock) * parts, counted.arrivals.shape[1])
    source = np.arange(len(starts.clock)).repeat(parts)
    starts = starts.take(source)
    clock = starts.clock + np.tile(np.arange(parts) * new, len(source) // parts)
    if new > old:
        into = (clock if starts.kind == "numbers" or new > DAY else clock % DAY) % new
        if (into % old).any() or (DAY % new and new % DAY and starts.kind != "numbers"):
            raise TableError(
                f"--resample {spelled(new)}: laid from midnight, it would cut intervals"
            )
        clock = clock - into
    starts = replace(starts, clock=clock, length=starts.length and new)
    _, first, index, pieces = np.unique(starts.instant, True, True, True)
    if partial := int((pieces < new // old).sum()):
        table.warn(
            f"{partial:,} resampled interval(s) are only partly in the table, and have fewer calls"
        )

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals = np.bincount(index, np.where(weights > 0, weights * values[source], 0.0))
        return totals / np.where((each := np.bincount(index, weights)) > 0, each, np.nan)

    calls = counted.arrivals[source] / parts
    classes = calls.shape[1]
    entries = Entries(
        index.repeat(classes), np.tile(np.arange(classes), len(index)), calls.ravel(), calls
    )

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
