"""The quantities of a table, row by row: arrivals, handle times and servers."""

import re
from functools import cached_property

import numpy as np
import polars as pl

from .._errors import TableError, quoted
from .._limits import MAX_ARRIVALS, MAX_SECONDS, MAX_SERVERS
from .._options import ReadOptions, as_text
from ..layout._table import Column, Table
from ..spelling._durations import SECONDS, UNITS, AmbiguousDuration, split_unit, to_seconds
from ..spelling._names import key
from ._numbers import NOT_AVAILABLE, amounts, decimal_mark, try_numbers

_WITH_UNIT = r"^(?<number>[-+\d.,' ]*\d) ?(?<unit>[A-Za-z]+)\.?$"
_RATE = re.compile(r"(?:\bper |/ ?)([a-z]+)[)\]]$")
_SHORTEST_USUAL_HANDLE_TIME = 10.0  # seconds; below it a column without a unit may be minutes


class Quantities:
    """Reads the numeric columns of a table under one decimal convention."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        self.options = options

    @cached_property
    def _decimal(self) -> str:
        handle_times = [_split_units(column)[0] for column in self.table.all("handle_time")]
        columns = self.table.all("arrivals", "servers", "interval") + handle_times
        return self.options.decimal or decimal_mark(self.table, columns)

    def arrivals(self) -> np.ndarray:
        """`[rows, columns of counts]`. An empty cell is no arrivals."""
        columns = self.table.all("arrivals")
        if all(column.empty.all() for column in columns):
            cause = "is empty, like every count; formulas must be calculated and saved"
            raise TableError(columns[0].describe(0, cause))
        counts = []
        for column in columns:
            counts.append(np.nan_to_num(amounts(column, self._decimal, "a count of arrivals")))
            column.refuse(counts[-1] > MAX_ARRIVALS, f"is over the limit of {MAX_ARRIVALS:,}")
            if column.empty.any():
                cause = f"is empty; {column.empty.sum():,} such cell(s) are read as no arrivals"
                self.table.warnings.append(column.describe(np.argmax(column.empty), cause))
        return np.column_stack(counts)

    def rate_factors(self, interval: float) -> np.ndarray:
        """What turns each column of arrivals into counts, for headers like `Urgent (per hour)`."""
        headers = (column.header.lower() for column in self.table.all("arrivals"))
        units = (UNITS.get(rate[1], "") if (rate := _RATE.search(h)) else "" for h in headers)
        return np.array([interval / SECONDS.get(unit, interval) for unit in units])

    def interval(self) -> float | None:
        """The length of an interval in seconds, if an option or a column gives it."""
        if (text := as_text(self.options.interval)) is not None:
            seconds = _option_seconds("--interval", text, None)
            if isinstance(self.options.interval, str) and text.strip().isdigit() and seconds <= 60:
                raise TableError(f"--interval {text} needs a unit: {text}min or {text}s")
            if not 1 <= seconds <= MAX_SECONDS:
                raise TableError(f"--interval must be between a second and a year, not {text}")
            return seconds
        if (column := self.table.get("interval")) is None:
            return None
        values = amounts(column, self._decimal, "a length in seconds")
        column.refuse(~((values >= 1) & (values <= MAX_SECONDS)), "is not an interval's length")
        column.refuse(values != values[0], "differs from the first; intervals have one length")
        return float(values[0])

    def servers(self) -> np.ndarray | None:
        """A number for each row, with NaN for an empty cell."""
        column, given = self.table.get("servers"), as_text(self.options.servers)
        if column is None:
            return None if given is None else np.full(len(self.table), self._one_number(given))
        if given is None and column.empty.all():
            return None
        values = amounts(column, self._decimal, "a number of servers")
        column.refuse(values > MAX_SERVERS, f"is over the limit of {MAX_SERVERS:,} servers")
        return values

    def _one_number(self, text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = np.nan
        if not 0 <= value <= MAX_SERVERS:
            raise TableError(
                f"--servers {quoted(text)} is neither a column of {self.table.source} "
                f"nor a number from 0 to {MAX_SERVERS:,}"
            )
        return value

    def handle_times(self) -> np.ndarray:
        """Seconds `[rows, columns of handle times]`, with NaN where there is none."""
        unit = self.options.handle_time_unit
        if unit is not None and (unit := UNITS.get(key(unit))) is None:
            raise TableError("--handle-time-unit takes ms, s, min, h, d, mm:ss or h:mm")
        if columns := self.table.all("handle_time"):
            return np.column_stack([self._seconds(column, unit) for column in columns])
        if (given := as_text(self.options.handle_time)) is None:
            raise TableError(
                f"{self.table.source}: no column of handle times; give --handle-time a column's "
                "name or one value such as 180s"
            )
        flag = f"--handle-time names no column of {self.table.source}, and"
        return np.full((len(self.table), 1), _option_seconds(flag, given, unit))

    def _seconds(self, column: Column, unit: str | None) -> np.ndarray:
        unit = unit or split_unit(column.header)[1]
        numbers, scale = _split_units(column)
        values = try_numbers(numbers, self._decimal)
        column.refuse(column.matches(r"^- ?\d"), "is negative; a handle time must be above 0")
        bare = np.isnan(scale) & (values > 0)
        if unit not in SECONDS and bare.any():
            self._check_seconds_are_meant(column, values, bare, unit)
        with np.errstate(over="ignore"):
            seconds = values * np.where(np.isnan(scale), SECONDS.get(unit or "s", 1.0), scale)
        spelled = np.flatnonzero(np.isnan(values) & ~column.empty & ~column.matches(NOT_AVAILABLE))
        if spelled.size:
            seconds[spelled] = _spelled_seconds(column.take(spelled), unit)
        column.refuse(seconds > MAX_SECONDS, "is over the limit of a year for a handle time")
        return seconds

    def _check_seconds_are_meant(
        self, column: Column, values: np.ndarray, bare: np.ndarray, unit: str | None
    ) -> None:
        if unit is not None:
            column.refuse(bare, f"is not written as {unit}; give its unit with --handle-time-unit")
        if key(column.header) != "handletime" and values[bare].max() < 1:
            column.refuse(bare, "may be seconds, hours or days; say which with --handle-time-unit")
        if np.median(values[bare]) < _SHORTEST_USUAL_HANDLE_TIME:
            cause = "is read as seconds; for minutes, give --handle-time-unit min"
            self.table.warnings.append(column.describe(np.argmax(bare), cause))


def _option_seconds(flag: str, text: str, unit: str | None) -> float:
    try:
        seconds = to_seconds(text, unit)
    except ValueError as error:
        raise TableError(f"{flag} {error}") from error
    if not seconds:
        raise TableError(f"{flag} {text} is no time at all; it must be above 0")
    return seconds


def _split_units(column: Column) -> tuple[Column, np.ndarray]:
    """Take the unit off cells such as `3,5 min`, and give its seconds (NaN for other cells)."""
    parts = column.text.str.extract_groups(_WITH_UNIT).struct.unnest()
    scales = {name: SECONDS[unit] for name, unit in UNITS.items() if unit in SECONDS}
    scale = parts["unit"].str.to_lowercase().replace_strict(scales, default=None)
    text = parts["number"].zip_with(scale.is_not_null(), column.text)
    return column.with_text(text), scale.cast(pl.Float64).to_numpy()


def _spelled_seconds(column: Column, unit: str | None) -> np.ndarray:
    """Cells such as `0:03:05`, `3:05` and `3m 5s`."""
    full = column.matches(r"^\d+:\d\d:\d\d")
    if unit == "mm:ss" and column.matches(r"^\d+:\d\d:00$")[full].all():
        # Excel turns a typed 3:05 into 3:05:00. With that unit, it was never three hours.
        column.refuse(
            column.matches(r"^0*[1-9]\d*:\d\d:00$") & full.all(),
            "is hours, but the unit is mm:ss; correct the cells or give --handle-time-unit h:mm",
        )
    if unit is None and (full.any() or column.matches(r"^\d+:\d\d[.,]\d").any()):
        unit = "mm:ss"  # a column that counts seconds in some cells counts them in all
    seconds = {}
    for text in column.text.unique(maintain_order=True):
        try:
            seconds[text] = to_seconds(text, unit)
        except AmbiguousDuration:
            cause = "may be minutes or hours; give --handle-time-unit mm:ss or h:mm"
            column.refuse(column.text == text, cause)
        except ValueError:
            column.refuse(column.text == text, "is not a handle time such as 185, 3min or 0:03:05")
    return column.text.replace_strict(seconds).to_numpy()
