"""Tell rows of data from blank rows, notes, totals and the header repeated on each page."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._options import ReadOptions
from ..formats._sheet import UNSAVED
from ..spelling._dates import looks_like_day
from ..spelling._names import key
from ..spelling._times import split_date
from ._filters import filtered
from ._table import Column, Table
from ._vocabulary import TOTAL_LABEL


def data_rows(table: Table, classes: Sequence[str], options: ReadOptions) -> Table:
    """Drop the other rows. One that might be data stays, to be read or refused."""
    notes, totals = _notes(table), _totals(table, classes)
    inner = notes & (np.cumsum(~notes) > 0) & (np.cumsum(~notes[::-1])[::-1] > 0)
    if not table.all("time", "date") and inner.any():
        row = table.columns["margin"].row(np.argmax(inner))
        table.warn(f"row {row} is left out; if it is an interval with no arrivals, write 0 in it")
    table = replace(table, columns={r: c for r, c in table.columns.items() if r != "margin"})
    table = table.without(totals, "that are labelled as totals")
    table = table.without(notes[~totals], "that are blank, or notes")
    table = table.without(_headers(table), "that repeat the header")
    if table.get("date") and table.get("time"):
        # A date on a row of its own heads the rows below it.
        headings = ~table.any_cell(~c.empty for c in table.all("time", "arrivals", "class"))
        table = table.with_starts_filled(headings).without(headings, "that only head a day")
    return filtered(table, options)


def _notes(table: Table) -> np.ndarray:
    """Rows with neither figures nor a start, and comments."""
    starts, counts = table.all("time", "date"), table.all("arrivals", "cell")
    if starts and counts:
        data = table.any_cell(column.matches(rf"\d|^{UNSAVED}") for column in counts)
    else:
        data = table.any_cell(~c.empty for c in counts + table.all("class", "handle_time", "plus"))
    if not counts and not table.get("class"):  # a log of times alone
        data |= table.any_cell(column.matches(r"^\d") for column in starts)
    if not starts:  # an empty interval, with only its number
        data |= table.columns["margin"].matches(r"^\d+$")
    undecided = np.flatnonzero(~data)
    for column in starts if undecided.size else ():
        data[undecided] |= _is_start(column.take(undecided))
    return ~data | table.columns["margin"].matches(r"^#(\s|$)")


def _is_start(column: Column) -> np.ndarray:
    days = split_date(column.text)[0]
    real = [day for day in days.drop_nulls().unique() if looks_like_day(day)]
    is_day = days.is_in(real).fill_null(True).to_numpy()  # without a day, it is a time
    return ~column.empty & is_day | column.matches(r"^\d[\d\W]*$")


def _totals(table: Table, classes: Sequence[str]) -> np.ndarray:
    totals = table.any_cell(column.matches(TOTAL_LABEL) for column in table.all("time", "date"))
    names = set(map(key, classes))
    timed = table.any_cell(~column.empty for column in table.all("time", "date"))
    for column in table.all("class", "margin"):
        labels = column.text.filter(column.matches(TOTAL_LABEL)).unique()
        found = column.text.is_in([label for label in labels if key(label) not in names])
        # Beside a start only the bare word will do: `Total Care` may be a site or a queue.
        sure = ~timed | column.matches(rf"^(?i:grand )?{TOTAL_LABEL}:?$")
        totals |= found.fill_null(False).to_numpy() & sure
    return totals


def _headers(table: Table) -> np.ndarray:
    columns = [column for column in table.all("time", "date", "arrivals") if column.header]
    differs = table.any_cell(c.text.ne_missing(c.header).to_numpy() for c in columns)
    return ~differs & bool(table.all("time", "date") and columns)
