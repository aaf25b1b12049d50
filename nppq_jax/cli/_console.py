"""Text for a person. Nothing from a file is ever read as markup or as a terminal escape."""

import math
import os
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Literal

from rich import box
from rich.console import Console
from rich.file_proxy import FileProxy
from rich.table import Table
from rich.text import Text

warned: set[str] = set()
_last_said = 0.0


def _plain(text: str, console: Console) -> Text:
    """Spell out what the console cannot show, or would obey."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    return Text(shown.encode(console.encoding, "backslashreplace").decode(console.encoding))


def say(text: str = "", *, style: str = "", stderr: bool = False) -> None:
    global _last_said
    console, _last_said = Console(stderr=stderr), max(_last_said, time.monotonic())
    console.print(_plain(text, console), style=style or None, soft_wrap=True)


def quiet_for(since: float) -> float:
    return time.monotonic() - max(_last_said, since)


def progress(text: str) -> None:
    """Without Rich, which would close standard output too if nobody reads this."""
    global _last_said
    _last_said = max(_last_said, time.monotonic())
    if not isinstance(sys.stderr, FileProxy):  # or else a bar is being drawn
        with suppress(OSError):
            os.write(2, f"{text}\n".encode())


def end_progress() -> None:
    """The answer follows. If that takes long, it is because a pager holds it up."""
    global _last_said
    _last_said = math.inf


def note(text: str) -> None:
    say(text, stderr=True)


def warn(text: str) -> None:
    """Once: a table's warnings are shown as it is read, and its result has them again."""
    if text not in warned:
        warned.add(text)
        say(f"Warning: {text}", style="yellow", stderr=True)


def error(text: str) -> None:
    say(f"Error: {text}", style="red", stderr=True)


def table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], *, stderr: bool = False
) -> None:
    console = Console(stderr=stderr)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, header in enumerate(headers):
        side: Literal["left", "right"] = "right" if i else "left"
        grid.add_column(_plain(header, console), justify=side, no_wrap=not i, overflow="fold")
    for row in rows:
        grid.add_row(*(_plain(cell, console) for cell in row))
    say(f"\n{title}", style="bold", stderr=stderr)
    console.print(grid)
