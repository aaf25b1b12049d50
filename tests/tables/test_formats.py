import datetime as dt
import io
import sys

import openpyxl
import polars as pl
import pytest

from nppq_jax.tables import TableError, _limits, read_demand
from nppq_jax.tables.formats import _source, _workbook

TEXT = "start,a,b,aht\n8:00,1,2,60\n9:00,3,4,60\n"
HEADER = ["start", "a", "b", "aht"]
ROWS = [HEADER, ["8:00", 1, 2, 60], ["9:00", 3, 4, 60]]


def workbook(time_format=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["D"] if time_format else ():
            cell.number_format = time_format
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "größe"), ("cp1250", "zwykłe"), ("cp1251", "срочно"), ("mac_roman", "urgência"),
     ("cp932", "緊急"), ("utf-16-be", "é"), ("utf-32", "é")],
)  # fmt: skip
def test_the_encoding_is_the_one_that_shows_the_classes(read, encoding, name):
    demand = read(TEXT.replace(",a,", f",{name},").encode(encoding), [name, "b"])
    assert demand.arrivals.tolist() == [[1, 2], [3, 4]]


def test_a_declared_or_given_separator(read, refusal):
    assert read("sep=~\r\n" + TEXT.replace(",", "~")).interval == 3600
    assert read(TEXT.replace(",", "  "), separator="space").interval == 3600
    assert "row 3," in refusal("sep=,\n" + TEXT.replace("3,4", "x,4"))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(workbook(Data=ROWS))))
    assert read_demand("-", ["b"]).arrivals.tolist() == [[2], [4]]


def test_excels_own_cells(read):
    rows = [
        HEADER,
        [dt.datetime(2025, 1, 6, 23, 29, 59, 997000), 1.125, 2, dt.time(0, 3, 5, 500000)],
        [dt.datetime(2025, 1, 7), 0, 0, "#DIV/0!"],
        [dt.datetime(2025, 1, 7, 0, 30), "1,5", 4, dt.timedelta(hours=25)],
    ]
    demand = read(workbook(Data=rows))
    assert demand.to_frame().rows() == [
        (dt.datetime(2025, 1, 6, 23, 30), 1.125, 2, 185.5),
        (dt.datetime(2025, 1, 7), 0, 0, None),
        (dt.datetime(2025, 1, 7, 0, 30), 1.5, 4, 90000),
    ]


def test_minutes_that_excel_took_for_hours(read, refusal):
    data = workbook("h:mm", Data=[HEADER, *([*row[:3], dt.time(3, 5)] for row in ROWS[1:])])
    assert "--handle-time-unit" in refusal(data)
    assert read(data, handle_time_unit="mm:ss").handle_time.tolist() == [185, 185]


def test_a_matrix_of_excel_dates(read):
    rows = [
        [None, dt.date(2025, 1, 6), dt.date(2025, 1, 7)],
        [dt.time(8), 1, 3],
        [dt.time(9), 2, 4],
    ]
    demand = read(workbook(Data=rows), ["calls"], handle_time="60")
    assert demand.arrivals[:, 0].tolist() == [1, 2, 3, 4]


def test_the_sheet_with_the_table_is_found(read, refusal):
    assert read(workbook(Notes=[["Read me"]], Data=ROWS)).interval == 3600
    two = workbook(May=ROWS, June=[HEADER, ["8:00", 7, 8, 60], ["8:30", "#REF!", 8, 60]])
    assert "'May', 'June' each hold a table; choose one with --sheet" in refusal(two)
    assert read(two, sheet="may").interval == 3600
    assert "sheet 'June', row 3, column 'a': '#REF!'" in refusal(two, sheet="2")
    assert "--sheet takes one of 'May', 'June'" in refusal(two, sheet="July")


def test_parquet_types(read):
    start = pl.Series([dt.datetime(2025, 1, 6, h) for h in (8, 9)]).dt.replace_time_zone(
        "Asia/Kolkata"
    )
    columns = {"a": [1, 3], "b": [2.125, 4.0], "aht": [dt.timedelta(seconds=90)] * 2}
    frame = pl.DataFrame({"start": start, **columns, "tags": [["x"], []]})
    frame.write_parquet(buffer := io.BytesIO())
    first = read(buffer.getvalue()).to_frame().row(0)
    assert first == ("2025-01-06T08:00:00+05:30", 1, 2.125, 90)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"PK\x03\x04 cut short", "not a readable workbook"),
        (b"PAR1 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "one with a password"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a table"),
        (b'[{"start": "8:00", "a": 1},', "cut short"),
        (b'[{"start": 8:00}]', "not valid JSON"),
    ],
)
def test_other_files_are_refused(refusal, data, expected):
    assert expected in refusal(data)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(TableError, match="cannot be read"):
            read_demand(path, ["a"])


@pytest.mark.parametrize(
    ("module", "limit", "what"),
    [
        (_limits, "MAX_ROWS", "rows"),
        (_source, "MAX_FILE_BYTES", "bytes"),
        (_workbook, "MAX_UNPACKED_BYTES", "bytes when unpacked"),
    ],
)
def test_limits(refusal, monkeypatch, module, limit, what):
    monkeypatch.setattr(module, limit, 1)
    assert refusal(workbook(Data=ROWS)).endswith(f"over the limit of 1 {what}")


def test_limits_on_columns_and_classes(refusal):
    assert "2,000 columns" in refusal("x," * 2001)
    assert "64 classes" in refusal(TEXT, [f"c{k}" for k in range(65)])
