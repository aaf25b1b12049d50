"""Opening hours, and the days that are kept."""

import datetime as dt
import re
from typing import Any

import numpy as np

from .._errors import TableError, quoted
from .._options import ReadOptions
from ..spelling._times import DAY, MINUTE, parse_time
from ..values._days import FIRST_MONDAY, named_weekdays
from ._starts import Kind

_MINUTES = DAY // MINUTE


def open_minutes(given: Any, kind: Kind) -> np.ndarray:
    """Whether it is open in each minute of the week, from Monday. Hours may pass midnight."""
    week = np.zeros(7 * _MINUTES, bool)
    for text in map(str, [given] if isinstance(given, str) else given):
        days, hours = re.fullmatch(r"(\D*)(.*)", text.strip(), re.S).groups()  # type: ignore[union-attr]
        weekdays = named_weekdays(days.strip(" :")) if days.strip() else list(range(7))
        times = [parse_time(x.strip(), False) for x in hours.split(",")]
        if not weekdays or not all(x and x.length for x in times):
            raise TableError(f'--open takes hours as in "Mon-Fri 08:00-20:00", not {quoted(text)}')
        if kind == "numbers" or (kind == "times" and len(weekdays) < 7):
            raise TableError("--open needs times of day in the table, and dates if it names days")
        for time in filter(None, times):
            minutes = np.arange(time.start, time.start + (time.length or 0), MINUTE) // MINUTE
            week[np.add.outer(np.multiply(weekdays, _MINUTES), minutes) % len(week)] = True
    return week


def open_share(given: Any, kind: Kind, clock: np.ndarray, length: float = 1.0) -> np.ndarray:
    """Of so many milliseconds from each moment on the wall clock."""
    if not given:
        return np.ones(clock.shape)
    passed = np.append(0, np.cumsum(open_minutes(given, kind))) * MINUTE

    def until(moments: np.ndarray) -> np.ndarray:
        weeks, rest = np.divmod(moments - FIRST_MONDAY * DAY, 7 * DAY)
        return weeks * passed[-1] + np.interp(rest, np.arange(len(passed)) * MINUTE, passed)

    return ((until(clock + length) - until(clock)) / length).round(3)


def fitting_interval(given: Any, kind: Kind) -> int:
    """The longest that the hours do not cut, in minutes, up to an hour."""
    return int(np.gcd.reduce([60, *np.flatnonzero(np.diff(open_minutes(given, kind))) + 1]))


def open_intervals(given: Any, kind: Kind, clock: np.ndarray, length: float) -> np.ndarray:
    """One that is open in part is refused: its calls would be spread over the closed part too."""
    share = open_share(given, kind, clock, length)
    if (share % 1).any():
        raise TableError(
            f"--open cuts intervals of {length / MINUTE:g} min, which would be understaffed: "
            f"choose {fitting_interval(given, kind)}min with --interval, or --resample for counts"
        )
    return share > 0


def in_dates(options: ReadOptions, kind: Kind, clock: np.ndarray) -> np.ndarray:
    """Which moments lie from `--since` to `--until`, both days included."""
    kept = np.ones(clock.shape, bool)
    for flag, given, sign in (("--since", options.since, 1), ("--until", options.until, -1)):
        if given is None:
            continue
        try:
            day = dt.date.fromisoformat(text := str(given).removesuffix(" 00:00:00"))
        except ValueError:
            raise TableError(f"{flag} takes a date like 2027-03-01, not {quoted(text)}") from None
        if kind != "dates":
            raise TableError(f"{flag} needs dates, and the file has none")
        kept &= sign * (clock // DAY - (day - dt.date(1970, 1, 1)).days) >= 0
    if not kept.any():
        first, last = (np.datetime64(int(x // DAY), "D") for x in (clock.min(), clock.max()))
        raise TableError(f"--since and --until leave no row: the file runs from {first} to {last}")
    return kept
