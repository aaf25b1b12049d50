"""The classes that the caller named, and the rows that belong to each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import TableError, listed, quoted
from .._limits import MAX_CLASSES, check_limit
from .._options import ReadOptions, assignments
from ..layout._table import Table
from ..spelling._names import key, strict_key

_DEMAND_COLUMNS = ("start", "interval_s", "handle_time")
_RESULT_COLUMNS = (*_DEMAND_COLUMNS, "servers", "rostered", "occupancy", "prob_wait", "status")
_RESULT_SUFFIXES = ("mean_wait_s", "mean_queue", "queue_p95", "service_level")


def check_classes(classes: Sequence[str]) -> tuple[str, ...]:
    """Refuse names that could not be told apart as columns of a result."""
    if isinstance(classes, str) or not classes or not all(map(key, classes)):
        raise TableError("--classes needs a name for each class, most urgent first")
    check_limit("--classes", len(classes), MAX_CLASSES, "classes")
    columns = [*_RESULT_COLUMNS, *(f"{c}_{end}" for c in classes for end in _RESULT_SUFFIXES)]
    taken = {key(column): f"the result's column {quoted(column)}" for column in columns}
    for name in classes:
        if clash := taken.get(strict_key(name)):
            raise TableError(f"--classes: {quoted(name)} cannot be told from {clash}")
        taken[strict_key(name)] = f"the class {quoted(name)}"
    return tuple(classes)


class Members(NamedTuple):
    """The names that the file uses, and the class that `--group` puts each of them in."""

    names: list[str]
    classes: np.ndarray

    @classmethod
    def of(cls, classes: Sequence[str], options: ReadOptions) -> "Members":
        groups: dict[str, list[str]] = {}
        for name, values in assignments("--group", options.group):
            if key(name) not in map(key, classes):
                raise TableError(f"--group {quoted(name)} is not in --classes {listed(classes)}")
            groups.setdefault(key(name), []).extend(values)
        pairs = [(x, k) for k, name in enumerate(classes) for x in groups.get(key(name), [name])]
        names = [name for name, _ in pairs]
        if len(set(map(strict_key, names))) < len(names) or not all(names):
            raise TableError(f"--group: each of {listed(names)} must be a name, in one class alone")
        return cls(names, np.array([k for _, k in pairs]))


def select_classes(table: Table, members: Members) -> tuple[Table, np.ndarray]:
    """The rows of these classes, and each row's index in the members (0 where no column tells)."""
    column = table.get("class")
    if column is None:
        return table, np.zeros(len(table), int)
    if table.all("arrivals"):
        column.refuse(column.empty, "is empty; each row needs a class")
    found = column.labels
    labels = dict.fromkeys(found, -1)
    for form in (strict_key, key):  # loosely only for a name that the file does not spell so
        left = {form(x): k for k, x in enumerate(members.names) if k not in labels.values()}
        labels = {text: k if k >= 0 else left.get(form(text), -1) for text, k in labels.items()}
    present = members.classes[[k for k in labels.values() if k >= 0]]
    if absent := [x for x, k in zip(*members, strict=True) if k not in present]:
        remedy = "--classes, or --class-column none" if len(members.names) == 1 else "--classes"
        raise TableError(
            f"{table.source}, column {quoted(column.header)}: no row has the class "
            f"{listed(absent)} ({remedy}); the column holds {listed(labels)}"
        )
    member, blank = column.text.replace_strict(labels, default=-1).to_numpy(), column.empty
    others = listed(label for label, k in labels.items() if k < 0)
    table = table.with_starts_filled(member < 0).without(blank, "that have no class", warn=True)
    why = f"of classes that are not in --classes: {others}"
    return table.without(member[~blank] < 0, why, warn=True), member[member >= 0]
