"""Open a file or standard input, and tell its format from its content."""

import io
import json
import re
import sys
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import polars as pl

from ._delimited import decode, delimited_sheet
from ._errors import TableError
from ._limits import HEAD_ROWS, MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS, check_limit
from ._options import ReadOptions
from ._sheet import Cell, Row, Sheet
from ._workbook import workbook_sheets

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook; save it as plain XLSX",
    b"\x1f\x8b": "a compressed file; unpack it first",
    b"%PDF": "a PDF document; export the table as CSV or XLSX",
}
_JSON_START = re.compile(r'\s*(\[\s*[{\]]|\{\s*")')
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]]*")
_PARQUET_BATCH_CELLS = 1_000_000


def source_name(source: str | Path) -> str:
    return "standard input" if str(source) == "-" else str(source)


def open_sheets(
    source: str | Path, options: ReadOptions, is_known: Callable[[str], bool]
) -> list[Sheet]:
    """The sheets that may hold the table. `is_known` recognises a header or a class."""
    name = source_name(source)
    data = _read_bytes(source, name)
    if data.startswith(b"PK\x03\x04"):
        return workbook_sheets(name, data, options.sheet)
    if data.startswith(b"PAR1"):
        return [Sheet(name, _parquet_rows(name, data), first_row=0)]
    for signature, description in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise TableError(f"{name}: this is {description}")
    text = decode(name, data, options.encoding, is_known)
    if _JSON_START.match(text):
        return [Sheet(name, _json_rows(name, text), first_row=0)]
    return [delimited_sheet(name, text, options.separator, is_known)]


def _read_bytes(source: str | Path, name: str) -> bytes:
    try:
        if str(source) == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            path = Path(source).expanduser()
            check_limit(name, path.stat().st_size, MAX_FILE_BYTES, "bytes")
            with path.open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)  # a pipe does not know its size
    except OSError as error:
        raise TableError(f"{name}: cannot be read: {error.strerror}") from error
    check_limit(name, len(data), MAX_FILE_BYTES, "bytes")
    return data


def _parquet_rows(name: str, data: bytes) -> Iterator[Row]:
    try:
        frame = pl.scan_parquet(io.BytesIO(data))
        schema = frame.collect_schema()
        height = frame.select(pl.len()).collect().item()
        check_limit(name, len(schema), MAX_COLUMNS, "columns")
        check_limit(name, height, MAX_ROWS, "rows")
        yield schema.names()
        cells = frame.select(_as_cells(pl.nth(i), t) for i, t in enumerate(schema.dtypes()))
        batch = _PARQUET_BATCH_CELLS // max(len(schema), 1)
        for offset in range(0, height, batch):
            yield from cells.slice(offset, batch).collect().iter_rows()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise TableError(f"{name}: this Parquet file is damaged or unsupported") from error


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


def _json_rows(name: str, text: str) -> Iterator[Row]:
    records = _json_records(name, text)
    head = list(islice(records, HEAD_ROWS))
    header = list(dict.fromkeys(chain.from_iterable(head)))
    yield header
    for record in chain(head, records):
        yield [_json_cell(record.get(field)) for field in header]


def _json_records(name: str, text: str) -> Iterator[dict[str, Any]]:
    """The objects of an array or of JSON Lines, one at a time: all at once take gigabytes."""
    decoder = json.JSONDecoder(parse_int=float, parse_constant=str)
    if text.lstrip().startswith("[") and not text.rstrip().endswith("]"):
        raise TableError(f"{name}: the JSON array is cut short")
    position = 0
    while (gap := _BETWEEN_RECORDS.match(text, position)) and gap.end() < len(text):
        try:
            record, position = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            raise TableError(f"{name}: not valid JSON: {error}") from error
        if not isinstance(record, dict):
            raise TableError(f"{name}: JSON must be an array with an object for each row")
        yield record


def _json_cell(value: Any) -> Cell:
    return value if value is None or isinstance(value, float) else _as_text(value)


def _as_text(value: Any) -> str:
    # JSON can spell half of a surrogate pair, which is not text.
    return str(value).encode(errors="replace").decode()
