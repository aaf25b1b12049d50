"""A column of dates, and the one order of day, month and year that fits them all."""

import datetime as dt
import re
from itertools import pairwise

import numpy as np

from .._errors import TableError
from .._options import ReadOptions
from ..layout._table import Column, Table
from ..layout._vocabulary import WORDS
from ..spelling._dates import DATE_ORDERS, date_readings, weekday_of
from ..spelling._names import key

FIRST_MONDAY = 4  # days after the epoch: where a week without dates is laid
_EPOCH = dt.date(1970, 1, 1)


def read_days(table: Table, column: Column, options: ReadOptions) -> tuple[np.ndarray, bool]:
    """Days since the epoch, and whether they are real dates rather than weekdays alone."""
    texts = column.labels
    if not column.empty.any() and all(weekday_of(text) is not None for text in texts):
        return column.text.replace_strict(_week(texts)).to_numpy(), False
    readings = {text: date_readings(text) for text in texts}
    if yearless := not any(readings.values()):
        year = options.year or _likely_year(table, column, texts)
        readings = {text: date_readings(f"{text} {year}") for text in texts}
    for text in texts:
        if not readings[text]:
            column.refuse(column.text == text, "is not a date with a day, a month and a year")
    column.refuse(column.empty, "has no date")
    order = options.date_order or _settle_order(table, column, readings)
    for text, dates in readings.items():
        if order not in dates:
            cause = f"is not a date in the order {order} (--date-order) of the other rows"
            column.refuse(column.text == text, cause)
    calendar = [dates[order] for dates in readings.values()]
    if yearless:  # January follows December, or precedes it in a file that runs newest first
        steps = [(b - a).days for a, b in pairwise(calendar)]
        way = -1 if sum(step % 366 > 330 for step in steps) > len(steps) / 2 else 1
        turns = (way * (a.month - b.month) > 6 for a, b in pairwise(calendar))
        years = way * np.cumsum([0, *turns])
        calendar = [_later(date, int(n)) for date, n in zip(calendar, years, strict=True)]
        if options.year is None:
            table.warn(f"the dates have no year, so the first row is taken for {year} (--year)")
    days = {text: (date - _EPOCH).days for text, date in zip(texts, calendar, strict=True)}
    return column.text.replace_strict(days).to_numpy(), True


def _likely_year(table: Table, column: Column, texts: list[str]) -> int:
    """The latest in which the dates exist, and the first falls on its stated weekday."""
    years, weekdays = range(dt.date.today().year, 1999, -1), table.get("weekday")
    first = texts[0] if texts else ""
    stated = weekday_of(weekdays.text[0] if weekdays else re.split(r"\W", first)[0])
    for year in years:
        found = [date_readings(f"{text} {year}").values() for text in texts[:400]]
        if found and all(found) and stated in (None, *(date.weekday() for date in found[0])):
            return year
    return years[0]


def _later(date: dt.date, years: int) -> dt.date:
    return dt.date(min(date.year + years, 2200), date.month, 1) + dt.timedelta(date.day - 1)


def _week(texts: list[str]) -> dict[str, int]:
    """Weekdays in order run on from the first, as Sunday to Saturday do. Others start on Monday."""
    days = [weekday_of(text) or 0 for text in texts]
    onward = [days[0] + (day - days[0]) % 7 for day in days]
    chosen = onward if onward == sorted(onward) else days
    return {text: FIRST_MONDAY + day for text, day in zip(texts, chosen, strict=True)}


def _settle_order(table: Table, column: Column, readings: dict[str, dict[str, dt.date]]) -> str:
    fits = {order: sum(order in dates for dates in readings.values()) for order in DATE_ORDERS}
    orders = [order for order in DATE_ORDERS if fits[order] == max(fits.values())]
    if fits[orders[0]] < len(readings):
        return orders[0]  # the caller blames the dates that do not fit
    calendars = {order: [dates[order] for dates in readings.values()] for order in orders}
    if all(calendar == calendars[orders[0]] for calendar in calendars.values()):
        return orders[0]

    if (weekdays := table.get("weekday")) is not None:
        named = dict(zip(column.text, weekdays.text, strict=True))
        stated = [weekday_of(named[text]) for text in readings]
        orders = [o for o in orders if [d.weekday() for d in calendars[o]] == stated] or orders
    daily = [order for order in orders if _runs_daily(calendars[order])]
    # A short year comes first only between hyphens, or where nothing else gives a run of days.
    if "ymd" in orders and len(orders) > 1 and daily != ["ymd"] and not column.matches("-").any():
        orders.remove("ymd")
    differs = [t for t, dates in readings.items() if len({dates[o] for o in orders}) > 1]
    if not differs:
        return orders[0]

    first = np.argmax((column.text == differs[0]).to_numpy())
    meaning = {o: f"{readings[differs[0]][o]:%d %B %Y}".lstrip("0") for o in orders}
    daily = [order for order in daily if order in orders]
    if len(daily) == 1:
        cause = f"is read as {meaning[daily[0]]}, so that the days follow on (--date-order)"
        table.warnings.append(column.describe(first, cause))
        return daily[0]
    choices = " or ".join(f"{meaning[order]} (--date-order {order})" for order in orders)
    cause = f"may be {choices}; nothing else in the file says which"
    raise TableError(column.describe(first, cause))


def _runs_daily(dates: list[dt.date]) -> bool:
    """Whether the dates follow on, but for long weekends. The wrong order leaps by months."""
    steps = [(later - earlier).days for earlier, later in pairwise(sorted(set(dates)))]
    return bool(steps) and max(steps) <= 7


def read_weekdays(column: Column) -> np.ndarray:
    """`[row, 7]`, from Monday: cells such as `Mon-Fri` or `Sat, Sun`. An empty one is every day."""
    sets = {text: named_weekdays(text) for text in column.labels}
    for text, days in sets.items():
        if not days:
            column.refuse(column.text == text, "does not name days as Mon-Fri or Sat, Sun do")
    return np.array([[day in sets.get(text, range(7)) for day in range(7)] for text in column.text])


def named_weekdays(text: str) -> list[int]:
    for name, days in (("all_week", range(7)), ("working_week", range(5)), ("weekend", (5, 6))):
        if key(text) in WORDS[name]:
            return list(days)
    found: list[int] = []
    plain = text.lower().replace("-feira", "")
    ranges = re.sub(r"\s*(?:-|\.\.|\b(?:to|bis|au|a)\b)\s*", "-", plain)
    for part in filter(None, re.split(r"[\s,;/+&|]+(?:and )?", ranges)):
        ends = [day for day in map(weekday_of, part.split("-")) if day is not None]
        if len(ends) != part.count("-") + 1 or len(ends) > 2:
            return []
        found += [(ends[0] + n) % 7 for n in range((ends[-1] - ends[0]) % 7 + 1)]
    return found
