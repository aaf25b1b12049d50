"""Write a result as CSV, TSV, JSON, Parquet or XLSX."""

import math
import sys
import tempfile
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from .._limits import MAX_XLSX_ROWS, check_limit
from ..formats._source import require_own_threads
from ._destinations import atomic_output, check_output

_BATCH_ROWS = 20_000
# A spreadsheet runs a cell that begins like this. After an apostrophe it is text.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_EXCEL_FORMATS = {pl.Datetime: "yyyy-mm-dd hh:mm:ss", pl.Date: "yyyy-mm-dd", pl.Time: "hh:mm:ss"}


def write_table(
    frame: pl.DataFrame,
    destination: str | Path,
    *,
    inputs: Sequence[str | Path] = (),
    sheets: Mapping[str, pl.DataFrame] | None = None,
) -> None:
    """Write a table at full precision, in the format of the destination's suffix.

    A file is replaced only once the new one is complete. Infinity is `null` in JSON and the text
    `inf` in XLSX.

    Args:
        frame: The table.
        destination: A path that ends in `.csv`, `.tsv`, `.json`, `.parquet` or `.xlsx`, or `"-"`
            for CSV on standard output.
        inputs: Files that must not be overwritten.
        sheets: Further tables by name, which only a workbook holds.

    Raises:
        TableError: If the destination is refused or cannot be written.

    Examples:
        >>> tables.write_table(pl.DataFrame({"servers": [9, 13]}), f"{folder}/staffed.csv")
        >>> pl.read_csv(f"{folder}/staffed.csv").rows()
        [(9,), (13,)]
    """
    check_output(destination, inputs=inputs)
    if (suffix := Path(destination).suffix.lower()) not in (".xlsx", ".json"):
        require_own_threads()  # those two formats work in a forked process
    if str(destination) == "-":
        _print_csv(frame)
        return
    if suffix == ".xlsx":
        check_limit(str(destination), len(frame), MAX_XLSX_ROWS, "rows in XLSX; use CSV or Parquet")
    with atomic_output(destination, inputs=inputs) as path:
        if suffix == ".xlsx":
            _write_xlsx({"Result": frame, **(sheets or {})}, path)
        elif suffix == ".parquet":
            _write_parquet(frame, path)
        elif suffix == ".json":
            _with_times_as_text(frame).write_json(path)
        else:
            with path.open("wb") as file:
                _for_csv(frame).write_csv(file, separator="," if suffix == ".csv" else "\t")


def _with_times_as_text(frame: pl.DataFrame) -> pl.DataFrame:
    def as_text(column: pl.Series) -> pl.Series:
        if not isinstance(column.dtype, pl.Datetime | pl.Time):
            return column
        has_seconds = column.dt.second(fractional=True).sum()
        pattern = "%H:%M:%S%.f" if has_seconds else "%H:%M"
        if isinstance(column.dtype, pl.Datetime):
            pattern = "%Y-%m-%dT%H:%M:%S%.f%:z" if column.dtype.time_zone else f"%Y-%m-%d {pattern}"
        return column.dt.to_string(pattern)

    return pl.DataFrame([as_text(column) for column in frame])


def _inert(text: pl.Series) -> pl.Series:
    return text.cast(pl.String).str.replace(_FORMULA, "'${1}")


def _for_csv(frame: pl.DataFrame) -> pl.DataFrame:
    texts, columns = (pl.String, pl.Categorical, pl.Enum), _with_times_as_text(frame)
    frame = pl.DataFrame([_inert(c) if isinstance(c.dtype, texts) else c for c in columns])
    frame.columns = _inert(pl.Series(frame.columns)).to_list()
    return frame


def _print_csv(frame: pl.DataFrame) -> None:
    sys.stdout.flush()
    frame = _for_csv(frame)
    batches = (batch.write_csv(include_header=False) for batch in frame.iter_slices(_BATCH_ROWS))
    for text in chain([frame.clear().write_csv()], batches):
        if hasattr(sys.stdout, "buffer"):  # UTF-8 whatever the console's code page
            sys.stdout.buffer.write(text.encode())
        else:
            sys.stdout.write(text)
    sys.stdout.flush()


def _write_parquet(frame: pl.DataFrame, path: Path) -> None:
    try:
        frame.write_parquet(path)
    except pl.exceptions.ComputeError as error:  # how Polars reports a full disk
        raise OSError(str(error)) from error


class _AllDigits(float):
    """XlsxWriter formats numbers to 16 digits, and a float can need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def _write_sheet(book: Any, title: str, frame: pl.DataFrame) -> None:
    sheet = book.add_worksheet(title)
    sheet.freeze_panes(1, 1)
    bold = book.add_format({"bold": True})
    styles = {kind: book.add_format({"num_format": f}) for kind, f in _EXCEL_FORMATS.items()}
    style_of = [styles.get(dtype.base_type()) for dtype in frame.dtypes]
    for j, name in enumerate(frame.columns):
        sheet.set_column(j, j, max(len(name) + 2, 12 if frame.dtypes[j].is_numeric() else 22))
        sheet.write_string(0, j, name, bold)
    for i, row in enumerate(frame.iter_rows(), 1):
        for j, value in enumerate(row):
            if value is None or value != value:  # NaN is left blank
                continue
            if style_of[j] is not None:
                sheet.write_datetime(i, j, value, style_of[j])
            elif isinstance(value, int | float) and math.isfinite(value):
                sheet.write_number(i, j, _AllDigits(value))
            else:  # never `write`, which would make formulas and links of text
                sheet.write_string(i, j, str(value))


def _write_xlsx(frames: Mapping[str, pl.DataFrame], path: Path) -> None:
    import xlsxwriter

    with tempfile.TemporaryDirectory() as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "remove_timezone": True}
        book = xlsxwriter.Workbook(path, options)
        for name, frame in frames.items():
            _write_sheet(book, name, frame)
        try:
            book.close()
        except xlsxwriter.exceptions.XlsxFileError as error:
            raise OSError(str(error)) from error
