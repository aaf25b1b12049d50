import numpy as np
import pytest

from nppq_jax.tables import ReadOptions, TableError, read_calls

COUNTS = [[1, 2], [3, 4], [5, 7]]
WIDE = "start,a,b,aht\n8:00,1,2,60\n8:30,3,4,60\n9:00,5,7,60\n"


@pytest.mark.parametrize(
    "text",
    [
        "Forecast, week 3\nQueue:,a\n\n" + WIDE + "\nSource: WFM, March\nPrinted 2025-03-14 10:22",
        WIDE + "Grand total,9,13,60\nAverage,3,4.3,60",
        WIDE.replace("\n8:30", "\nstart,a,b,aht\n# checked, 2\n8:30"),
        WIDE.replace("aht\n", "aht\n,9,13,60\n"),
        WIDE.replace("aht\n", "aht\n,calls,calls,sec\n"),
        "Time,A,,B,\n,AHT,Calls,AHT,Calls\n8:00,60,1,60,2\n8:30,60,3,60,4\n9:00,60,5,60,7",
        "Site,Time,B offered,A %,A,AHT\nx,8:00,2,9,1,60\nx,8:30,4,9,3,60\nx,9:00,7,9,5,60\n"
        "Total,,13,,9,",
        "Date,Time,a,b,aht\n2025-03-14,,,,\n,8:00,1,2,60\n,8:30,3,4,60\n,9:00,5,7,60",
        "Time,Queue,Offered,AHT\n8:00,A,1,60\n,B,2,60\n,Total,3,60\n9:00,a,5,60\n9:00,b,7,60\n"
        "8:30,b,4,60\n8:30,a,3,60",
        "Date,Class,AHT,08:00,08:30,09:00,Total\n2025-03-14,a,60,1,3,5,9\n,b,60,2,4,7,13",
    ],
)
def test_what_surrounds_the_figures_is_left_out(read, text):
    demand = read(text)
    assert demand.arrivals.tolist() == COUNTS
    assert demand.handle_time.tolist() == [60, 60, 60]
    assert demand.seconds.tolist() == [0, 1800, 3600]


def test_a_start_without_figures_is_an_idle_interval(read):
    demand = read("start;a;b;aht\n14 Mar 2025 1:00 PM;-;-;-\n14 Mar 2025 2:00 PM;1;2;60")
    assert demand.arrivals.tolist() == [[0, 0], [1, 2]]


def test_classes_keep_the_callers_spelling_and_order(read):
    demand = read(
        "start,TRES_URGENT,Normal,aht\n8:00,1,2,60\n9:00,3,4,60", ["normal", "très urgent"]
    )
    assert demand.to_frame().columns == ["start", "normal", "très urgent", "handle_time"]
    assert demand.arrivals.tolist() == [[2, 1], [4, 3]]


def test_options_name_unusual_columns(read, refusal):
    text = "D,T,Line,N,W\n2025-03-14,8:00,a,1,60\n2025-03-14,9:00,b,2,60\n2025-03-14,9:00,c,9,60"
    named = {"start_column": "D,T", "class_column": "line", "handle_time": "w"}
    assert "--handle-time" in refusal(text)
    assert "--arrivals-column" in refusal(text, interval="1h", **named)
    demand = read(text, arrivals_column="n", **named)
    assert demand.arrivals.tolist() == [[1, 0], [0, 2]]
    assert "'c'" in demand.warnings[0]


def test_matrices_of_one_class(read, refusal):
    by_day = ",8:00,9:00\n2025-03-14,1,2\n2025-03-15,3,4"
    by_time = "Interval,2025-03-14,2025-03-15\n8:00,1,3\n9:00,2,4\nTotal,3,7"
    by_weekday = "Time,Sun,Mon\n8:00,1,3\n9:00,2,4"
    for text in (by_day, by_time, by_weekday):
        demand = read(text, ["calls"], handle_time="60")
        assert demand.arrivals[:, 0].tolist() == [1, 2, 3, 4]
        assert (demand.seconds / 3600).tolist() == [0, 1, 24, 25]
    assert "one class" in refusal(by_day, handle_time="60")
    assert "row 3, column '9:00'" in refusal(by_day + "x", ["calls"], handle_time="60")


def test_repeats_are_refused_or_summed(read, refusal):
    text = WIDE + "8:30,2,5,120"
    assert "row 5, column 'start': '8:30' repeats the interval of row 3" in refusal(text)
    demand = read(text, sum_repeats=True)
    assert demand.arrivals.tolist() == [[1, 2], [5, 9], [5, 7]]
    assert demand.handle_time.tolist() == [60, 90, 60]


def test_totals_that_pass_for_repeats_are_not_summed_in_silence(read, refusal):
    on_top = WIDE.replace("aht\n", "aht\n8:00,9,13,60\n")
    assert "row 2" in refusal(on_top, sum_repeats=True)
    assert "counted twice" in read(WIDE + "8:30,3,4,60", sum_repeats=True).warnings[-1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (WIDE.replace(",b,", ",c,"), "no column for the class 'b'"),
        (WIDE.replace("aht", "aht,b"), "mean the same"),
        (WIDE.replace("aht", "aht,service time"), "--handle-time"),
        (WIDE + ",4,4,60", "row 5"),
        (WIDE + "9:30,1,040,2,60", "row 5: 5 cells under a header of 4"),
        (WIDE.replace("\n", ",\n") + "9:30,1,040,2,60,", "row 5: 6 cells"),
        (WIDE + "9:30,1,2,1e300", "limit of a year"),
        (WIDE.replace("8:30", '"8:30'), "row 3: a quotation mark"),
        ("start,class,arrivals,aht\n8:00,a,1,60", "no row has the class 'b'"),
        ("start,a,b,aht\n", "no rows"),
        (" \n", "empty"),
    ],
)
def test_refusals(refusal, text, expected):
    assert expected in refusal(text)


@pytest.mark.parametrize("classes", [["a", "A"], ["servers"], ["a", "a_mean_queue"], [" "], []])
def test_classes_must_be_told_apart(refusal, classes):
    assert refusal(WIDE, classes).startswith("--classes")


def test_a_file_cannot_command_the_terminal(refusal):
    assert r"'\x1b[2J'" in refusal(WIDE + "9:30,\x1b[2J,2,60")


LOG = """received,priority,duration
2025-03-14 09:10:00,b,300
2025-03-14 08:05:30,a,100
2025-03-14 08:29:59,b,200
"""


def test_a_log_is_counted_into_intervals(read, refusal):
    assert "--interval" in refusal(LOG)
    demand = read(LOG, interval="30min", servers="3")
    assert str(demand.start[0]) == "2025-03-14 08:00:00"
    assert demand.arrivals.tolist() == [[1, 1], [0, 0], [0, 1]]
    assert demand.servers.tolist() == [3, 3, 3]
    np.testing.assert_array_equal(demand.handle_time, [150, np.nan, 300])


def test_calls_lie_on_the_demands_axis(read, save):
    calls = read_calls(save(LOG, "log.csv"), ["a", "b"])
    assert calls.priority.tolist() == [0, 1, 1]
    assert calls.handle_time.tolist() == [100, 200, 300]
    for demand in (read(LOG, interval="1h"), read(WIDE)):
        assert calls.seconds_since(demand).tolist() == [330, 1799, 4200]


def test_calls_in_the_hour_that_happens_twice(read, save):
    times = ("01:50:01", "02:40:01", "02:10:01", "03:05:01")
    log = "received,aht\n" + "".join(f"2025-10-26 {time},60\n" for time in times)
    demand = read(log, ["all"], interval="1h", timezone="Europe/Paris")
    assert demand.arrivals[:, 0].tolist() == [1, 1, 1, 1]
    calls = read_calls(save(log), ["all"], ReadOptions(timezone="Europe/Paris"))
    assert calls.seconds_since(demand).tolist() == [3001, 6001, 7801, 11101]


def test_a_log_with_offsets_is_counted_on_its_own_clock(read):
    log = "time,class,aht\n2025-03-14T08:11:07+02:00,a,60\n2025-03-14T09:43:20+02:00,b,60"
    clock = read(log, interval="1h").clock
    assert np.datetime_as_string(clock, "m").tolist() == ["2025-03-14T08:00", "2025-03-14T09:00"]


def test_calls_meet_a_table_of_weekdays_on_their_own_weekday(read, save):
    demand = read("day,time,a,b,aht\nMon,08:00,1,1,60\nMon,09:00,1,1,60\nWed,08:00,1,1,60")
    calls = read_calls(save("time,class,aht\n2025-03-12 08:10,a,60", "log.csv"), ["a"])
    assert calls.seconds_since(demand).tolist() == [2 * 86_400 + 600]  # a Wednesday


def test_a_call_that_spans_the_clocks_going_back(save):
    log = "time,class,answered at,ended at\n"
    log += "2025-10-26 02:50,a,2025-10-26 02:55,2025-10-26 02:05"
    assert read_calls(save(log), ["a"]).handle_time.tolist() == [600]


def test_a_warning_gives_each_class_s_handle_time(read):
    log = "time,class,aht\n08:11:07,a,100\n08:23,a,140\n08:37,b,300\n09:12,b,500"
    assert "('a' 120 s, 'b' 400 s)" in " ".join(read(log, interval="1h").warnings)


def test_a_call_without_a_handle_time_takes_the_mean(save):
    calls = read_calls(save(LOG.replace("200", "")), ["a", "b"])
    assert calls.handle_time.tolist() == [100, 200, 300]
    assert "row 4" in calls.warnings[0]


def test_counts_are_not_a_log(save):
    with pytest.raises(TableError, match="a row for each call"):
        read_calls(save(WIDE), ["a", "b"])


def test_a_stray_year_is_refused_before_counting(refusal):
    assert "limit" in refusal(LOG.replace("2025-03-14 09", "2125-03-14 09"), interval="1min")
