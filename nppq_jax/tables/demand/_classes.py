"""The classes that the caller named, and the rows that belong to each."""

from collections.abc import Sequence

import numpy as np

from .._errors import TableError, listed, quoted
from .._limits import MAX_CLASSES, check_limit
from ..layout._table import Table
from ..spelling._names import key

_RESULT_COLUMNS = (
    "start",
    "interval_s",
    "handle_time",
    "servers",
    "rostered",
    "occupancy",
    "prob_wait",
    "status",
)
_RESULT_SUFFIXES = ("mean_wait_s", "mean_queue", "queue_p95", "service_level")


def check_classes(classes: Sequence[str]) -> tuple[str, ...]:
    """Refuse names that could not be told apart as columns of a result."""
    if isinstance(classes, str) or not classes or not all(map(key, classes)):
        raise TableError("--classes needs a name for each class, most urgent first")
    check_limit("--classes", len(classes), MAX_CLASSES, "classes")
    columns = [*_RESULT_COLUMNS, *(f"{c}_{end}" for c in classes for end in _RESULT_SUFFIXES)]
    taken = {key(column): f"the result's column {quoted(column)}" for column in columns}
    for name in classes:
        if key(name) in taken:
            raise TableError(f"--classes: {quoted(name)} cannot be told from {taken[key(name)]}")
        taken[key(name)] = f"the class {quoted(name)}"
    return tuple(classes)


def select_classes(table: Table, classes: Sequence[str]) -> tuple[Table, np.ndarray]:
    """The rows of these classes, and the index of each row's class (0 where no column tells)."""
    column = table.get("class")
    if column is None:
        return table, np.zeros(len(table), int)
    column.refuse(column.empty, "is empty; each row needs a class")
    positions = {key(name): k for k, name in enumerate(classes)}
    labels = {
        text: positions.get(key(text), -1) for text in column.text.unique(maintain_order=True)
    }
    if absent := [name for k, name in enumerate(classes) if k not in labels.values()]:
        raise TableError(
            f"{table.source}, column {quoted(column.header)}: no row has the class "
            f"{listed(absent)} (--classes); the column holds {listed(labels)}"
        )
    priority = column.text.replace_strict(labels).to_numpy()
    known = priority >= 0
    if not known.all():
        others = listed(label for label, k in labels.items() if k < 0)
        table.warn(
            f"left out {(~known).sum():,} row(s), from row {column.row(np.argmin(known))}, "
            f"of classes that are not in --classes: {others}"
        )
    return table.keep(known), priority[known]
