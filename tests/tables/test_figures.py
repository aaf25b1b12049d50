import numpy as np
import pytest

from nppq_jax.tables import ReadOptions, TableError, parse_duration


def table(a=(1, 2), times=(180, 180), header="handle_time"):
    return f"start;a;b;{header}\n08:00;{a[0]};5;{times[0]}\n08:30;{a[1]};5;{times[1]}\n"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("1,040", "2.5"), [1040, 2.5]),
        (("1,040", "2,5"), [1.04, 2.5]),
        (("1.040", "1.234,5"), [1040, 1234.5]),
        (("1,040", "0,125"), [1.04, 0.125]),
        (("1\u202f040", "1'040.5"), [1040, 1040.5]),
        (("1,23,456", "1e3"), [123456, 1000]),
        (("\uff11\uff12", '="7"'), [12, 7]),
    ],
)
def test_numbers(read, cells, expected):
    assert read(table(cells)).arrivals[:, 0].tolist() == expected


def test_a_lone_mark_is_never_guessed(read, refusal):
    text = table(("1,040", 2))
    assert "row 2, column 'a': '1,040' is 1040 with --decimal point" in refusal(text)
    assert read(text, decimal="point").arrivals[0, 0] == 1040
    assert read(text, decimal="comma").arrivals[0, 0] == 1.04
    assert read(table(("1,040", 2), (180, "180,5"))).arrivals[0, 0] == 1.04


@pytest.mark.parametrize(
    "cell", ["-1", "nan", "inf", "1e999", "1e30", "#REF!", "12 or so", "1,2,3"]
)
def test_a_bad_count_is_named(refusal, cell):
    assert f"demand.csv, row 3, column 'a': '{cell}'" in refusal(table((1, cell)))


def test_mixed_decimal_marks_are_refused(refusal):
    assert "another decimal mark" in refusal(table(("1.5", "2,5")))
    for usual, odd in (("1.5", "2,5"), ("2,5", "1.5")):
        text = f"start;a;b;aht\n8:00;{usual};{usual};60\n9:00;{odd};1;60"
        assert f"row 3, column 'a': '{odd}' has another" in refusal(text)


@pytest.mark.parametrize("cell", ["", "-", "\u2014"])
def test_an_empty_count_is_zero_with_a_warning(read, cell):
    demand = read(table((1, cell)))
    assert demand.arrivals[:, 0].tolist() == [1, 0]
    assert "row 3, column 'a'" in demand.warnings[0]


def test_a_rate_in_the_header_becomes_a_count(read):
    demand = read("start,a (calls/h),b,aht\n8:00,10,10,60\n8:30,20,20,60")
    assert demand.arrivals.tolist() == [[5, 10], [10, 20]]


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("AHT", (90, 210), {}),
        ("AHT (min)", ("1,5", "3,5"), {}),
        ("handle_time_in_minutes", (1.5, 3.5), {}),
        ("AvgHandleTimeMs", (90000, 210000), {}),
        ("AHT", ("1,5 min", "210s"), {}),
        ("AHT", ("1m 30s", "PT3M30S"), {}),
        ("AHT", ("0:01:30", "3:30"), {}),
        ("AHT", ("0 days 00:01:30", "00:03:30.000"), {}),
        ("AHT [mm:ss]", ("1:30", "03:30"), {}),
        ("AHT", ("1:30", "3:30"), {"handle_time_unit": "mm:ss"}),
        ("Work", (1.5, 3.5), {"handle_time": "work", "handle_time_unit": "min"}),
    ],
)
def test_handle_times(read, header, cells, options):
    demand = read(table(times=cells, header=header), **options)
    assert demand.handle_time.tolist() == [90, 210]
    assert demand.warnings == ()


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("AHT", ("3:05", "3:10"), "--handle-time-unit mm:ss or h:mm"),
        ("AHT", (0.002, 0.003), "--handle-time-unit"),
        ("AHT (mm:ss)", ("3:05:00", "3:10:00"), "is hours"),
        ("AHT (mm:ss)", ("3:05", "3.1"), "row 3"),
        ("AHT", (180, ""), "row 3, column 'AHT': the cell is empty"),
        ("AHT", (180, 0), "row 3"),
        ("AHT", (180, "-5"), "negative"),
        ("AHT", (180, "3 fortnights"), "row 3"),
    ],
)
def test_handle_times_refused(refusal, header, cells, expected):
    assert expected in refusal(table(times=cells, header=header))


def test_times_that_start_with_a_colon_are_minutes_and_seconds(read):
    assert read(table(times=(":45", "3:05"))).handle_time.tolist() == [45, 185]


def test_handle_times_that_look_like_minutes_draw_a_warning(read):
    assert "--handle-time-unit min" in read(table(times=(3.1, 3.5))).warnings[0]


@pytest.mark.parametrize("cell", ["", "-", "0", "#DIV/0!", "n/a"])
def test_an_idle_interval_needs_no_handle_time(read, cell):
    demand = read(f"start,a,b,aht\n8:00,1,2,60\n9:00,0,0,{cell}")
    np.testing.assert_array_equal(demand.handle_time, [60, np.nan])


def test_one_value_replaces_a_column(read, refusal):
    demand = read(table(times=("?", "?")), handle_time="3min", servers="12.5")
    assert (demand.handle_time.tolist(), demand.servers.tolist()) == ([180, 180], [12.5, 12.5])
    assert "names no column" in refusal(table(), handle_time="talk")
    assert "10,000,000" in refusal(table(), servers="1e8")


def test_servers(read, refusal):
    text = "start,a,b,aht,Agents,Plan\n8:00,1,2,60,0,7.5\n9:00,0,0,,,8"
    assert read(table()).servers is None
    assert read(text).servers.tolist() == [0, 0]
    assert read(text, servers="plan").servers.tolist() == [7.5, 8]
    assert "row 2, column 'Agents'" in refusal(text.replace("60,0", "60,").replace(",,,", ",,3,"))


def test_handle_times_of_classes_are_averaged_by_volume(read):
    demand = read("start,a,b,a AHT,AHT b (min)\n8:00,1,3,120,4\n9:00,0,2,,5")
    assert demand.handle_time.tolist() == [210, 300]
    assert "one service rate" in demand.warnings[0]
    assert read("start,a,b,a AHT,b AHT\n8:00,1,3,238,240\n9:00,0,2,,900").warnings == ()


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("60s", 60), ("10min", 600), ("8h", 28800), ("1h30min", 5400), ("7h30", 27000),
     ("0:03:05", 185), ("2.5", 2.5), ("0", 0), (" 1.5 Hours ", 5400), ("500ms", 0.5)],
)  # fmt: skip
def test_parse_duration(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-5s", "nan", "inf", "1e999", "3:05", "5 parsecs", "1,040"])
def test_parse_duration_refuses(text):
    with pytest.raises(ValueError, match=r"length of time|minutes or hours"):
        parse_duration(text)


@pytest.mark.parametrize("option", ["date_order", "decimal"])
def test_unknown_choices_are_refused(option):
    with pytest.raises(TableError, match="--" + option.replace("_", "-")):
        ReadOptions(**{option: "other"})
