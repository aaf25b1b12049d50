import json
import math
import sys

import numpy as np
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from nppq_jax.tables import TableError, atomic_output, check_output, read_demand, write_table

CLASSES = ["=1+1", 'très, "bas"']
FRAME = pl.DataFrame({"x": [1.5]})
STARTS = {
    "dates": ["2025-01-06 23:30", "2025-01-07 00:00"],
    "offsets": ["2025-11-02T01:00-04:00", "2025-11-02T01:00-05:00"],
    "times": ["23:30", "00:00"],
    "weekdays": ["Sun 23:00", "Mon 00:00"],
    "ranges with a gap": ["08:00-08:15", "09:00-09:15"],
    "numbers": ["1", "2"],
}


def result_of(demand):
    extra = {"servers": [2.5, 0.0], "rostered": [4, 0], "status": ["overloaded", "idle"]}
    for name in CLASSES:
        extra |= {f"{name}_mean_wait_s": [math.inf, 0.0], f"{name}_service_level": [0.125, 1.0]}
    return demand.to_frame().hstack(pl.DataFrame(extra))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".json", ".parquet", ".XLSX"])
@pytest.mark.parametrize("kind", STARTS)
def test_a_result_is_a_valid_input(read, tmp_path, kind, suffix):
    first, second = STARTS[kind]
    text = f"start;{';'.join(CLASSES)};aht\n{first};{0.1 + 0.2};1.125;185.5\n{second};0;0;"
    demand = read(text, CLASSES, interval="5min" if kind == "numbers" else None)
    write_table(result_of(demand), path := tmp_path / f"result{suffix}")
    again = read_demand(path, CLASSES)
    assert_frame_equal(again.to_frame(), demand.to_frame(), check_exact=True)
    np.testing.assert_array_equal(again.seconds, demand.seconds)
    assert (again.interval, again.servers.tolist(), again.warnings) == (
        demand.interval,
        [2.5, 0],
        (),
    )


def test_one_row_carries_its_interval(read):
    frame = read("start,a,b,aht\n8:00,1,2,60", interval="15min").to_frame()
    assert frame["interval_s"].to_list() == [900]
    assert read(frame.write_csv()).interval == 900


def test_text_stays_text(tmp_path, capsys):
    frame = pl.DataFrame({"=A1": ["@x"], "n": [-1.5]})
    write_table(frame, "-")
    assert capsys.readouterr().out == "'=A1,n\n'@x,-1.5\n"
    write_table(frame, tmp_path / "out.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A1"]
    assert (cell.value, cell.data_type) == ("=A1", "s")


def test_json_has_no_infinity(tmp_path):
    write_table(pl.DataFrame({"x": [math.inf, math.nan, 0.5]}), tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text()) == [{"x": None}, {"x": None}, {"x": 0.5}]


def test_an_input_is_never_overwritten(save, tmp_path, monkeypatch):
    source = save("mine")
    (link := tmp_path / "link.csv").symlink_to(source)
    (twin := tmp_path / "twin.csv").hardlink_to(source)
    for destination in (source, link, twin):
        with pytest.raises(TableError, match="never overwritten"):
            write_table(FRAME, destination, inputs=[source])
    with source.open() as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        with pytest.raises(TableError, match="never overwritten"):
            write_table(FRAME, source, inputs=["-"])
    assert source.read_text() == "mine"


@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError("full"), TableError)]
)
def test_a_failure_leaves_the_earlier_result(save, tmp_path, failure, raised):
    def write():
        with atomic_output(earlier) as temporary:
            temporary.write_text("half")
            raise failure

    earlier = save("whole")
    with pytest.raises(raised):
        write()
    assert earlier.read_text() == "whole"
    assert list(tmp_path.iterdir()) == [earlier]


def test_a_replaced_file_keeps_its_permissions_and_links(save, tmp_path):
    (earlier := save("old")).chmod(0o600)
    (link := tmp_path / "link.csv").symlink_to(earlier)
    write_table(FRAME, link)
    assert (earlier.read_text(), earlier.stat().st_mode & 0o777) == ("x\n1.5\n", 0o600)


def test_bad_destinations(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    causes = {"out.txt": "end in", "absent/out.csv": "does not exist", "folder.csv": "a folder or"}
    for name, cause in causes.items():
        with pytest.raises(TableError, match=cause):
            check_output(tmp_path / name)
    with pytest.raises(TableError, match="standard output"):
        check_output("-", suffixes=[".html"])
    with pytest.raises(TableError, match="1,048,575 rows"):
        write_table(pl.DataFrame({"x": np.zeros(2**20)}), tmp_path / "out.xlsx")
