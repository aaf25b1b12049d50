"""A shift's breaks, from cells such as `2h 4h-5h 6h` and `15min 30min 15min`."""

import re

import numpy as np

from ..layout._table import Column, Table
from ..spelling._durations import split_unit, to_seconds

_MOST_BREAKS = 12


def unit_of(column: Column) -> str:
    """In a table of shifts, a bare number is hours."""
    unit = split_unit(column.header)[1] or "h"
    return "h" if unit.startswith("h") else unit


def _items(text: str, as_one: bool) -> list[str]:
    """`4h 30min` is one time, unless two are wanted."""
    text = re.sub(r"\s*-\s*", "-", re.sub(r"(?<=\d),(?=\d)", ".", text.lower()))
    if as_one:
        text = re.sub(r"(\d ?h[a-z]*) (?=\d+ ?m)", r"\1", text)
    return list(filter(None, re.split(r"[\s,;]+(?=\d)", text.strip(" ,;"))))


def _windows(column: Column | None, row: int, wanted: int | None = None) -> list[list[float]]:
    if column is None or column.empty[row]:
        return []
    unit, text = unit_of(column), column.text[row]
    items = _items(text, as_one=len(_items(text, False)) != wanted)
    try:
        windows = [[round(to_seconds(x, unit)) for x in item.split("-", 1)] for item in items]
    except ValueError:
        windows = []
    if not 0 < len(windows) <= _MOST_BREAKS:
        column.refuse(np.arange(len(column)) == row, "is not a length of time, as in 4h or 3h-5h")
    return [[window[0], window[-1]] for window in windows]


def read_breaks(table: Table, at: np.ndarray, until: np.ndarray) -> np.ndarray:
    """`[3, row, break]`: the earliest start, the latest and the length, or NaN if one is not given.

    `at` and `until` are the first break's times since the start, if the clock gives them.
    """
    numbers = ["", *(f" {n}" for n in range(2, _MOST_BREAKS + 1) if table.get(f"break_after {n}"))]
    found = np.zeros((3, len(table), _MOST_BREAKS * len(numbers)))
    known: dict[tuple, np.ndarray] = {}
    columns = [[table.get(f"break_{x}{n}") for x in ("after", "length")] for n in numbers]
    has_breaks = table.all("break_after", "break_length") or (at > 0).any()
    for row in range(len(table) if has_breaks else 0):
        cells = *(x.text[row] for pair in columns for x in pair if x), str(at[row]), str(until[row])
        if cells not in known:
            breaks = []
            for n, (after, length) in enumerate(columns):
                starts = [[at[row]] * 2] if at[row] > 0 and not n else _windows(after, row)
                lengths = [x for x, _ in _windows(length, row, len(starts))]
                lengths = lengths or ([until[row] - at[row]] if starts and starts[0][1] else [])
                if len(starts) != len(lengths) and max(len(starts), len(lengths)) > 1:
                    cause = "needs as many lengths of break as there are breaks"
                    (length or after).refuse(np.arange(len(table)) == row, cause)  # type: ignore[union-attr]
                each = zip(starts or [[np.nan] * 2], lengths, strict=False)
                breaks += [[*window, x] for window, x in each if x != 0]
            known[cells] = np.reshape(breaks, (-1, 3)).T
        found[:, row, : known[cells].shape[1]] = known[cells]
    return found[..., : max((x.shape[1] for x in known.values()), default=1) or 1]
