"""Lengths of time, as typed in an option or named in a header."""

import math
import re

from ._names import header_words, key, words

_UNIT_NAMES = {
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s ss sec secs second seconds sek sekunden secondes seg segundos",
    "min": "m mn min mins minute minutes minuten minuto minutos minuti",
    "h": "h hr hrs hour hours std stunde stunden heure heures hora horas",
    "d": "d day days dia jour tag",
    "mm:ss": "mmss mss minsec",
    "h:mm": "hmm hhmm",
    "h:mm:ss": "hmmss hhmmss hms",
}
UNITS = {name: unit for unit, names in _UNIT_NAMES.items() for name in names.split()}
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_PART = re.compile(rf"({_NUMBER})\s*([a-z]+)\.?\s*")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d*):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d+))?")
_RATE = re.compile(
    r"(?i)(?:(?<![a-z])(?:per|por|par|pro|je)[ _]|/ ?|(?<=[a-z])(?-i:Per))(?P<many>\d{1,4})?[ _]?"
    r"(?P<unit>[a-z]+)|(?P<hourly>hourly|stündlich|horaire)"
)


class AmbiguousDuration(ValueError):
    """`3:05` is three minutes or three hours."""


def parse_duration(text: str) -> float:
    """Read a length of time as seconds. A bare number is seconds.

    Args:
        text: A number, numbers with units, or a clock's `h:mm:ss`.

    Returns:
        Seconds, finite and at least 0.

    Raises:
        ValueError: If the text is not a length of time, or could be two (`3:05`).

    Examples:
        >>> [parse_duration(text) for text in ("90", "10min", "1h30min", "0:03:05")]
        [90.0, 600.0, 5400.0, 185.0]
    """
    return to_seconds(text, None)


def to_seconds(text: str, unit: str | None) -> float:
    """As `parse_duration`, with the unit of text that has none."""
    plain = text.strip().lower()
    seconds = math.nan
    if re.fullmatch(_NUMBER, plain):
        seconds = float(plain) * SECONDS.get(unit or "s", 1.0)
    elif clock := _CLOCK.fullmatch(plain):
        days, first, second, third, fraction = clock.groups()
        if not first:  # :48
            first, unit = "0", "mm:ss"
        if third is None and unit is None and fraction is None:
            remedy = f"write {first}min{second}s or {first}h{second}min"
            raise AmbiguousDuration(f"{text!r} could be minutes or hours; {remedy}")
        if third is None and unit in ("h", "h:mm") and fraction is None:
            third = "0"
        parts = ("0", first, second) if third is None else (first, second, third)
        seconds = float(days or 0) * 86400 + float(parts[0]) * 3600 + float(parts[1]) * 60
        seconds += float(f"{parts[2]}.{fraction or 0}")
    else:
        plain = plain.removeprefix("pt")  # ISO 8601
        plain = re.sub(r"(?<=\dh)([0-5]\d)$", r"\1min", plain)  # 7h30
        terms = _PART.findall(plain) if len(plain) < 100 else []
        if terms and not _PART.sub("", plain):
            seconds = sum(float(n) * SECONDS.get(UNITS.get(u, ""), math.nan) for n, u in terms)
    if not math.isfinite(seconds):
        raise ValueError(f"{text!r} is not a length of time such as 90s, 10min, 1h30min or 0:03:05")
    return seconds


def split_unit(header: str) -> tuple[str, str | None]:
    """A header without its unit, and the unit: `AHT (mm:ss)`, `aht_in_min`."""
    parts = header_words(header)
    for length in (3, 2, 1):
        name, unit = parts[:-length], UNITS.get("".join(parts[-length:]))
        if name and unit:
            return " ".join(name[:-1] if name[-1] in ("in", "en", "em") else name), unit
    remarks = re.findall(r"[(\[](.*?)[)\]]", header)
    units = (UNITS.get(word) for remark in remarks for word in (key(remark), *words(remark)))
    return header, next(filter(None, units), None)


def split_rate(header: str) -> tuple[str, float | None]:
    """A header without its rate, and the seconds that its counts are for: `Calls per hour`."""
    for found in _RATE.finditer(header):
        if (unit := "h" if found["hourly"] else UNITS.get(found["unit"].lower())) in SECONDS:
            rest = header[: found.start()] + header[found.end() :]
            return rest, SECONDS[unit] * (int(found["many"] or 0) or 1)
    return header, None
