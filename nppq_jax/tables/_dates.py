"""Calendar dates in any usual spelling, and the order of their numbers."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ._column import Column, Table
from ._errors import TableError
from ._names import words

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday montag lundi lunes lunedi maandag",
    "tuesday dienstag mardi martes martedi dinsdag",
    "wednesday weds mittwoch mercredi miercoles mercoledi woensdag",
    "thursday donnerstag jeudi jueves giovedi donderdag",
    "friday freitag vendredi viernes venerdi vrijdag",
    "saturday samstag samedi sabado sabato zaterdag",
    "sunday sonntag dimanche domingo domenica zondag",
)
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "at", "um", "a", "年", "月", "日"}
_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = dt.date(1970, 1, 1)
_EXCEL_EPOCH = dt.date(1899, 12, 30)
FIRST_MONDAY = 4  # days after the epoch: where a week without dates is laid


def _abbreviations(names: Iterable[str], shortest: int) -> dict[str, int]:
    """Each beginning of a name that fits only one month, or only one weekday."""
    meanings: dict[str, set[int]] = {}
    for index, spellings in enumerate(names):
        for name in spellings.split():
            for length in range(shortest, len(name) + 1):
                meanings.setdefault(name[:length], set()).add(index)
    return {short: min(found) for short, found in meanings.items() if len(found) == 1}


_MONTH = _abbreviations(_MONTHS, 3)
_WEEKDAY = _abbreviations(_WEEKDAYS, 2) | {"do": 3}


def _weekday(text: str | None) -> int | None:
    return _WEEKDAY.get("".join(words(text or "")))


def looks_like_day(text: str) -> bool:
    dated = not text.replace(".", "", 1).isdigit() and bool(_readings(text))
    return dated or _weekday(text) is not None


def _readings(text: str) -> dict[str, dt.date]:
    """The date under each order of day, month and year in which the text is one."""
    tokens = [t for t in re.findall(r"\d+|[^\d ]+", " ".join(words(text))) if t not in _FILLERS]
    numbers = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    month = _MONTH.get(names[-1]) if names and len(numbers) == 2 else None
    weekdays = [_WEEKDAY.get(name) for name in (names if month is None else names[:-1])]
    if None in weekdays or any(len(number) > 8 for number in numbers):
        return {}
    if len(numbers) == 1 and len(numbers[0]) == 5:
        return dict.fromkeys(_ORDERS, _EXCEL_EPOCH + dt.timedelta(int(numbers[0])))
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if month is not None:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        numbers = [str(_year(year)), str(month + 1), day]
    if len(numbers) != 3:
        return {}
    readings = {}
    for order in _ORDERS:
        part = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        with suppress(ValueError):
            date = dt.date(_year(part["y"]), int(part["m"]), int(part["d"]))
            if 1900 < date.year < 2200:
                readings[order] = date
    if weekdays:  # a weekday settles the order, but a wrong one does not spoil the date
        return {o: d for o, d in readings.items() if d.weekday() == weekdays[0]} or readings
    return readings


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) != 2 else year + (2000 if year < 70 else 1900)


def read_days(table: Table, column: Column, order: str | None) -> tuple[np.ndarray, bool]:
    """Days since the epoch, and whether they are real dates rather than weekdays alone."""
    texts = column.text.drop_nulls().unique(maintain_order=True).to_list()
    if not column.empty.any() and all(_weekday(text) is not None for text in texts):
        return column.text.replace_strict(_week(texts)).to_numpy(), False
    readings = {}
    for text in texts:
        readings[text] = _readings(text)
        if not readings[text]:
            column.refuse(column.text == text, "is not a date with a day, a month and a year")
    column.refuse(column.empty, "has no date")
    order = order or _settle_order(table, column, readings)
    for text, dates in readings.items():
        if order not in dates:
            cause = f"is not a date in the order {order} (--date-order) of the other rows"
            column.refuse(column.text == text, cause)
    days = {text: (dates[order] - _EPOCH).days for text, dates in readings.items()}
    return column.text.replace_strict(days).to_numpy(), True


def _week(texts: list[str]) -> dict[str, int]:
    """Weekdays in order run on from the first, as Sunday to Saturday do. Others start on Monday."""
    days = [_weekday(text) or 0 for text in texts]
    onward = [days[0] + (day - days[0]) % 7 for day in days]
    chosen = onward if onward == sorted(onward) else days
    return {text: FIRST_MONDAY + day for text, day in zip(texts, chosen, strict=True)}


def _settle_order(table: Table, column: Column, readings: dict[str, dict[str, dt.date]]) -> str:
    fits = {order: sum(order in dates for dates in readings.values()) for order in _ORDERS}
    orders = [order for order in _ORDERS if fits[order] == max(fits.values())]
    if fits[orders[0]] < len(readings):
        return orders[0]  # the caller blames the dates that do not fit
    calendars = {order: [dates[order] for dates in readings.values()] for order in orders}
    if all(calendar == calendars[orders[0]] for calendar in calendars.values()):
        return orders[0]

    if (weekdays := table.get("weekday")) is not None:
        named = dict(zip(column.text, weekdays.text, strict=True))
        stated = [_weekday(named[text]) for text in readings]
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
    raise TableError(
        column.describe(first, f"may be {choices}; nothing else in the file says which")
    )


def _runs_daily(dates: list[dt.date]) -> bool:
    """Whether the dates follow on, but for long weekends. The wrong order leaps by months."""
    steps = [(later - earlier).days for earlier, later in pairwise(sorted(set(dates)))]
    return bool(steps) and max(steps) <= 7
