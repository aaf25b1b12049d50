"""Rows as a file holds them, before any of them has a meaning."""

from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Real

from .._limits import HEAD_ROWS, MAX_COLUMNS, SAMPLE_ROWS, check_limit

# A float is a number that the file stores as one. It needs no decision about decimal marks.
Cell = str | float | None
Row = Sequence[Cell]
UNSAVED = "#FORMULA"  # stands for a formula whose value the file does not hold


class Sheet:
    """A stream of rows, with the first few at hand for finding the header.

    `name` is for messages, and `first_row` is the number that they give to the first row.
    `separator` is that of a text file, where every cell is a string.
    """

    def __init__(
        self,
        name: str,
        format: str,
        rows: Iterable[Row],
        *,
        first_row: int = 1,
        separator: str | None = None,
        counts_from_1904: bool = False,
    ) -> None:
        self.name, self.format = name, format
        self.first_row = first_row
        self.separator, self.counts_from_1904 = separator, counts_from_1904
        self.rest = iter(rows)
        self.head = list(islice(self.rest, HEAD_ROWS + SAMPLE_ROWS))
        check_limit(name, max(map(_width, self.head), default=0), MAX_COLUMNS, "columns")


def _width(row: Row) -> int:
    return sum(cell is not None and cell != "" for cell in row)


def cell_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return (cell or "").strip()


def as_cell(value: object) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    # JSON can spell half of a surrogate pair, which is not text.
    return None if value is None else str(value).encode(errors="replace").decode()
