import numpy as np
import pytest


def table(*starts, header="start"):
    rows = (f"{start};{n};2;180" for n, start in enumerate(starts, 1))
    return "\n".join([f"{header};a;b;handle_time", *rows])


def clock(demand):
    return np.datetime_as_string(demand.clock, unit="m").tolist()


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("start", "2025-03-14T11:30:00.000", "2025-03-14T12:00:00.000"),
        ("start", "2025-03-14T11:30+01:00", "2025-03-14T12:00+01:00"),
        ("start", "2025-03-14 11:30-05:00", "2025-03-14 12:00-05:00"),
        ("start", "2025-03-14T11:30:00Z", "2025-03-14T12:00:00Z"),
        ("start", "20250314T113000", "20250314T120000"),
        ("start", "202503141130", "202503141200"),
        ("Timestamp", "1741951800", "1741953600"),
        ("start", "45730,47917", "45730,5"),
        ("Interval", "3/14/25 11:30 a.m.", "3/14/25 12 PM"),
        ("Interval", "14.3.2025 11.30.00", "14.3.2025 12.00.00"),
        ("Interval", "11:30 14/03/2025", "12:00 14/03/2025"),
        ("Début", "vendredi 14 mars 2025 11h30", "vendredi 14 mars 2025 12h"),
        ("Beginn", "Fr, 14. März 2025 11:30 Uhr", "Fr, 14. März 2025 12:00 Uhr"),
        ("Start (local)", "March 14th, 2025 at 11:30", "March 14th, 2025 at 12:00"),
        ("start", "14-Mar-25 11:30 EDT", "14-Mar-25 12:00 EDT"),
        ("start", "2025年3月14日 11:30", "2025年3月14日 12:00"),
        ("Period", "2025-03-14 11:30-12:00", "2025-03-14 12:00-12:30"),
        ("Period", "2025-03-14 11:30 - 2025-03-14 12:00", "2025-03-14 12:00 - 2025-03-14 12:30"),
        ("Date;Interval", "2025-03-14;11:30\u201312:00 PM", "2025-03-14;12:00\u201312:30 PM"),
        ("Date;Interval", "2025-03-14;11:30-11:59", ";12:00-12:29"),
        ("Date;Interval", "2025-03-14;1130-1200", "2025-03-14;1200-1230"),
        ("Date;Interval", "2025-03-14 11:30;30", "2025-03-14 12:00;30"),
        ("Date;Time", "20250314;1130", "20250314;1200"),
        ("Date;Time", "2025-03-14 00:00:00;11:30", "2025-03-14 00:00:00;12:00"),
        ("Date;Time", "2025-03-14;1899-12-30 11:30", "2025-03-14;1899-12-30 12:00"),
        ("Day;Date;From;To", "Fri;45730;11:30;12:00", "Fri;45730;12:00;12:30"),
    ],
)
def test_spellings_of_a_start(read, header, first, second):
    demand = read(table(first, second, header=header))
    assert clock(demand) == ["2025-03-14T11:30", "2025-03-14T12:00"]
    assert demand.interval == 1800
    assert demand.warnings == ()


def test_order_of_a_date_is_never_guessed(read, refusal):
    text = table("1/6/25 8:00", "1/6/25 9:00")
    assert "row 2, column 'start'" in refusal(text)
    assert "1 June 2025 (--date-order dmy) or 6 January 2025 (--date-order mdy)" in refusal(text)
    assert clock(read(text, date_order="dmy"))[0] == "2025-06-01T08:00"
    assert clock(read(text, date_order="mdy"))[0] == "2025-01-06T08:00"


@pytest.mark.parametrize(
    "text",
    [
        table("1/6/25 8:00", "1/6/25 9:00", "1/13/25 8:00", "1/13/25 9:00"),
        table("Mon 1/6/25 8:00", "Mon 1/6/25 9:00"),
        table("Monday;1/6/25;8:00", "Monday;1/6/25;9:00", header="Weekday;Date;Time"),
    ],
)
def test_the_file_can_settle_the_order(read, text):
    assert clock(read(text))[0] == "2025-01-06T08:00"


def test_a_run_of_days_settles_the_order_with_a_warning(read):
    demand = read(table("1/6/25 23:00", "2/6/25 0:00"))
    assert clock(demand) == ["2025-06-01T23:00", "2025-06-02T00:00"]
    assert "--date-order" in demand.warnings[0]


def test_dates_with_no_year_enter_the_next_only_after_december(read):
    days = "30 Nov 08:00", "30 Nov 09:00", "1 Dec 08:00", "2 Jan 08:00"
    found = clock(read(table(*days), year=2025))
    assert [x[:10] for x in found] == ["2025-11-30", "2025-11-30", "2025-12-01", "2026-01-02"]


def test_dates_with_no_year_may_run_newest_first(read):
    days = "Fri 2 Jan 09:00", "Fri 2 Jan 08:00", "Thu 1 Jan 08:00", "Wed 31 Dec 08:00"
    found = clock(read(table(*days), year=2026))
    assert [x[:10] for x in found] == ["2025-12-31", "2026-01-01", "2026-01-02", "2026-01-02"]
    leap = clock(read(table(*(day[4:] for day in days)), year=2028))
    assert [x[:10] for x in leap[:2]] == ["2027-12-31", "2028-01-01"]
    guessed = read(table(*days))
    assert guessed.seconds.tolist() == [0, 24 * 3600, 48 * 3600, 49 * 3600]
    assert guessed.start[0].weekday() == 2
    assert f"taken for {guessed.start[-1].year}" in " ".join(guessed.warnings)


def test_resampling_never_cuts_an_interval(refusal):
    said = refusal(table("08:15", "08:45", "09:15"), resample="1h")
    assert "--resample 60min: laid from midnight, it cuts intervals" in said


def test_rows_are_sorted_and_gaps_show(read):
    demand = read(table("10:00", "08:00", "08:30", "09:00"))
    assert demand.seconds.tolist() == [0, 1800, 3600, 7200]
    assert demand.arrivals[:, 0].tolist() == [2, 3, 4, 1]


def test_a_night_shift_runs_past_midnight(read):
    demand = read(table("22:00", "23:00", "00:00", "01:00"))
    assert demand.seconds.tolist() == [0, 3600, 7200, 10800]
    assert demand.arrivals[:, 0].tolist() == [1, 2, 3, 4]


def test_hours_that_are_only_out_of_order_stay_on_one_day(read):
    demand = read(table("14:00", "15:00", "12:00", "13:00"))
    assert demand.arrivals[:, 0].tolist() == [3, 4, 1, 2]


def test_midnight_written_as_a_date_alone(read):
    assert read(table("2025-03-14 23:00", "2025-03-15", "2025-03-15 01:00")).interval == 3600


def test_hours_and_numbered_intervals(read, refusal):
    assert clock(read(table(8, 9, header="Hour"))) == ["1970-01-01T08:00", "1970-01-01T09:00"]
    numbered = table("2025-03-14;1", "2025-03-14;2", header="Date;Period")
    assert "--interval" in refusal(numbered)
    assert clock(read(numbered, interval="15min")) == ["2025-03-14T00:00", "2025-03-14T00:15"]


def test_rows_without_a_start_need_an_interval(read, refusal):
    text = "a,b,aht\n1,2,60\n3,4,60"
    assert "--interval" in refusal(text)
    demand = read(text, interval="15min")
    assert (demand.start.to_list(), demand.seconds.tolist()) == ([1, 2], [0, 900])


AUTUMN = [f"2025-10-26 0{hour}:00" for hour in (1, 2, 2, 3)]


def test_clocks_going_back(read, refusal):
    assert "--timezone" in refusal(table(*AUTUMN))
    demand = read(table(*AUTUMN), timezone="Europe/Paris")
    assert demand.seconds.tolist() == [0, 3600, 7200, 10800]
    assert demand.start[1:3].to_list() == ["2025-10-26T02:00:00+02:00", "2025-10-26T02:00:00+01:00"]
    newest_first = read(table(*AUTUMN[::-1]), timezone="Europe/Paris")
    assert newest_first.arrivals[:, 0].tolist() == [4, 3, 2, 1]


def test_clocks_going_forward(read, refusal):
    spring = table("2025-03-09 01:00", "2025-03-09 03:00", "2025-03-09 04:00")
    assert read(spring).seconds.tolist() == [0, 7200, 10800]
    assert read(spring, timezone="America/New_York").seconds.tolist() == [0, 3600, 7200]
    skipped = table("2025-03-09 01:00", "2025-03-09 02:00")
    assert "row 3" in refusal(skipped, timezone="America/New_York")


def test_ranges_across_a_change_of_the_clocks(read):
    text = table("2025-03-09 00:00-01:00", "2025-03-09 01:00-03:00", "2025-03-09 03:00-04:00")
    assert read(text, timezone="America/New_York").seconds.tolist() == [0, 3600, 7200]


def test_offsets_are_converted_to_a_named_zone(read):
    demand = read(table("2025-07-01T08:00Z", "2025-07-01T09:00Z"), timezone="Europe/Paris")
    assert clock(demand)[0] == "2025-07-01T10:00"


@pytest.mark.parametrize(
    ("starts", "options", "expected"),
    [
        (["08:00"], {}, "give --interval"),
        (["08:00", "25:00"], {}, "row 3, column 'start': '25:00'"),
        (["08:00", "08:30", "soon"], {}, "row 4, column 'start': 'soon'"),
        (["2025-02-28 08:00", "2025-02-30 08:00"], {}, "row 3"),
        (["13/1/2025 08:00", "14/1/2025 08:00", "1/15/2025 08:00"], {}, "row 4"),
        (["13 08:00", "13 09:00"], {}, "a year"),
        (["08:00", "08:30", "09:00", "09:20"], {}, "row 5"),
        (["08:00", "08:30"], {"interval": "1h"}, "inside the interval before"),
        (["08:00", "08:30"], {"interval": "30"}, "needs a unit"),
        (["08:00-08:30", "08:30-09:00", "09:00-10:00"], {}, "row 4"),
        (["2025-03-14T08:00Z", "2025-03-14T09:00"], {}, "no offset"),
        (["08:00", "09:00"], {"timezone": "Mars/Olympus"}, "--timezone"),
    ],
)
def test_refusals(refusal, starts, options, expected):
    assert expected in refusal(table(*starts), **options)


def test_a_date_column_beside_faulty_times(refusal):
    rows = ("2025-03-14;8:00", "2025-03-14;noonish")
    assert "'noonish' does not give a time" in refusal(table(*rows, header="Date;Time"))
    assert "--start-column" in refusal(table(*rows, header="Date;When"))
