"""Each row's handle time: one value, a column, a total over the calls, or a formula."""

from itertools import cycle

import numpy as np

from .._errors import TableError, quoted
from .._limits import MAX_SECONDS
from .._options import as_text
from ..layout._contents import Contents
from ..layout._table import Column
from ..layout._vocabulary import duration_in
from ..spelling._durations import SECONDS
from ..timeline._moments import seconds_between
from ..values._lengths_of_time import likely_unit
from ..values._quantities import Quantities, option_seconds

_FEW_CALLS = 5  # so many may all have abandoned, in a table that does not say
_IMPLAUSIBLE = 1.0, 24 * 3600.0


def handle_times(quantities: Quantities, calls: np.ndarray | None = None) -> np.ndarray:
    """Seconds `[rows, 1 or classes]`, with NaN for none. A table of intervals gives its `calls`."""
    table, options = quantities.table, quantities.options
    if table.all("plus"):
        served = None if calls is None else _served(quantities, calls.sum(axis=1))
        return _judged(quantities, table.all("plus")[0], *_formula(quantities, served), served)[
            :, None
        ]
    if columns := table.all("handle_time"):
        found = []
        for k, column in enumerate(columns):
            served = None
            if calls is not None:
                served = calls[:, k] if len(columns) > 1 else _served(quantities, calls.sum(axis=1))
            found.append(
                _judged(quantities, column, *_per_call(quantities, column, served), served)
            )
        return np.column_stack(found)
    if (given := as_text(options.handle_time)) is None:
        raise TableError(
            f"{table.source}: no column of handle times; give --handle-time a column's "
            "name or one value such as 180s"
        )
    flag = f"--handle-time names no column of {table.source}, and"
    return np.full((len(table), 1), option_seconds(flag, given, quantities.handle_time_unit()))


def _served(quantities: Quantities, calls: np.ndarray) -> np.ndarray:
    answered = quantities.count("answered")
    return calls if answered is None else np.where(answered >= 0, answered, calls)


def _divided(seconds: np.ndarray, calls: np.ndarray) -> np.ndarray:
    return seconds / np.where(calls > 0, calls, np.nan)


def _spreads(seconds: np.ndarray, served: np.ndarray) -> tuple[float, float]:
    """How much the figures vary, as they stand and over the calls. A mean is the steadier."""
    both = (seconds > 0) & (seconds < np.inf) & (served > 0)
    if both.sum() < 3:
        return 0.0, 0.0
    logs = np.log(seconds[both])
    return logs.std(), (logs - np.log(served[both])).std()


def _per_call(
    quantities: Quantities, column: Column, served: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    seconds, bare = quantities.seconds(column)
    named = duration_in(column.header)
    if (
        served is None
        or named is None
        or named.statistic != "total"
        or quantities.table.all("over")
    ):
        return seconds, bare
    as_mean, as_total = _spreads(seconds, served)
    if 2 * as_mean < as_total:  # the total of talk, hold and wrap-up
        return seconds, bare
    quantities.table.reading.units[column.header] += ", a total over the calls"
    return _divided(seconds, served), bare


def _formula(quantities: Quantities, served: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    table = quantities.table
    plus, minus = table.all("plus"), table.all("minus")
    first = Contents(plus[0].text.drop_nulls().head(50).to_list())
    if minus and first.kind in ("instant", "clock") and not duration_in(plus[0].header):
        total = seconds_between(table, minus.pop(0), plus[0], quantities.options)
        bare = np.zeros(len(table), bool)
    else:
        total, bare = _per_call(quantities, plus[0], served)
    for sign, columns in ((1, plus[1:]), (-1, minus)):
        for column in columns:
            total = total + sign * np.nan_to_num(_per_call(quantities, column, served)[0])
    plus[0].refuse(total < -1, "gives a handle time below 0 (--handle-time)")
    over = quantities.count("over")
    return total if over is None else _divided(total, over), bare


def _judged(
    quantities: Quantities,
    column: Column,
    seconds: np.ndarray,
    bare: np.ndarray,
    served: np.ndarray | None,
) -> np.ndarray:
    """Hold the figures up against what a handle time can be."""
    table, options = quantities.table, quantities.options
    named, known = duration_in(column.header), seconds > 0
    if not known.any():
        return seconds
    if served is not None and options.handle_time is None and named and named.statistic == "plain":
        as_mean, as_total = _spreads(seconds, served)
        if (
            2 * as_total < as_mean
            and np.median(seconds[known]) > 900
            and not table.reading.is_result
        ):
            seconds = _divided(seconds, served)
            table.warn(
                f"the column {quoted(column.header)} grows with the calls, so it is read as their "
                "total time; if it is their mean, name it with --handle-time"
            )
    if (bare := bare & (seconds > 0)).any():
        unit = likely_unit(table, column, seconds, bare)
        seconds = np.where(bare, seconds * SECONDS[unit], seconds)
        table.reading.units[column.header] = unit + table.reading.units[column.header][1:]
    elif (
        not _IMPLAUSIBLE[0] <= (usual := np.median(seconds[known])) <= _IMPLAUSIBLE[1]
        and not options.handle_time_unit
    ):
        table.warn(f"handle times of about {usual:,.3g} s are unusual; check --handle-time-unit")
    column.refuse(seconds > MAX_SECONDS, "is over the limit of a year for a handle time")
    return seconds


def of_intervals(quantities: Quantities, counts: np.ndarray) -> np.ndarray:
    """A handle time for each count. It may be missing only where no call was answered."""
    table = quantities.table
    times = np.broadcast_to(handle_times(quantities, counts), counts.shape)
    answered, abandoned = quantities.count("answered"), quantities.count("abandoned")
    volume = counts.sum(axis=1)
    if answered is not None:
        unserved = ~(answered > 0)[:, None]
    else:
        few = (counts if len(table.all("handle_time")) > 1 else volume[:, None]) <= _FEW_CALLS
        unserved = few if abandoned is None else (abandoned >= volume)[:, None]
    missing = (counts > 0) & ~(times > 0)
    unexcused = missing & ~(unserved & (times > 0).any())
    for column, bad in zip(cycle(table.all("handle_time") or table.all("plus")[:1]), unexcused.T):
        column.refuse(bad & column.empty, "is empty, but arrivals need a handle time")
        column.refuse(bad, "will not do: arrivals need a handle time above 0")
    if missing.any():
        row = table.all("arrivals")[0].row(np.argmax(missing.any(axis=1)))
        table.warn(
            f"{missing.any(axis=1).sum():,} row(s), from row {row}, have arrivals but no "
            "handle time, as when none is answered; they borrow their interval's, or the table's"
        )
    return np.where(missing, np.nan, times)
