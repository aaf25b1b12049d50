"""What the package is working on, for a command to show while it waits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(eq=False)
class Stage:
    text: str
    parts: int
    done: int = 0


_stages: list[Stage] = []  # the outermost first


@contextmanager
def stage(text: str = "", parts: int = 0) -> Iterator[Stage]:
    """Name a stretch of work, or count its parts. It is a decorator too."""
    _stages.append(own := Stage(text, parts))
    try:
        yield own
    finally:
        _stages.remove(own)


def status() -> str:
    """The innermost stage that has a name, and how far the work inside it has come."""
    text, share = "Working", ""
    for each in _stages.copy():
        text = each.text or text
        share = f": {each.done:,} of {each.parts:,} parts done" if each.parts > 1 else ""
    return text + share
