"""Files whose columns must be known by what they hold."""

import datetime as dt
import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from nppq_jax import planning, tables
from nppq_jax.tables.formats import _workbook

FOLDER = Path(__file__).parent / "readings"
CASES = json.loads((FOLDER / "cases.json").read_text("utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"])
def test_a_reading(case):
    given = {k[2:].replace("-", "_"): x for k, x in zip(*[iter(case["args"])] * 2, strict=True)}
    classes, rota, path = given.pop("classes", ""), given.pop("rota", None), FOLDER / case["file"]
    if "class_totals" in case:
        found = tables.inspect(path, None, tables.ReadOptions(**given))
        assert sorted(found.demand.arrivals.sum(axis=0)) in case["class_totals"]
        return
    if case["file"] == "events.csv":
        with pytest.raises(tables.TableError, match="--where") as refusal:
            tables.read_demand(path, classes.split(","), tables.ReadOptions(**given))
        given["where"] = re.search(r"--where (\S+)\.", str(refusal.value))[1]
    demand = tables.read_demand(path, classes.split(","), tables.ReadOptions(**given))
    if (expect := case.get("expect")) is None:
        assert "sum of" in demand.warnings[-1]
        return
    table = planning.evaluate(demand, rota=FOLDER / rota).table if rota else demand.to_frame()
    assert expect["rows"] in (None, len(table))
    assert expect["first_start"] in (None, str(demand.start[0])[:16])
    assert {name: table[name].sum() for name in expect["totals"]} == expect["totals"]
    assert demand.handle_time[0] == pytest.approx(expect["first_handle_time"])


def read(classes="a", options=None, **columns):
    frame = pl.DataFrame({"Start": ["08:00", "08:30", "09:00"]} | columns)
    return tables.read_demand(frame, classes.split(","), tables.ReadOptions(**options or {}))


@pytest.mark.parametrize(
    "columns",
    [
        {"acdcalls": [8, 16, 32], "acdtime": [1440, 2880, 5760], "acwtime": [160, 320, 640]},
        {"Contacts handled": [20, 10, 50], "Contact handle time": [4000, 2000, 10_000]},
        {"Handle": [9, 18, 36], "Avg Talk": 170, "Avg ACW": 30},
        {"Avg Talk": "0:02:50", "ACW": 30},
    ],
)
def test_a_vendor_s_fields(columns):
    np.testing.assert_allclose(read(Offered=[10, 20, 40], **columns).handle_time, 200)


def test_a_flat_total_is_refused_with_options_that_work():
    columns = {"a": [12, 12, 13], "Answered": [12, 12, 13], "Handle time": [3000, 3120, 3055]}
    with pytest.raises(tables.TableError, match="'Handle time/Answered' for a total"):
        read(**columns)
    assert read(options={"handle_time": "Handle time/Answered"}, **columns).handle_time[0] == 250
    assert read(options={"handle_time": "Handle time"}, **columns).handle_time[0] == 3000


def test_an_option_names_each_class_s_columns():
    roles = ["b:arrivals=w", "a:arrivals=x", "b:handle_time=y", "a:handle_time=z", "ignore=Agents"]
    demand = read("a,b", {"role": roles}, w=[1, 2, 3], x=3, y=100, z=200, Agents="many")
    assert (demand.arrivals[0].tolist(), demand.handle_time[0]) == ([3, 1], 175)


@pytest.mark.parametrize(("wait", "mean"), [("Avg wait", 30), ("ASA", 33)])
def test_a_mean_wait_over_all_calls_includes_those_who_abandon(wait, mean):
    demand = read(a=100, AHT=200, Abandoned=10, **{wait: 30, "Avg abandon time": 60})
    assert demand.outcomes[0][0, 0, 0] == pytest.approx(mean)


def test_a_constant_time_in_a_workbook_that_shows_no_formats(tmp_path, monkeypatch):
    times = {"Start": ["08:00", "08:30"], "a": 5, "AHT": dt.time(0, 3)}
    pl.DataFrame(times).write_excel(tmp_path / "old.xlsx")
    monkeypatch.setattr(_workbook, "_openpyxl_tabs", lambda *_: [])  # as for XLS and ODS
    assert tables.read_demand(tmp_path / "old.xlsx", ["a"]).handle_time[0] == 180


def test_each_class_s_totals_and_parts():
    counts = {"a calls": [5, 10, 20], "b calls": [10, 5, 5]}
    totals = {"a total handle time": [1000, 2000, 4000], "b total handle time": [2000, 1000, 1000]}
    parts = {"a talk": 150, "a ACW": 50, "b talk": 180, "b ACW": 20}
    for columns, options in ((totals, {}), (parts, {}), (parts, {"handle_time": "talk+ACW"})):
        np.testing.assert_allclose(read("a,b", options, **counts, **columns).handle_time, 200)


@pytest.mark.parametrize("days", ["Mo,Di,Mi,Do,Fr,Sa,So", "M,T,W,Th,F,Sa,Su"])
def test_seven_columns_of_days(days, tmp_path):
    (rota := tmp_path / "rota.csv").write_text(
        f"start,end,count,{days}\n0:00,24:00,3,3,3,3,3,3,2,0"
    )
    week = pl.DataFrame({"start": [f"2027-03-0{d}" for d in range(1, 8)], "a": 1, "aht": 60})
    found = planning.evaluate(tables.read_demand(week, ["a"]), rota=rota)
    assert found.table["servers"].to_list() == [3, 3, 3, 3, 3, 2, 0]
