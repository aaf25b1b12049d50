"""`staff`, `plan` and `simulate`."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

CLASSES = "--classes urgent,standard"
PROMISE = f"{CLASSES} --target urgent:90%@10s --target standard:80%@1min"


def test_cases_that_other_packages_get_wrong(table):
    Path("calls.csv").write_text("start,calls\n08:00,100\n08:30,170\n09:00,0\n")
    given = "calls.csv --classes calls --handle-time 3min"
    result = table(f"staff {given} --target calls:80%@20s --shrinkage 30%")
    assert result["servers"].to_list() == [14, 21, 0]
    assert result["rostered"].to_list() == [20, 30, 0]
    assert result["calls_service_level"][0] == pytest.approx(0.8883500191794669, rel=1e-13)
    overloaded = table(f"evaluate {given} --servers 8 --within 20s").row(0, named=True)
    assert (overloaded["status"], overloaded["prob_wait"]) == ("overloaded", 1)
    assert (overloaded["calls_mean_wait_s"], overloaded["calls_service_level"]) == (np.inf, 0)


def test_each_kind_of_target_and_what_binds(table):
    targets = "--target urgent:mean@0.5s --target 'standard:queue>3@5%' --max-occupancy 65%"
    result = table(f"staff demand.csv {CLASSES} {targets}")
    assert result["binding"].to_list() == ["urgent:mean@0.5s", "none", "occupancy", "occupancy"]
    assert result["urgent_mean_wait_s"].filter(result["urgent"] > 0).max() <= 0.5
    assert result["occupancy"].max() <= 0.65


def test_a_plan_is_the_cover_of_its_shifts(nppq):
    options = "--shifts 1h,2h --shrinkage 20% --shifts-out shifts.csv -o plan.csv"
    summary = nppq(f"plan demand.csv {PROMISE} {options}").stdout
    plan, shifts = (pl.read_csv(name) for name in ("plan.csv", "shifts.csv"))
    cover = np.zeros(4)
    for start, hours, count in shifts.rows():
        first = plan["start"].to_list().index(start)
        cover[first : first + int(2 * hours)] += count
    np.testing.assert_array_equal(plan["rostered"], cover)
    np.testing.assert_allclose(plan["servers"], 0.8 * cover)
    assert np.average(plan["urgent_service_level"], weights=plan["urgent"]) >= 0.9
    assert f"{cover.sum() / 2:g} paid hours meet" in summary
    assert "One more hour" in summary


def test_simulate_takes_a_result_and_repeats_with_its_seed(nppq, table):
    nppq(f"staff demand.csv {PROMISE} -o staffed.xlsx")
    line = f"simulate staffed.xlsx {CLASSES} --within 10s --replications 50"
    result = table(line)
    assert result.equals(table(line))
    assert not result.equals(table(f"{line} --seed 1"))
    first = result.row(0, named=True)
    assert first["urgent_simulated_low"] < first["urgent_simulated_high"]
    assert first["urgent_simulated_service_level"] == pytest.approx(
        first["urgent_service_level"], abs=0.06
    )
    nppq(f"{line} -o simulated.csv")
    assert table(f"staff simulated.csv {PROMISE}").equals(table(f"staff demand.csv {PROMISE}"))


def test_replay(table):
    Path("log.csv").write_text(
        "received,priority,handle_time\n2027-03-01 08:00:01,standard,100\n"
        "2027-03-01 08:00:02,standard,100\n2027-03-01 08:00:50,urgent,100\n"
    )
    first = table(f"simulate demand.csv {CLASSES} --servers 1 --calls log.csv").row(0, named=True)
    assert first["urgent_simulated_service_level"] == 1
    assert first["standard_simulated_service_level"] == 0.5


def test_the_table_s_options_leave_a_clear_log_alone(nppq, table):
    Path("minutes.csv").write_text("when,urgent,standard,aht\n2027-03-01 08:00,1,1,0.5\n")
    Path("log.csv").write_text(
        "received,priority,handle_time\n2027-03-01 08:00:01,standard,30\n"
        "2027-03-01 08:00:02,urgent,30\n"
    )
    line = f"simulate minutes.csv {CLASSES} --interval 1h --servers 1 --calls log.csv"
    result = table(f"{line} --start-column when --handle-time-unit min")
    assert result["urgent_simulated_service_level"][0] == 1
    assert "If a unit is wrong" in nppq(f"{line} --start-column when --handle-time 30min").stderr


def test_a_log_on_standard_input_is_read_once(nppq):
    log = "received,priority,handle_time\n1/3/27 08:00:01,urgent,180\n1/3/27 08:00:09,standard,90\n"
    line = f"simulate demand.csv {CLASSES} --servers 1 --calls -"
    assert "--date-order" in nppq(line, status=2, stdin=log).stderr
    assert "2 real calls." in nppq(f"{line} --date-order dmy", stdin=log).stdout


def test_a_budget_that_misses_claims_no_saving_of_its_own(nppq):
    summary = nppq(f"plan demand.csv {PROMISE} --shifts 30min --budget 19h").stdout
    assert "miss the targets" in summary
    assert "this plan saves" not in summary
    assert "meet the" in nppq(f"plan demand.csv {PROMISE} --shifts 1h --budget 1,000h").stdout


def test_carry_over_is_suggested_when_it_matters(nppq):
    line = f"staff demand.csv {PROMISE} --handle-time 40min"
    assert "--carry-over" in nppq(line).stderr
    assert not nppq(f"{line} --carry-over").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"staff demand.csv {CLASSES} --target urgent:100%@10s", "unreachable"),
        (f"staff demand.csv {CLASSES} --target other:90%@10s", "urgent, standard"),
        (f"staff demand.csv {PROMISE} --shrinkage 30", "such as 30%"),
        (f"plan demand.csv {PROMISE} --shifts 1h --budget 3h", "hours would meet"),
        (f"plan demand.csv {PROMISE} --shifts 8h", "2h or less would do"),
        (f"simulate demand.csv {CLASSES}", "--servers"),
    ],
)
def test_refusals(nppq, line, message):
    assert message in nppq(line, status=2).stderr
