"""What a caller can say about a file that the file does not say itself."""

from dataclasses import dataclass

from ._errors import TableError, quoted


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field mirrors the command-line flag of the same name.

    Attributes:
        handle_time: A column's name, or one value such as ``180`` or ``3min``.
        servers: A column's name, or one number.
        interval: The length of an interval, such as ``30min``.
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
    """

    handle_time: str | None = None
    servers: str | None = None
    interval: str | None = None
    sheet: str | None = None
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
        _check_choice("--date-order", self.date_order, ("dmy", "mdy", "ymd"))
        _check_choice("--decimal", self.decimal, ("point", "comma"))


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise TableError(f"{flag} takes {' or '.join(choices)}, not {quoted(value)}")


NO_OPTIONS = ReadOptions()
