"""Columns that have types: Parquet, and the data frames of Polars and pandas."""

import io
from collections.abc import Iterator
from typing import Any

import polars as pl

from .._errors import TableError
from .._limits import MAX_COLUMNS, MAX_ROWS, check_limit
from ._sheet import Row, as_cell

_BATCH_CELLS = 1_000_000


def parquet_rows(name: str, data: bytes) -> Iterator[Row]:
    try:
        yield from polars_rows(name, pl.scan_parquet(io.BytesIO(data)))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise TableError(f"{name}: this Parquet file is damaged or unsupported") from error


def polars_rows(name: str, frame: pl.LazyFrame) -> Iterator[Row]:
    schema = frame.collect_schema()
    height = frame.select(pl.len()).collect().item()
    check_limit(name, len(schema), MAX_COLUMNS, "columns")
    check_limit(name, height, MAX_ROWS, "rows")
    yield schema.names()
    cells = frame.select(_as_cells(pl.nth(i), t) for i, t in enumerate(schema.dtypes()))
    batch = _BATCH_CELLS // max(len(schema), 1)
    for offset in range(0, height, batch):
        yield from cells.slice(offset, batch).collect().iter_rows()


def _as_cells(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_numeric():
        return column.cast(pl.Float64).fill_nan(None)
    if dtype == pl.Duration:
        return (column.dt.total_microseconds() / 1e6).cast(pl.String) + " s"
    if dtype.is_temporal():
        return column.dt.to_string("iso")
    if dtype.is_nested() or dtype == pl.Binary:
        return column.is_null().replace_strict({True: "", False: "(not a single value)"})
    return column.cast(pl.String)


def pandas_rows(name: str, frame: Any) -> Iterator[Row]:
    """An index that does more than number the rows becomes the first columns.

    Polars' own conversion would need PyArrow, and refuses columns of mixed types.
    """
    check_limit(name, len(frame), MAX_ROWS, "rows")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        names = [label or "start" for label in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    yield [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in frame.columns]
    for row, blanks in zip(frame.itertuples(index=False), frame.isna().to_numpy(), strict=True):
        yield [None if blank else as_cell(x) for x, blank in zip(row, blanks, strict=True)]
