"""What a caller can say about a file that the file does not say itself."""

from dataclasses import dataclass, fields
from datetime import timedelta
from numbers import Real
from typing import Any, get_args

from ._errors import TableError, quoted


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field mirrors the command-line flag of the same name, and takes its text or a number.

    Args:
        handle_time: A column's name, or one value such as ``180`` or ``3min``.
        servers: A column's name, or one number.
        interval: The length of an interval, such as ``30min``. A number is seconds.
        sheet: A workbook's sheet, by name or by position from 1.
        start_column: The column of start times, or ``Date,Time`` for a pair.
        class_column: The column that names the class in a long table or a log.
        arrivals_column: The column of counts in a long table.
        date_order: ``dmy``, ``mdy`` or ``ymd``.
        decimal: ``point`` or ``comma``.
        handle_time_unit: ``ms``, ``s``, ``min``, ``h``, ``d``, ``mm:ss`` or ``h:mm``.
        encoding: A text encoding, such as ``cp1250``.
        separator: One character, or ``tab``, ``comma``, ``semicolon``, ``pipe`` or ``space``.
        timezone: The IANA name of the zone whose clock the file follows.
        sum_repeats: Add up rows for the same interval instead of refusing them.

    Raises:
        TableError: If a value has the wrong type, or `date_order` or `decimal` is unknown.

    Examples:
        >>> from nppq_jax import tables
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

    def __post_init__(self) -> None:
        for option in fields(self):
            value, flag = getattr(self, option.name), f"--{option.name.replace('_', '-')}"
            if option.type is not bool and not isinstance(value, _plain_types(option.type)):
                raise TableError(f"{flag} cannot take {value!r:.60}")
        _check_choice("--date-order", self.date_order, ("dmy", "mdy", "ymd"))
        _check_choice("--decimal", self.decimal, ("point", "comma"))


def _plain_types(annotation: Any) -> tuple[type, ...]:
    return tuple(Real if kind in (int, float) else kind for kind in get_args(annotation))


def as_text(value: str | float | timedelta | None) -> str | None:
    """An option's value as it would be typed."""
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s"
    return (
        value if value is None or isinstance(value, str) else str(float(value)).removesuffix(".0")
    )


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise TableError(f"{flag} takes {' or '.join(choices)}, not {quoted(value)}")


NO_OPTIONS = ReadOptions()
