"""Workbooks, as sheets of cells.

openpyxl is the slowest of the readers, and the only one that shows error cells and number formats.
Without them `#REF!` would pass for an empty cell, and a typed `3:05` for three hours. So it reads
what it can, and calamine reads the rest: `.xls`, `.xlsb`, `.ods` and Strict Open XML.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, repeat
from typing import Any, NamedTuple

from .._errors import TableError, listed, quoted
from .._limits import HEAD_ROWS, MAX_CELLS, MAX_UNPACKED_BYTES, check_limit
from ..spelling._names import key
from ._sheet import UNSAVED, Cell, Row, Sheet

_SAVED = re.compile(rb"(?:</f>|<f [^>]*/>)<v>(?!0</v>|</v>)")
_FORMULA = re.compile(rb"<f[ >]")
_UNSAVED = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>")
_1904 = re.compile(rb'date1904="(1|true)"|null-date [^>]*"1904')
_ODS_ROW = re.compile(rb"<table:table-row([ >].*?)</table:table-row>", re.S)


class _Tab(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterator[Row]]


def workbook_sheets(name: str, data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet that was asked for, or else every visible one."""
    with _reading(name):
        format, tabs = _open(name, data)
    if wanted is None:
        chosen = [tab for tab in tabs if tab.visible]
    else:
        chosen = (
            [tab for tab in tabs if tab.title == wanted]
            or [tab for tab in tabs if key(tab.title) == key(wanted)]
            or [tab for number, tab in enumerate(tabs, 1) if str(number) == wanted]
        )
    if not chosen:
        titles = listed(tab.title for tab in tabs)
        raise TableError(f"{name}: no sheet {quoted(wanted or '')}; --sheet takes one of {titles}")
    named = ((f"sheet {quoted(tab.title)}", _guarded(name, tab)) for tab in chosen)
    epoch = _counts_from_1904(data)
    return [Sheet(f"{name}, {x}", f"{format}, {x}", y, counts_from_1904=epoch) for x, y in named]


def _counts_from_1904(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return b"\x22\x00\x02\x00\x01\x00\x0e\x00" in data  # DATEMODE, before PRECISION
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = (x for x in archive.namelist() if x.endswith("workbook.xml") or x == "content.xml")
    return any(_1904.search(archive.read(part)) for part in parts)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            yield
    except (TableError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # whatever the parsers raise, and calamine's panics
        cause = "not a readable workbook, or one with a password; save it as XLSX or CSV"
        raise TableError(f"{name}: {cause}") from error


def _guarded(name: str, tab: _Tab) -> Iterator[Row]:
    rows = tab.rows()
    while True:
        with _reading(name):
            batch = list(islice(rows, HEAD_ROWS))
        if not batch:
            return
        yield from batch


def _open(name: str, data: bytes) -> tuple[str, list[_Tab]]:
    if not data.startswith(b"PK"):
        return "XLS", _calamine_tabs(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(member.file_size for member in archive.infolist())
    check_limit(name, unpacked, MAX_UNPACKED_BYTES, "bytes when unpacked")
    if "content.xml" in archive.namelist():
        check_limit(name, _ods_cells(archive.read("content.xml")), MAX_CELLS, "cells")
        return "ODS", _calamine_tabs(data)
    if "xl/workbook.bin" in archive.namelist():
        return "XLSB", _calamine_tabs(data)
    return "XLSX", _openpyxl_tabs(data, archive) or _calamine_tabs(data)


def _ods_cells(content: bytes) -> int:
    """A few bytes can repeat a row a million times. Empty cells at its end cost nothing."""
    cells = 0
    for row in _ODS_ROW.finditer(content):
        if used := row[1].rpartition(b"office:value-type")[0]:
            rows = re.match(rb'[^>]*rows-repeated="(\d+)', used)
            repeats = map(int, re.findall(rb'columns-repeated="(\d+)', used))
            width = used.count(b"<table:table-cell") + sum(repeats)
            cells += width * (int(rows[1]) if rows else 1)
    return cells


def _calamine_tabs(data: bytes) -> list[_Tab]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(title: str) -> Iterator[Row]:
        cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        formats = list(map(_likely_format, zip(*cells, strict=True)))
        yield from (list(map(_cell, row, formats)) for row in cells)

    return [
        _Tab(tab.name, tab.visible == SheetVisibleEnum.Visible, partial(rows, tab.name))
        for tab in book.sheets_metadata
    ]


def _likely_format(column: tuple) -> str:
    """Calamine shows none. Times with seconds show them, and nobody types 0:03 for 3 seconds."""
    seconds = [3600 * x.hour + x.second for x in column if isinstance(x, dt.time)]
    seconds += [x.seconds for x in column if isinstance(x, dt.timedelta)]
    return "s" if any(x % 60 for x in seconds) or max(seconds, default=0) < 3600 else ""


def _openpyxl_tabs(data: bytes, archive: zipfile.ZipFile) -> list[_Tab]:
    from openpyxl import load_workbook

    def cells(title: str, *, values: bool) -> Iterator[Any]:
        sheet = (book if values else load(data_only=False))[title]
        sheet.reset_dimensions()  # some programs declare a size that cuts the sheet short
        return sheet.iter_rows()

    def rows(title: str, part: str) -> Iterator[Row]:
        # A script that writes a formula saves no value for it, or 0 for every one.
        xml = archive.read(part)
        zeros = recalculates and bool(_FORMULA.search(xml)) and not _SAVED.search(xml)
        formulas = cells(title, values=False) if zeros or _UNSAVED.search(xml) else repeat(())
        del xml
        for row, written in zip(cells(title, values=True), formulas, strict=False):
            found = [_cell(x.value, x.number_format if x.data_type == "d" else "") for x in row]
            for i, cell in enumerate(written):
                if cell.data_type == "f" and (zeros or (found[i], row[i].data_type) == (None, "n")):
                    found[i] = UNSAVED
            yield found

    def load(**options: bool) -> Any:
        return load_workbook(io.BytesIO(data), read_only=True, keep_links=False, **options)

    book = load(data_only=True)
    settings = (archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml"))
    recalculates = any(b"fullCalcOnLoad" in x for x in settings)
    return [
        _Tab(x.title, x.sheet_state == "visible", partial(rows, x.title, x._worksheet_path))
        for x in book.worksheets
    ]


def _cell(value: Any, number_format: str) -> Cell:
    if value is None or isinstance(value, str | float):
        return value
    if type(value) is int:
        return float(value)
    if isinstance(value, dt.datetime) and value.year in (1899, 1900, 1904):  # 24 hours or more
        value -= dt.datetime(1904, 1, 1) if value.year == 1904 else dt.datetime(1899, 12, 31)
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        return _as_shown(value, number_format)
    return str(value).removesuffix(" 00:00:00")


def _as_shown(span: dt.timedelta, number_format: str) -> str:
    minutes, seconds = divmod(abs(span.total_seconds()), 60)
    text = f"{'-' * (span.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}"
    # Excel takes a typed 3:05 for hours and minutes, whatever was meant. Keep it in doubt.
    if not seconds and "s" not in number_format.lower():
        return text
    return f"{text}:{seconds:06.3f}".removesuffix(".000")
