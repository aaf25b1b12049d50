"""Text for a person. Nothing from a file is ever read as markup or as a terminal escape."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def _plain(text: str, style: str = "") -> Text:
    shown = (c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    return Text("".join(shown), style)


def say(text: str = "", *, style: str = "", stderr: bool = False) -> None:
    Console(stderr=stderr).print(_plain(text, style), soft_wrap=True)


def note(text: str) -> None:
    say(text, stderr=True)


def warn(text: str) -> None:
    say(f"Warning: {text}", style="yellow", stderr=True)


def error(text: str) -> None:
    say(f"Error: {text}", style="red", stderr=True)


def table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], *, stderr: bool = False
) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, header in enumerate(headers):
        grid.add_column(
            _plain(header), justify="right" if i else "left", no_wrap=not i, overflow="fold"
        )
    for row in rows:
        grid.add_row(*map(_plain, row))
    say(f"\n{title}", style="bold", stderr=stderr)
    Console(stderr=stderr).print(grid)
