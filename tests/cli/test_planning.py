"""Each command is one Python call."""

import io
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from nppq_jax import MeanWait, ServiceLevel, planning, tables
from nppq_jax.cli._app import app

from .. import textbook

CLASSES = ["urgent", "standard"]
GIVEN = "demand.csv --classes urgent,standard"
TARGETS = [ServiceLevel(0, 0.9, 10), MeanWait(1, 30)]
PROMISE = "--target urgent:90%@10s --target standard:mean@30s --shrinkage 30%"


@pytest.fixture
def demand(nppq):
    return tables.read_demand("demand.csv", CLASSES)


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        ("evaluate --servers 18 --within urgent:20s", {"servers": 18, "within": {"Urgent": 20}}),
        ("evaluate --servers 18 --within 1min", {"servers": "18", "within": timedelta(minutes=1)}),
        (f"staff {PROMISE} --carry-over", {"targets": TARGETS, "shrinkage": 0.3, "carry_over": 1}),
        (
            f"plan {PROMISE} --shifts 1h,2h --budget 50",
            {"targets": TARGETS, "shrinkage": "30%", "shifts": [1, "2h"], "budget": 50},
        ),
        ("simulate --servers 18 --seed 3", {"servers": [18] * 4, "seed": 3}),
    ],
)
def test_a_call_gives_its_command_s_table(nppq, demand, line, keywords):
    summary = nppq(f"{line} {GIVEN} -o out.parquet").stdout
    answer = getattr(planning, line.split()[0])(demand, **keywords)
    assert_frame_equal(answer.table, pl.read_parquet("out.parquet"), check_exact=True)
    assert answer.headline in summary
    assert answer.headline in repr(answer)


@pytest.mark.parametrize(
    "read",
    [
        pl.read_csv,
        lambda path: pl.scan_csv(path, try_parse_dates=True),
        pd.read_csv,
        lambda path: pd.read_csv(path, parse_dates=["start"], index_col="start"),
    ],
)
def test_a_frame_is_read_as_its_file_is(demand, read):
    assert_frame_equal(
        tables.read_demand(read("demand.csv"), CLASSES).to_frame(), demand.to_frame()
    )


def test_options_take_plain_values(demand):
    options = tables.ReadOptions(servers=30, handle_time=timedelta(minutes=2), interval=1800)
    found = tables.read_demand("demand.csv", CLASSES, options)
    assert (found.servers[0], found.handle_time[0], found.interval) == (30, 120, 1800)
    with pytest.raises(tables.TableError, match="--start-column cannot take 3"):
        tables.ReadOptions(start_column=3)


def test_servers_may_name_a_column(demand):
    frame = demand.to_frame().with_columns(mine=pl.Series([12, 0, 20, 9]))
    answer = planning.evaluate(tables.read_demand(frame, CLASSES), servers="mine")
    assert answer.table["servers"].to_list() == [12, 0, 20, 9]


def test_carry_over_against_a_number_worked_by_hand():
    frame = pl.DataFrame({"start": ["08:00", "09:00"], "calls": [10, 20], "handle_time": 3600})
    answer = planning.evaluate(tables.read_demand(frame, ["calls"]), servers=16, carry_over=True)
    loads = np.array([10, 20 - 10 * (1 - 1 / np.e)])  # the mean of 20 - 10 exp(-t) over an hour
    np.testing.assert_allclose(answer.table["prob_wait"], textbook.erlang_c(16, loads), rtol=1e-12)


def test_an_answer_shows_text_as_text_and_spares_its_input(demand):
    frame = demand.to_frame().rename({"urgent": "<b>"})
    shown = planning.evaluate(tables.read_demand(frame, ["<b>", "standard"]), servers=18)
    assert "<td>&lt;b&gt;</td>" in shown._repr_html_()
    with pytest.raises(tables.TableError, match="never overwritten"):
        planning.evaluate(demand, servers=18).write_table("demand.csv")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: planning.evaluate("demand.csv"), "what tables.read_demand returns"),
        (lambda d: planning.evaluate(d), "no column of servers"),
        (lambda d: planning.evaluate(d, servers=[1, 2]), "one number or 4"),
        (lambda d: planning.evaluate(d, servers=9, within=[10, 20]), "the classes' names"),
        (lambda d: planning.evaluate(d, servers=9, within={"other": 1}), "the classes are"),
        (lambda d: planning.evaluate(d, servers=9, within=-1), "takes a time"),
        (lambda d: planning.staff(d, []), "one or more"),
        (lambda d: planning.staff(d, TARGETS, shrinkage=30), "such as 30%"),
    ],
)
def test_refusals(demand, call, message):
    with pytest.raises(ValueError, match=message):
        call(demand)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("binding", "staff --target binding:90%@10s"),
        ("standard_simulated_low", "simulate --servers 18"),
        ("standard_simulated", "simulate --servers 18"),
    ],
)
def test_a_class_may_have_the_name_of_a_result_s_column(table, name, line):
    Path("named.csv").write_text(Path("demand.csv").read_text().replace("urgent", name))
    result = table(f"{line} named.csv --classes {name},standard")
    assert result[name].to_list() == [20, 0, 50, 0]
    assert sum(column.startswith("result_") for column in result.columns) == 1


def test_a_console_that_lacks_a_class_s_letters(demand, monkeypatch):
    Path("ru.csv").write_text(Path("demand.csv").read_text().replace("urgent", "Да"), "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "cp1252"))
    line = "evaluate ru.csv --classes Да,standard --servers 18"
    assert not app(line.split(), standalone_mode=False)
    assert rb"\u0414\u0430" in shown.getvalue()
