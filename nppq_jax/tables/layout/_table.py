"""Columns whose cells remember where they came from, so that any of them can be blamed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from .._errors import TableError, quoted
from .._reading import LeftOut, Reading
from ..formats._sheet import UNSAVED, Cell, cell_text
from ._contents import Contents

_INVISIBLE = "[\u200b-\u200f\u202a-\u202e\u2060\ufeff]"
_DASHES = "[\u2010-\u2015\u2212]"
_FULL_WIDTH = {chr(ord(char) + 0xFEE0): char for char in "0123456789.,:/-"}
# ="0830" and '0830 are how exports stop Excel from reinterpreting a cell.
_GUARDED = r"""^="(.*)"$|^'(.*?)'?$"""
_UNTIDY = "[^ -~]|  |^[ =']| $"


@dataclass(frozen=True)
class Column:
    """`cells` has `row`, `header`, `text` (null if empty) and `number` (if stored as one)."""

    source: str
    cells: pl.DataFrame

    @classmethod
    def of(cls, source: str, header: str, rows: np.ndarray, values: Sequence[Cell]) -> Self:
        number = pl.lit(None, pl.Float64)
        if float in set(map(type, values)):
            numbers = [value if isinstance(value, float) else None for value in values]
            number = pl.lit(pl.Series(numbers, dtype=pl.Float64))
            values = [cell_text(value) for value in values]
        text = (
            pl.col("text")
            .str.replace_all(_INVISIBLE, "")
            .str.replace_many(_FULL_WIDTH)
            .str.replace_all(_DASHES, "-")
            .str.replace_all(r"\s\s+|[^\S ]", " ")
            .str.strip_chars()
            .str.replace(_GUARDED, "${1}${2}")
        )
        cells = pl.DataFrame({"row": rows, "text": pl.Series(values, dtype=pl.String)})
        if cells["text"].str.contains(_UNTIDY).any():
            cells = cells.with_columns(text)
        cells = cells.with_columns(header=pl.lit(header), number=number)
        filled = pl.when(pl.col("text").str.contains("[^- ]")).then("text")
        return cls(source, cells.with_columns(filled))

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        return cls(parts[0].source, pl.concat(part.cells for part in parts))

    def __len__(self) -> int:
        return self.cells.height

    @property
    def header(self) -> str:
        return self.cells["header"][0]

    @property
    def text(self) -> pl.Series:
        return self.cells["text"]

    @property
    def empty(self) -> np.ndarray:
        return self.text.is_null().to_numpy()

    @property
    def labels(self) -> list[str]:
        """The different texts, in order."""
        return self.text.drop_nulls().unique(maintain_order=True).to_list()

    @property
    def holds_moments(self) -> bool:
        return Contents(self.text.drop_nulls().head(50).to_list()).kind in ("instant", "clock")

    def matches(self, pattern: str) -> np.ndarray:
        return self.text.str.contains(pattern).fill_null(False).to_numpy()

    def row(self, index: int | np.integer) -> int:
        return self.cells["row"][int(index)]

    def take(self, indices: np.ndarray) -> Self:
        return replace(self, cells=self.cells[indices])

    def with_text(self, text: pl.Series) -> Self:
        return replace(self, cells=self.cells.with_columns(text=text))

    def filled_down(self, only_from: np.ndarray | None = None) -> Self:
        """Repeat the values, or some rows', over the empty cells below, as merged cells mean."""
        rows = np.arange(len(self))
        above = np.maximum.accumulate(np.where(self.empty, 0, rows))
        above = above if only_from is None else np.where(only_from[above], above, rows)
        return replace(self, cells=self.cells[above].with_columns(self.cells["row"]))

    def describe(self, index: int | np.integer, cause: str) -> str:
        cell = self.cells.row(int(index), named=True)
        subject = "the cell" if cell["text"] is None else quoted(cell["text"])
        place = f"{self.source}, row {cell['row']}, column {quoted(cell['header'])}"
        if cell["text"] == UNSAVED:
            return f"{place}: a formula has no saved value; open the workbook and save it again"
        return f"{place}: {subject} {cause}"

    def refuse(self, bad: np.ndarray | pl.Series, cause: str) -> None:
        """Raise for the first bad cell, if there is one. The cell is the subject of `cause`."""
        if bad.any():
            first = bad.arg_true()[0] if isinstance(bad, pl.Series) else np.argmax(bad)
            raise TableError(self.describe(first, cause))


@dataclass(frozen=True)
class Table:
    """The columns that matter, by role. A role that a class has to itself is `arrivals 0`.

    `other_cells` is a sample of the columns left out, and `reading` grows as the table is read.
    """

    source: str
    columns: dict[str, Column]
    separator: str | None = None
    other_cells: Sequence[str] = ()
    reading: Reading = field(default_factory=Reading)

    @property
    def warnings(self) -> list[str]:
        return self.reading.warnings

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def get(self, role: str) -> Column | None:
        return self.columns.get(role)

    def all(self, *roles: str) -> list[Column]:
        """The columns of these roles, whether shared or one for each class."""
        found = self.columns.items()
        return [column for role in roles for name, column in found if name.split()[0] == role]

    def without(self, unwanted: np.ndarray, why: str, *, warn: bool = False) -> Self:
        """Leave rows out, and say why."""
        if not unwanted.any():
            return self
        first = next(iter(self.columns.values())).row(np.argmax(unwanted))
        self.reading.left_out.append(LeftOut(int(unwanted.sum()), first, why))
        if unwanted.all():
            raise self.error(f"no rows of data are left, without those {why}")
        if warn:
            self.warn(f"left out {unwanted.sum():,} row(s), from row {first}, {why}")
        kept = np.flatnonzero(~unwanted)
        return replace(self, columns={r: c.take(kept) for r, c in self.columns.items()})

    def with_starts_filled(self, unwanted: np.ndarray) -> Self:
        """Pass a start in a merged cell on from these rows to those below, before they go."""
        merged = (x for x in ("date", "time") if x in self.columns and self.columns[x].empty.any())
        filled = {role: self.columns[role].filled_down(unwanted) for role in merged}
        return replace(self, columns=self.columns | filled)

    def any_cell(self, masks: Iterable[np.ndarray]) -> np.ndarray:
        return np.logical_or.reduce([np.zeros(len(self), bool), *masks])

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.source}: {message}")

    def error(self, message: str) -> TableError:
        return TableError(f"{self.source}: {message}")
