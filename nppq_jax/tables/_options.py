"""What a caller can say about a file that the file does not say itself."""

import re
from dataclasses import dataclass, fields
from datetime import date, timedelta
from numbers import Real
from typing import Any, NamedTuple, get_args

from ._errors import TableError, quoted

# What `--role` takes, with the reader's own name for it.
ROLES = {"start": "time", "handled": "handle_count", "held": "hold_count"} | {
    role: role
    for role in "date end class arrivals answered abandoned handle_time wait abandon_wait outcome "  # noqa: SIM905
    "ended servers ignore".split()
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field mirrors the command-line flag of the same name, and takes its text or a number.

    Args:
        handle_time: A column's name, a formula such as `Talk+Wrap`, or a time such as `3min`.
        servers: A column's name, or one number.
        interval: The length of an interval, such as ``30min``. A number is seconds.
        sheet: A workbook's sheet, by name or by position from 1.
        start_column: The column of start times, or ``Date,Time`` for a pair.
        class_column: The column that names the class in a long table or a log.
        arrivals_column: The column of counts in a long table, or `none` for a log.
        date_order: ``dmy``, ``mdy`` or ``ymd``.
        decimal: ``point`` or ``comma``.
        handle_time_unit: ``ms``, ``s``, ``min``, ``h``, ``d``, ``mm:ss`` or ``h:mm``.
        encoding: A text encoding, such as ``cp1250``.
        separator: One character, or ``tab``, ``comma``, ``semicolon``, ``pipe`` or ``space``.
        timezone: The IANA name of the zone whose clock the file follows.
        sum_repeats: Add up rows for the same interval instead of refusing them.
        header_row: The header's row, from 1, or `none`.
        where: Keep the rows with `COLUMN=A,B`, `COLUMN!=A,B`, or such as `wait>0`. One, or several.
        group: Make one class of several, as in `urgent=P1,P2`. One, or several.
        resample: The length of the result's intervals.
        year: The year of the first date, if the dates have none.
        times_mark: `start` or `end`, of the interval.
        counts_per: The time that a count is for, such as `1h`, or `interval`.
        keep_totals: Take a row for data even if it equals the sum of others.
        role: `ROLE=COLUMN`, as in `wait=Delay`, or `CLASS:ROLE=COLUMN`. One, or several.
        drop: Leave out the rows that meet all of some conditions: `outcome=abandoned and wait<1`.
        since: The first day to keep, as a date or as in `2027-03-01`.
        until: The last day to keep.
        open: Opening hours, as in `Mon-Fri 08:00-20:00`. One, or several.
        scale: A factor on a table's arrivals, as in `110%` or 1.1.

    Raises:
        TableError: If a value has the wrong type, or `date_order` or `decimal` is unknown.

    Examples:
        >>> tables.ReadOptions(handle_time="3min", servers=30).servers
        30
    """

    handle_time: str | float | timedelta | None = None
    servers: str | float | None = None
    interval: str | float | timedelta | None = None
    sheet: str | int | None = None
    start_column: str | None = None
    class_column: str | None = None
    arrivals_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    handle_time_unit: str | None = None
    encoding: str | None = None
    separator: str | None = None
    timezone: str | None = None
    sum_repeats: bool = False
    header_row: str | int | None = None
    where: str | list | tuple | dict | None = None
    group: str | list | tuple | dict | None = None
    resample: str | float | timedelta | None = None
    year: int | None = None
    times_mark: str | None = None
    counts_per: str | float | timedelta | None = None
    keep_totals: bool = False
    role: str | list | tuple | dict | None = None
    drop: str | list | tuple | None = None
    since: str | date | None = None
    until: str | date | None = None
    open: str | list | tuple | None = None
    scale: str | float | None = None

    def __post_init__(self) -> None:
        for option in fields(self):
            value, flag = getattr(self, option.name), f"--{option.name.replace('_', '-')}"
            if option.type is not bool and not isinstance(value, _plain_types(option.type)):
                raise TableError(f"{flag} cannot take {value!r:.60}")
        _check_choice("--date-order", self.date_order, ("dmy", "mdy", "ymd"))
        _check_choice("--decimal", self.decimal, ("point", "comma"))
        _check_choice("--times-mark", self.times_mark, ("start", "end"))
        if not re.fullmatch("none|0*[1-9][0-9]{0,5}", as_text(self.header_row) or "none"):
            raise TableError(f"--header-row takes a row's number or none, not {self.header_row!r}")
        if self.year is not None and self.year not in range(1901, 2200):
            raise TableError(f"--year takes a year such as 2026, not {self.year}")
        conditions(self), assignments("--group", self.group), factor_of(self.scale)
        roles_given(self.role)


def _plain_types(annotation: Any) -> tuple[type, ...]:
    return tuple(Real if kind in (int, float) else kind for kind in get_args(annotation))


def as_text(value: Any) -> str | None:
    """An option's value as it would be typed."""
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s"
    return str(float(value)).removesuffix(".0") if isinstance(value, Real) else value


def is_number(text: str) -> bool:
    """Such an option is a value, and never a column's name."""
    return bool(re.fullmatch(r"[-+]?[\d.,:]+([eE][-+]?\d+)? ?(%|s|min|h)?", text.strip()))


def assignments(flag: str, given: Any) -> list[tuple[str, list[str]]]:
    """`NAME=A,B`, several such, or a dictionary, as names with their values."""
    if isinstance(given, dict):
        lists = (x if isinstance(x, list | tuple) else [x] for x in given.values())
        return [(str(name), list(map(str, x))) for name, x in zip(given, lists, strict=True)]
    pairs = []
    for text in [given] if isinstance(given, str) else given or ():
        name, equals, values = str(text).partition("=")
        if not (name.strip() and equals):
            raise TableError(f"{flag} takes NAME=VALUE, or NAME=A,B, not {quoted(str(text))}")
        pairs.append((name.strip(), [value.strip() for value in values.split(",")]))
    return pairs


class Condition(NamedTuple):
    name: str
    sign: str
    values: list[str]


def _condition(flag: str, text: str) -> Condition:
    found = re.fullmatch(r"(?s)(.+?)([!<>]?=)(.*)", text) or re.fullmatch(r"(.+?)([<>])(.+)", text)
    if found is None or not found[1].strip():
        raise TableError(f"{flag} takes NAME=VALUE, NAME=A,B or NAME>NUMBER, not {quoted(text)}")
    return Condition(found[1].strip(), found[2], [value.strip() for value in found[3].split(",")])


def conditions(options: ReadOptions) -> list[tuple[str, list[Condition]]]:
    """Each `--where` and `--drop`, with the conditions that must all hold."""
    found = []
    for flag, given in (("--where", options.where), ("--drop", options.drop)):
        if isinstance(given, dict):
            for name, values in assignments(flag, given):
                sign = "!=" if name.endswith("!") else "="
                found.append((flag, [Condition(name.removesuffix("!"), sign, values)]))
            continue
        for text in map(str, [given] if isinstance(given, str) else given or ()):
            terms = re.split(r"(?i) and (?=(?:(?! and )[^<>=])+[<>=])", text)
            found.append((flag, [_condition(flag, term) for term in terms]))
    return found


def factor_of(scale: str | float | None) -> float:
    """`110%`, `+10%` or 1.1."""
    factor, text = 0.0, str(1 if scale is None else scale).strip().replace(",", ".")
    if found := re.fullmatch(r"([-+]?)(\d+(?:\.\d+)?) ?(%?)", text):
        factor = float(found[1] + found[2] + "e-2" * len(found[3])) + bool(found[1])
    if not 0 < factor <= 100:
        raise TableError(f"--scale takes a factor above 0 and up to 100, like 110%; not {text:.60}")
    return factor


def roles_given(given: Any) -> list[tuple[tuple[str, str], str]]:
    """Each class, or "" for all, with a role; and its column."""
    found = []
    for name, columns in assignments("--role", given):
        of, _, role = name.rpartition(":")
        role = role.strip().lower().replace("-", "_")
        _check_choice("--role", role, ("arrivals", "handle_time") if of else tuple(ROLES))
        names = columns if role == "ignore" else [",".join(columns)]
        found += [((of.strip(), role), x) for x in names]
    return found


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise TableError(f"{flag} takes {' or '.join(choices)}, not {quoted(value)}")


NO_OPTIONS = ReadOptions()
