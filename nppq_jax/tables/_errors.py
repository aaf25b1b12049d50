"""The layer's one exception, and how a file's own text appears in a message."""

from collections.abc import Iterable

_LONGEST_QUOTE = 60
_LONGEST_LIST = 12


class TableError(ValueError):
    """A file cannot be read or written. The message says where, why and what settles it.

    Args:
        message: The text. Its control characters are spelled out.

    Examples:
        >>> try:
        ...     tables.check_output("result.txt", suffixes=[".csv"])
        ... except tables.TableError as error:
        ...     print(error)
        result.txt: the name must end in .csv
    """

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


def printable(text: str) -> str:
    """Spell out control characters, so that a file cannot send commands to a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quoted(text: str) -> str:
    return f"'{text}'" if len(text) <= _LONGEST_QUOTE else f"'{text[:_LONGEST_QUOTE]}...'"


def listed(texts: Iterable[str]) -> str:
    names = list(texts)
    shown = ", ".join(map(quoted, names[:_LONGEST_LIST]))
    return shown if len(names) <= _LONGEST_LIST else f"{shown} and more"
