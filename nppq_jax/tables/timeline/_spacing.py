"""The length of an interval, and rows that do not fit the grid: repeats and totals."""

import numpy as np
import polars as pl

from .._errors import TableError
from .._options import ReadOptions
from ..layout._table import Table
from ..spelling._times import DAY, HOUR, SECOND
from ._starts import Starts, start_column

_RAREST_STEP = 0.25  # a shortest step any rarer is a stray row, not the interval between gaps
_ROUNDING = 1e-3  # a total is summed before its parts are rounded


def spelled(milliseconds: int) -> str:
    seconds = milliseconds / SECOND
    return f"{seconds:g}s" if seconds % 60 else f"{seconds / 60:g}min"


def evident_interval(instant: np.ndarray) -> int | None:
    """The step between sorted starts, if the shortest is the usual one and divides the others."""
    steps, counts = np.unique(np.diff(instant), return_counts=True)
    if not steps.size or counts[0] < counts.max() or (steps % steps[0]).any():
        return None
    return int(steps[0])


def find_interval(table: Table, starts: Starts, rows: np.ndarray, given: float | None) -> float:
    """Seconds. `starts` are sorted and distinct, and come from these `rows` of the table."""
    column = start_column(table).take(rows[1:])
    steps = np.diff(starts.instant)
    length = starts.length if given is None else round(given * SECOND)
    if starts.length is not None and starts.length != length:
        raise table.error(f"intervals last {spelled(starts.length)}; drop --interval")
    if length is not None:
        cause = f"starts inside the interval before it, which lasts {spelled(length)} (--interval)"
        column.refuse(steps < length, cause)
        if given is not None and steps.size > 2 and steps.min() > length:
            apart = spelled(steps.min())
            table.warn(f"rows are {apart} apart, but --interval is {spelled(length)}")
        return length / SECOND
    if not steps.size:
        raise table.error("one start does not tell an interval's length; give --interval")
    if evident := evident_interval(starts.instant):
        return evident / SECOND

    values, counts = np.unique(steps, return_counts=True)
    shortest, usual = int(values[0]), int(values[np.argmax(counts)])
    if (steps % shortest).any() or counts[0] < _RAREST_STEP * steps.size:
        cause = f"is out of step with rows {spelled(usual)} apart; correct it, or give --interval"
        column.refuse(steps % usual != 0, cause)
    table.warn(f"intervals are taken to last {spelled(shortest)}, with gaps between (--interval)")
    return shortest / SECOND


def _equals_the_rest(counts: np.ndarray, groups: np.ndarray, at_least: int) -> np.ndarray:
    """Which rows are the sum of the others in their group, of which so many have arrivals."""
    _, group = np.unique(groups, return_inverse=True)
    busy = counts.any(axis=1)
    sums = np.column_stack([np.bincount(group, column) for column in counts.T])[group]
    enough = np.bincount(group, busy)[group] > at_least
    return busy & enough & np.isclose(2 * counts, sums, rtol=_ROUNDING, atol=0).all(axis=1)


def unlabelled_totals(table: Table, counts: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """Which rows have no start, and hold the sum of the table or of their day."""
    columns = table.all("time", "date")
    if not columns or not columns[0].empty.any():
        return np.zeros(len(table), bool)
    totals = columns[0].empty & _equals_the_rest(counts, priority, 2)
    if len(columns) > 1:
        day = columns[1].filled_down().text.rank("dense").fill_null(0).to_numpy().astype(np.int64)
        groups = day * (priority.max() + 1) + priority
        totals |= columns[0].empty & _equals_the_rest(counts * ~totals[:, None], groups, 2)
    return totals


def daily_totals(
    table: Table, starts: Starts, counts: np.ndarray, priority: np.ndarray
) -> np.ndarray:
    """Which rows have a date with no time, and hold the sum of that day's intervals."""
    midnight = starts.clock % DAY == 0
    if starts.kind not in ("dates", "weekdays") or midnight.all() or not midnight.any():
        return np.zeros(len(table), bool)
    sums = _equals_the_rest(counts, starts.clock // DAY * (priority.max() + 1) + priority, 2)
    bare = ~start_column(table).matches(r"\d[:h]\d\d")
    # A workbook's midnight looks the same, so one small row might equal the rest by chance.
    sure = midnight & sums & (bare | (counts.sum(axis=1) > 50))
    return sure | (midnight & bare & ~counts.any(axis=1) & sure.any())


def check_repeats(
    table: Table, starts: Starts, priority: np.ndarray, counts: np.ndarray, options: ReadOptions
) -> None:
    """Refuse a second row for an interval and class, unless the caller wants them summed."""
    classes = priority.max() + 1
    slot = pl.Series(starts.instant * classes + priority)
    again = ~slot.is_first_distinct().to_numpy()
    if not again.any():
        return
    column = start_column(table)
    index = int(np.argmax(again))
    repeated = slot.is_duplicated().to_numpy()
    for groups in (priority, starts.clock // DAY * classes + priority):
        column.refuse(
            repeated & _equals_the_rest(counts, groups, 3),
            "is a repeated interval whose figures are the total of other rows; remove this row",
        )
    if not options.sum_repeats:
        earlier = column.row(np.argmax((slot == slot[index]).to_numpy()))
        cause = f"repeats the interval of row {earlier}; remove one, or add them with --sum-repeats"
        is_at_night = (starts.clock[index] + HOUR) % DAY < 5 * HOUR  # when clocks go back
        if table.get("time") is None and not (starts.clock % DAY).any():
            cause += "; if another column has the times, give --start-column DATE,TIME"
        elif starts.kind == "dates" and starts.offset is None and is_at_night:
            cause += "; if the clocks went back, give --timezone"
        raise TableError(column.describe(index, cause))
    first = column.row(index)
    table.warn(f"added {again.sum():,} repeated row(s), from row {first}, to their intervals")
    suspect = _equals_the_rest(counts, slot.to_numpy(), 1)
    if 2 * slot.filter(suspect).n_unique() > slot.filter(again).n_unique():
        cause = "equals the rest of its interval; a copy or a subtotal has now been counted twice"
        table.warnings.append(column.describe(np.argmax(suspect), cause))
