"""The values of options: times, shares and class names."""

from collections.abc import Sequence

import numpy as np

from .. import tables


def duration(option: str, text: str) -> float:
    try:
        return tables.parse_duration(text)
    except ValueError as error:
        raise ValueError(f"{option}: {error}") from None


def share(option: str, text: str) -> float:
    """`30%` or `0.3`."""
    figure = text.strip().removesuffix("%").strip().replace(",", ".")
    try:
        # As a decimal, so that 30% is the very number 0.3.
        value = float(f"{figure}e-2" if text.strip().endswith("%") else figure)
    except ValueError:
        value = np.nan
    if not 0 <= value <= 1:
        raise ValueError(f"{option} takes a share from 0% to 100%, such as 30%; got {text!r}")
    return value


def split_class(text: str, classes: Sequence[str]) -> tuple[int | None, str]:
    """The class that `text` starts with, if any, and the rest. A name may itself hold a colon."""
    for k in sorted(range(len(classes)), key=lambda k: -len(classes[k])):
        name = f"{classes[k]}:"
        if text.strip()[: len(name)].casefold() == name.casefold():
            return k, text.strip()[len(name) :]
    return None, text


def within(texts: Sequence[str] | None, classes: Sequence[str]) -> np.ndarray:
    """Each class's time in seconds, or NaN. A class's own overrides one for all."""
    times = np.full(len(classes), np.nan)
    parts = [split_class(text, classes) for text in texts or ()]
    for k, text in sorted(parts, key=lambda part: part[0] is not None):
        times[slice(None) if k is None else k] = duration("--within", text)
    return times
