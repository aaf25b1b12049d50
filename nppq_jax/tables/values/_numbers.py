"""Numbers with either decimal mark and any thousands mark."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from .._errors import TableError, quoted
from ..layout._table import Column, Table

# What programs write for a figure that does not exist, such as the mean of no calls.
NOT_AVAILABLE = r"(?i)^(#?n/?a|n\.a\.|nan|null|none|#div/0!|\\N|\.)$"

_MARKS = {"point": (".", ","), "comma": (",", ".")}


def _pattern(decimal: str) -> str:
    mark, thousands = _MARKS[decimal]
    group = f"[{thousands} '\u2019]"
    # The optional pairs are India's 1,23,456.
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2}})*(?:{group}[0-9]{{3}})+"
    return rf"^[+-]? ?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?$"


def _values(text: pl.Series, decimal: str) -> np.ndarray:
    if not text.str.contains("[^0-9]").any():
        return text.cast(pl.Float64, strict=False).to_numpy()
    mark, thousands = _MARKS[decimal]
    plain = text.str.replace_all(f"[{thousands} '\u2019]", "").str.replace(mark, ".", literal=True)
    values = plain.cast(pl.Float64, strict=False).to_numpy()
    return np.where(text.str.contains(_pattern(decimal)).fill_null(False), values, np.nan)


def _votes(text: pl.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which cells need a decimal point, which a decimal comma, and which differ by the choice."""
    point, comma = (text.str.contains(_pattern(d)).fill_null(False).to_numpy() for d in _MARKS)
    marked = text.str.contains("[.,]").fill_null(False).to_numpy()
    return point & ~comma, comma & ~point, point & comma & marked


def decimal_mark(table: Table, columns: Sequence[Column]) -> str:
    """The one convention that these columns follow: `30,5` in one settles `1,040` in another."""
    if not columns:
        return "point"
    cells = Column.concat(columns)
    typed = cells.cells["number"].is_not_null().to_numpy()
    cells = cells.take(np.flatnonzero(cells.matches("[.,]") & ~typed))
    point, comma, either = _votes(cells.text)
    if point.any() and comma.any():
        usual, odd = (point, comma) if point.sum() >= comma.sum() else (comma, point)
        other = np.argmax(usual)
        example = f"{quoted(cells.text[int(other)])} in row {cells.row(other)}"
        cells.refuse(odd, f"has another decimal mark than {example}; write them alike")
    if point.any() or comma.any() or not either.any():
        return "comma" if comma.any() else "point"
    # Where commas divide the cells, a point is a decimal point.
    if table.separator == "," and not cells.matches(",").any():
        return "point"
    point, comma, _ = _votes(pl.Series(table.other_cells, dtype=pl.String).str.strip_chars())
    if point.any() != comma.any():
        return "comma" if comma.any() else "point"
    first = int(np.argmax(either))
    as_point, as_comma = (_values(cells.text[first : first + 1], d)[0] for d in _MARKS)
    cause = f"is {as_point:g} with --decimal point and {as_comma:g} with --decimal comma"
    raise TableError(cells.describe(first, f"{cause}; nothing else in the file says which"))


def try_numbers(column: Column, decimal: str) -> np.ndarray:
    """The cells as numbers, with NaN for any that is not one."""
    stored = column.cells["number"].to_numpy()
    values = np.where(np.isnan(stored), _values(column.text, decimal), stored)
    return np.where(np.isfinite(values), values + 0.0, np.nan)  # adding zero clears -0.0


def amounts(column: Column, decimal: str, what: str) -> np.ndarray:
    """Numbers that cannot be negative, with NaN for an empty cell."""
    values = try_numbers(column, decimal)
    unread = np.isnan(values) & ~column.empty
    if unread.any():
        other = "comma" if decimal == "point" else "point"
        fits_other = unread & ~np.isnan(try_numbers(column, other))
        column.refuse(fits_other, f"is not a number with --decimal {decimal}")
        column.refuse(unread, f"is not a number; {what} is needed")
    column.refuse(values < 0, f"is negative; {what} must be 0 or more")
    return values
