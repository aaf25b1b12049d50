"""Rows as a file holds them, before any of them has a meaning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Real

from .._limits import HEAD_ROWS, MAX_COLUMNS, SAMPLE_ROWS, check_limit

# A float is a number that the file stores as one. It needs no decision about decimal marks.
Cell = str | float | None
Row = Sequence[Cell]
UNSAVED = "#FORMULA"  # stands for a formula whose value the file does not hold


@dataclass(eq=False)
class Sheet:
    """A stream of rows, with the first few at hand for finding the header."""

    name: str  # for messages
    format: str
    rest: Iterator[Row]
    first_row: int = 1  # the number that messages give it
    separator: str | None = None  # of a text file, where every cell is a string
    counts_from_1904: bool = False

    def __post_init__(self) -> None:
        self.head = list(islice(self.rest, HEAD_ROWS + SAMPLE_ROWS))
        widths = (sum(cell not in (None, "") for cell in row) for row in self.head)
        check_limit(self.name, max(widths, default=0), MAX_COLUMNS, "columns")


def cell_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return (cell or "").strip()


def as_cell(value: object) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    # JSON can spell half of a surrogate pair, which is not text.
    return None if value is None else str(value).encode(errors="replace").decode()
