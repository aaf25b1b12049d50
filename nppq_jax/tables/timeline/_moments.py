"""Moments that are not starts: when a call was answered, and the ends of intervals."""

import re
from dataclasses import replace

import numpy as np

from .._options import ReadOptions
from ..layout._table import Column, Table
from ..layout._vocabulary import marks_the_end
from ..spelling._times import DAY, SECOND
from ..values._numbers import NOT_AVAILABLE
from ._starts import Starts, read_starts


def read_moments(table: Table, column: Column, options: ReadOptions) -> tuple[np.ndarray, bool]:
    """Another column's moments in seconds, with NaN for none; and whether they have dates."""
    filled = np.flatnonzero(~column.empty & ~column.matches(NOT_AVAILABLE))
    seconds = np.full(len(column), np.nan)
    if not filled.size:
        return seconds, True
    starts = read_starts(replace(table, columns={"time": column.take(filled)}), options, None)
    seconds[filled] = (starts.instant if starts.kind == "dates" else starts.clock) / SECOND
    return seconds, starts.kind == "dates"


def seconds_between(table: Table, first: Column, last: Column, options: ReadOptions) -> np.ndarray:
    """Times of day with no date are less than a day apart."""
    (start, dated), (end, also_dated) = (read_moments(table, x, options) for x in (first, last))
    seconds = np.round(end - start, 3)
    if not (dated and also_dated):
        return seconds % (DAY / SECOND)
    clocks_went_back = (seconds < 0) & (seconds > -3600) & (start % 86_400 < 4 * 3600)
    seconds += 3600 * clocks_went_back
    last.refuse(seconds < 0, f"is before the same row's {first.header}")
    return seconds


def marks_ends(table: Table, options: ReadOptions) -> bool:
    header = "".join(x.header for x in table.all("time"))
    ends = marks_the_end(header) and not re.search(r"(?i)start|begin|debut|inicio", header)
    return ends if options.times_mark is None else options.times_mark == "end"


def with_late_midnights(starts: Starts) -> Starts:
    """As an end, 00:00 after 23:30 of the same date is that date's last moment."""
    day = starts.clock // DAY
    latest = np.maximum.accumulate(starts.clock)
    late = (starts.clock % DAY == 0) & (latest // DAY == day) & (latest > starts.clock)
    return replace(starts, clock=starts.clock + DAY * late)
