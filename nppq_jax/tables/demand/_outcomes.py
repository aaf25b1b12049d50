"""In a log: who hung up, and how long each call waited."""

from collections.abc import Callable

import numpy as np

from .._errors import TableError
from ..layout._contents import Contents
from ..layout._table import Column, Table
from ..layout._vocabulary import WORDS
from ..spelling._durations import SECONDS
from ..spelling._names import key
from ..timeline._moments import seconds_between
from ..timeline._starts import start_column
from ..values._numbers import NOT_AVAILABLE
from ..values._quantities import Quantities


def _labelled(column: Column, says: Callable[[str], bool]) -> np.ndarray:
    labels = [label for label in column.text.drop_nulls().unique() if says(key(label))]
    return column.text.is_in(labels).fill_null(False).to_numpy()


def _holds_moments(column: Column | None) -> bool:
    texts = [] if column is None else column.text.drop_nulls().head(50).to_list()
    return Contents(texts).kind in ("instant", "clock")


def gave_up(table: Table, handle_time: np.ndarray) -> np.ndarray:
    """By the log's own word for it, or else by the lack of an answer or of a handle time."""
    if (marks := table.get("abandoned")) is not None:
        return ~marks.empty & ~_labelled(marks, WORDS["no"].__contains__)
    if (outcome := table.get("outcome")) is not None:
        found = _labelled(outcome, lambda label: any(word in label for word in WORDS["gave_up"]))
        if found.any():
            return found
    if (answered := table.get("answered")) is not None and _holds_moments(answered):
        return answered.empty | answered.matches(NOT_AVAILABLE)
    if answered is not None:
        return answered.empty | _labelled(answered, WORDS["no"].__contains__)
    return (handle_time == 0) | (np.isnan(handle_time) & (outcome is None))


def waits(quantities: Quantities, abandoned: np.ndarray) -> np.ndarray:
    """Seconds, or NaN. Staffing does without them, so a column that cannot be read only warns."""
    table, found = quantities.table, np.full(len(abandoned), np.nan)
    sources = {"abandon_wait": abandoned, "wait": True, "answered": ~abandoned, "ended": abandoned}
    # Bare numbers share the handle time's unit.
    units = (table.reading.units.get(x.header, "") for x in table.all("handle_time", "plus"))
    scale = SECONDS.get(next(units, ""), 1.0)
    for role, rows in sources.items():
        column, wanted = table.get(role), np.isnan(found) & rows
        if column is None or not wanted.any():
            continue
        try:
            if role.endswith("wait"):
                seconds, bare = quantities.seconds(column)
                found[wanted] = np.where(bare, scale * seconds, seconds)[wanted]
            elif _holds_moments(column):
                since = start_column(table)
                found[wanted] = seconds_between(table, since, column, quantities.options)[wanted]
        except TableError as error:
            table.warnings.append(f"{error}; so the column gives no waits")
    return found
