"""Find the header among a sheet's first rows, below any titles."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from .._errors import TableError
from ..formats._sheet import Sheet, cell_text
from ._roles import Layout, Matcher
from ._vocabulary import Vocabulary


def find_layout(sheet: Sheet, vocabulary: Vocabulary) -> Layout:
    """The reading of the first rows that explains most columns; the earliest if they tie."""
    best: Layout | None = None
    failure = TableError(f"{sheet.name}: there is nothing in the first rows")
    likeness = (0, 0)  # to a header, of the row that failed: its known names, then its cells
    for last_row, header in _possible_headers(sheet):
        if best and best.names_its_start and last_row > best.last_row + 1:
            break
        place = f"{sheet.name}, row {last_row + sheet.first_row}"
        try:
            layout = Matcher(place, header, vocabulary).layout(last_row)
        except TableError as error:
            merit = (sum(map(vocabulary.is_known, header)), min(sum(map(bool, header)), 2))
            if merit > likeness:
                failure, likeness = error, merit
        else:
            best = max(best or layout, layout, key=lambda x: (x.names_its_start, len(x.roles)))
    # A row of a long table names a class too, but explains less than the header that failed.
    if best is None or (not best.names_its_start and len(best.roles) < likeness[0]):
        raise failure
    return best


def _possible_headers(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """Each row, and each pair of rows that may be one header, with the index of its last row."""
    rows = [[cell_text(cell) for cell in row] for row in sheet.head]
    for index, (row, below) in enumerate(zip_longest(rows, rows[1:], fillvalue=[""])):
        if any(row):
            yield index, row
        if sum(map(bool, row)) > 1 and any(below) and not re.search(r"\b\d", " ".join(below)):
            yield index + 1, list(_joined(row, below))


def _joined(upper: list[str], lower: list[str]) -> Iterator[str]:
    """`Urgent`, merged over `Calls` and `AHT`, gives `Urgent Calls` and `Urgent AHT`."""
    merged = ""
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        merged = top or merged
        yield f"{merged} {bottom}".strip() if bottom else top
