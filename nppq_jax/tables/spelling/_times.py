"""Times of day, with their ranges and offsets from UTC. Results are in milliseconds."""

import re
from typing import NamedTuple

import polars as pl

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000

# Only the abbreviations that mean one thing in a call centre's export. Others need --timezone.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2}
_ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5}
_ZONES |= {"edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?:(?:[:.]|\s?h\s?)?(?P<minute>[0-5]\d)"
    r"(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?|\s?h)?(?!\d)\s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr|hrs)?\s*"
)
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(0?\d|1[0-4])(?::?([0-5]\d))?(?:\[.*\])?")
_RANGE_MARK = re.compile(r"\s*(?:-|to|bis|à|/)\s*")
_DATE_THEN_TIME = (
    r"(?i)^(?:(?<date>.*?)[T ,_]+)??"
    r"(?<time>\d{1,2}(?::\d\d.*|h(?:\d\d)?\b.*| ?[ap]\.? ?m\b.*|\.\d\d(?: ?-.*| uhr| ?[ap]m)?))$"
)
_ISO = r"^2[0-9]{3}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}"
_RESPELLINGS = (
    (r"^(?:1899-12-3[01]|1900-01-01|12/30/1899|30.12.1899)[T ]", ""),  # day zero: a time alone
    (r"( \d{1,2})\.(\d\d)\.(\d\d)$", "${1}:${2}:${3}"),  # 13.3.2026 11.00.00
    (r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)?(Z|[+-][\d:]+)?$", "${1} ${2}:${3}${4}${5}"),  # ISO, basic
    (r"(?i)^(\d{1,2}:[\d:]+(?: ?[ap]m)?),? (\d+[-/.]\d+[-/.]\d+)$", "${2} ${1}"),  # time first
)


class Time(NamedTuple):
    start: int
    length: int | None = None
    offset: int | None = None


def split_date(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The date and the time in each cell. One without a time is all date."""
    if text.str.contains(_ISO).all():  # the usual case, at a tenth of the cost
        return text.str.head(10), text.str.slice(11)
    for pattern, replacement in _RESPELLINGS:
        text = text.str.replace(pattern, replacement)
    parts = text.str.extract_groups(_DATE_THEN_TIME).struct.unnest()
    return parts["date"].zip_with(parts["time"].is_not_null(), text), parts["time"]


def looks_like_time(text: str) -> bool:
    return bool(re.match(r"(?i)\d{1,2}(:\d\d|h|\s?[ap]m)", text) and parse_time(text, False))


def _since_midnight(clock: re.Match[str], half: str | None) -> int | None:
    hour = int(clock["hour"])
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    elif half == "a":
        return None
    second = float((clock["second"] or "0").replace(",", "."))
    time = hour * HOUR + int(clock["minute"] or 0) * MINUTE + round(second * SECOND)
    return time if time < 2 * DAY else None


def _offset(text: str) -> int | None:
    if text in _ZONES:
        return _ZONES[text] * HOUR
    if match := _OFFSET.fullmatch(text.removesuffix(" utc")):
        return int(f"{match[1]}1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE)
    return None


def parse_time(text: str, minus_is_offset: bool) -> Time | None:
    text = text.lower().replace("\u2013", "-")
    clock = _CLOCK.match(text)
    if clock is None or (start := _since_midnight(clock, clock["half"])) is None:
        return None
    rest = text[clock.end() :]
    if not rest:
        return Time(start)
    offset = _offset(rest)
    if offset is not None and (minus_is_offset or not rest.startswith("-")):
        return Time(start, offset=offset)
    mark = _RANGE_MARK.match(rest)
    last = mark and _CLOCK.fullmatch(re.sub(r"^\d+[-/.]\d+[-/.]\d+[t ]", "", rest[mark.end() :]))
    if not last or (end := _since_midnight(last, last["half"])) is None:
        return None
    if last["half"] and not clock["half"]:  # 11:30-12:00 PM starts in the morning
        starts = (_since_midnight(clock, half) for half in "ap")
        start = min((s for s in starts if s is not None), key=lambda s: (end - s - 1) % DAY)
    return Time(start, length=range_length(start, end))


def range_length(start: int, end: int) -> int:
    length = (end - start - 1) % DAY + 1
    if (length + SECOND) % MINUTE == 0:  # 08:00:00-08:14:59
        return length + SECOND
    if (length + MINUTE) % (5 * MINUTE) == 0:  # 08:00-08:14
        return length + MINUTE
    return length
