"""Calendar dates in any usual spelling."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress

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
    "monday montag lundi lunes segunda segundafeira lunedi maandag",
    "tuesday dienstag mardi martes terca tercafeira martedi dinsdag",
    "wednesday weds mittwoch mercredi miercoles quarta quartafeira mercoledi woensdag",
    "thursday donnerstag jeudi jueves quinta quintafeira giovedi donderdag",
    "friday freitag vendredi viernes sexta sextafeira venerdi vrijdag",
    "saturday samstag samedi sabado sabato zaterdag",
    "sunday sonntag dimanche domingo domenica zondag",
)
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "at", "um", "a", "年", "月", "日"}
DATE_ORDERS = ("dmy", "mdy", "ymd")
_EXCEL_EPOCH = dt.date(1899, 12, 30)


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


def weekday_of(text: str | None) -> int | None:
    return _WEEKDAY.get("".join(words(text or "")))


def month_of(text: str) -> int | None:
    """From 0."""
    return _MONTH.get("".join(words(text)))


def month_name(text: str) -> str:
    """A month's number as its name, which no order of day and month can mistake."""
    number = int(text) if re.fullmatch("[0-9]{1,2}", text) else 0
    return _MONTHS[number - 1].split()[0] if 1 <= number <= 12 else text


def looks_like_day(text: str) -> bool:
    dated = not text.replace(".", "", 1).isdigit() and bool(date_readings(text))
    return dated or weekday_of(text) is not None


def date_readings(text: str) -> dict[str, dt.date]:
    """The date under each order of day, month and year in which the text is one."""
    tokens = [t for t in re.findall(r"\d+|[^\d ]+", " ".join(words(text))) if t not in _FILLERS]
    numbers = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    month = _MONTH.get(names[-1]) if names and len(numbers) == 2 else None
    weekdays = [_WEEKDAY.get(name) for name in (names if month is None else names[:-1])]
    if None in weekdays or any(len(number) > 8 for number in numbers):
        return {}
    if len(numbers) == 1 and len(numbers[0]) == 5:
        return dict.fromkeys(DATE_ORDERS, _EXCEL_EPOCH + dt.timedelta(int(numbers[0])))
    if len(numbers) == 1 and len(digits := numbers[0]) in (6, 8):
        year_first = len(digits) == 8 and digits[:2] in ("19", "20") and digits[4:6] <= "12"
        cut = 4 if year_first else 2
        numbers = [digits[:cut], digits[cut : cut + 2], digits[cut + 2 :]]
    if month is not None:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        numbers = [str(_year(year)), str(month + 1), day]
    if len(numbers) != 3:
        return {}
    readings = {}
    for order in DATE_ORDERS:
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
