"""A column of lengths of time, and the unit of one that does not say."""

import numpy as np
import polars as pl

from ..layout._table import Column, Table
from ..spelling._durations import SECONDS, UNITS, AmbiguousDuration, to_seconds
from ._numbers import NOT_AVAILABLE, try_numbers

_WITH_UNIT = r"^(?<number>[-+\d.,' ]*\d) ?(?<unit>[A-Za-z]+)\.?$"
# Mean handle times outside this range, in seconds, are more likely a wrong unit.
_SHORTEST, _LONG, _LONGEST = 10.0, 4 * 3600.0, 12 * 3600.0
_UNCLEAR = "may be seconds, hours or days; say which with --handle-time-unit"


def read_seconds(
    column: Column, unit: str | None, decimal: str, what: str = "a handle time"
) -> tuple[np.ndarray, np.ndarray]:
    """Seconds, with NaN where there are none; and which cells are bare numbers of no known unit."""
    numbers, scale = split_units(column)
    values = try_numbers(numbers, decimal)
    column.refuse(column.matches(r"^- ?\d"), f"is negative; {what} cannot be")
    bare = np.isnan(scale) & (values > 0) & (unit not in SECONDS)
    if unit is not None:
        column.refuse(bare, f"is not written as {unit}; give its unit with --handle-time-unit")
    with np.errstate(over="ignore"):
        seconds = values * np.where(np.isnan(scale), SECONDS.get(unit or "s", 1.0), scale)
    spelled = np.flatnonzero(np.isnan(values) & ~column.empty & ~column.matches(NOT_AVAILABLE))
    if spelled.size:
        seconds[spelled] = _spelled_seconds(column.take(spelled), unit, what)
    return seconds, bare


def likely_unit(table: Table, column: Column, seconds: np.ndarray, bare: np.ndarray) -> str:
    """Of handle times that are bare numbers: seconds, unless that cannot be meant."""
    values, first = seconds[bare], np.argmax(bare)
    usual, ours = np.median(values), column.header == "handle_time"
    if ours and (usual > 0.05 or table.reading.is_result):  # seconds by the format's definition
        unit = "s"
    elif values.max() < 0.02 and _are_fractions_of_a_day(values):
        unit = "d"
        column.refuse(bare & (usual * SECONDS["d"] < _SHORTEST), _UNCLEAR)
    else:
        column.refuse(bare & (values.max() < 1), _UNCLEAR)
        unit = "s"
    if usual > _LONGEST and not table.reading.is_result:
        column.refuse(bare & (usual > 1000 * _LONG), "is too long; give --handle-time-unit")
        unit = "ms"
    if unit != "s":
        name = "days" if unit == "d" else "milliseconds"
        cause = f"is read as {name}, {values[0] * SECONDS[unit]:.0f} s (--handle-time-unit)"
        table.warnings.append(column.describe(first, cause))
    elif not _SHORTEST <= usual <= _LONG:
        name, other = ("minutes", "min") if usual < _SHORTEST else ("milliseconds", "ms")
        cause = f"is read as seconds; for {name}, give --handle-time-unit {other}"
        table.warnings.append(column.describe(first, cause))
    return unit


def _are_fractions_of_a_day(values: np.ndarray) -> bool:
    """As a spreadsheet stores a time: too long to be typed, and not whole seconds as hours."""
    return (values != values.round(4)).any() and abs(values * 3600 % 1 - 0.5).min() < 0.49


def split_units(column: Column) -> tuple[Column, np.ndarray]:
    """Take the unit off cells such as `3,5 min`, and give its seconds (NaN for other cells)."""
    parts = column.text.str.extract_groups(_WITH_UNIT).struct.unnest()
    scales = {name: SECONDS[unit] for name, unit in UNITS.items() if unit in SECONDS}
    scale = parts["unit"].str.to_lowercase().replace_strict(scales, default=None)
    text = parts["number"].zip_with(scale.is_not_null(), column.text)
    return column.with_text(text), scale.cast(pl.Float64).to_numpy()


def _spelled_seconds(column: Column, unit: str | None, what: str) -> np.ndarray:
    """Cells such as `0:03:05`, `3:05` and `3m 5s`."""
    full = column.matches(r"^\d+:\d\d:\d\d")
    if column.matches("^:").any():
        unit = unit or "mm:ss"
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
            column.refuse(column.text == text, f"is not {what} such as 185, 3min or 0:03:05")
    return column.text.replace_strict(seconds).to_numpy()
