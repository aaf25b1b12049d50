"""Excel workbooks, as sheets of cells.

openpyxl is the slowest of the readers, and the only one that shows error cells and number formats.
Without them `#REF!` would pass for an empty cell, and a typed `3:05` for three hours.
"""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from .._errors import TableError, listed, quoted
from .._limits import HEAD_ROWS, MAX_UNPACKED_BYTES, check_limit
from ..spelling._names import key
from ._sheet import Cell, Row, Sheet


def workbook_sheets(name: str, data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet that was asked for, or else every visible one."""
    import openpyxl

    with _reading(name):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(name, unpacked, MAX_UNPACKED_BYTES, "bytes when unpacked")
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
    sheets = book.worksheets
    if wanted is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        chosen = (
            [sheet for sheet in sheets if sheet.title == wanted]
            or [sheet for sheet in sheets if key(sheet.title) == key(wanted)]
            or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        )
    if not chosen:
        titles = listed(sheet.title for sheet in sheets)
        raise TableError(f"{name}: no sheet {quoted(wanted or '')}; --sheet takes one of {titles}")
    return [Sheet(f"{name}, sheet {quoted(sheet.title)}", _rows(name, sheet)) for sheet in chosen]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            yield
    except TableError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise TableError(f"{name}: not a readable XLSX workbook; save it as XLSX or CSV") from error


def _rows(name: str, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a size that cuts the sheet short
    rows = sheet.iter_rows()
    while True:
        with _reading(name):
            batch = [[_cell(cell) for cell in row] for row in islice(rows, HEAD_ROWS)]
        if not batch:
            return
        yield from batch


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None or isinstance(value, str | float):
        return value
    if type(value) is int:
        return float(value)
    if isinstance(value, dt.datetime) and value.year <= 1900:  # a time of 24 hours or more
        value -= dt.datetime(1899, 12, 31)
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        return _as_shown(value, cell.number_format)
    return str(value).removesuffix(" 00:00:00")


def _as_shown(span: dt.timedelta, number_format: str) -> str:
    minutes, seconds = divmod(abs(span.total_seconds()), 60)
    text = f"{'-' * (span.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}"
    # Excel takes a typed 3:05 for hours and minutes, whatever was meant. Keep it in doubt.
    if not seconds and "s" not in number_format.lower():
        return text
    return f"{text}:{seconds:06.3f}".removesuffix(".000")
