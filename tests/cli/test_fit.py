"""From a log to a plan, on the command line."""

import numpy as np
import polars as pl

from nppq_jax import planning, tables

from ..centres import AMBULANCES

CLASSES = "--classes urgent,standard"
SMALL = AMBULANCES._replace(rates=AMBULANCES.rates / 2)


def test_a_log_and_its_counts_fit_alike(nppq, table):
    SMALL.log(3, 0).write_csv("log.csv")
    week = table(f"fit log.csv {CLASSES} --interval 2h")
    assert week.drop("start").equals(
        planning.fit(tables.read_calls("log.csv", SMALL.classes), interval="2h").table.drop("start")
    )
    counts = tables.read_demand("log.csv", SMALL.classes, tables.ReadOptions(interval="1h"))
    counts.to_frame().write_csv("counts.csv")
    again = table(f"fit counts.csv {CLASSES} --interval 2h")
    np.testing.assert_allclose(again["urgent", "day_cv"], week["urgent", "day_cv"], rtol=0.01)
    assert (
        "replays a log" in nppq(f"backtest counts.csv {CLASSES} --target urgent:90%@1s", 2).stderr
    )


def test_a_backtest_replays_what_it_did_not_fit(nppq, table, brief_refining):
    log = SMALL.log(4, 0)
    log.write_csv("log.csv")
    later = pl.col("time") >= pl.datetime(2027, 1, 25)
    found = table(f"backtest log.csv {CLASSES} --target urgent:90%@1min --interval 4h")
    assert found["method"].to_list() == ["exact", "refined"]

    week = planning.fit(tables.read_calls(log.filter(~later), SMALL.classes), interval="4h")
    servers = planning.staff(week.demand, "urgent:90%@1min").table["servers"]
    replayed = planning.simulate(week.demand, servers=servers, calls=log.filter(later)).table
    share = np.average(
        replayed["urgent_simulated_service_level"].fill_null(0),
        weights=replayed["urgent_simulated_arrivals"],
    )
    assert found["server_hours"][0] == 4 * servers.sum()
    np.testing.assert_allclose(found["delivered"][0], share)
    too_many = nppq(f"backtest log.csv {CLASSES} --target urgent:90%@1min --test-weeks 4", 2)
    assert "needs a week to fit" in too_many.stderr


def test_a_backtest_replays_as_many_weeks_as_it_is_told():
    log = SMALL.log(4, 0)
    calls, options = tables.read_calls(log, SMALL.classes), {"interval": "4h", "refine": False}
    found = planning.backtest(calls, "urgent:90%@1min", test_weeks=2, **options)
    earlier = log.filter(pl.col("time") < pl.datetime(2027, 1, 18))
    week = planning.fit(tables.read_calls(earlier, SMALL.classes), interval="4h")
    assert found.fit.table.equals(week.table)
    assert f"fits {len(earlier):,} calls and replays {len(log) - len(earlier):,}" in found.summary
    low, middle, high = found.table["delivered_low", "delivered", "delivered_high"].row(0)
    assert low < middle < high
    assert f"{middle:.1%} ± {50 * (high - low):.1f}" in found.headline
