"""Find the header among a sheet's first rows, below any titles."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from .._errors import TableError
from .._limits import HEAD_ROWS, SAMPLE_ROWS
from .._options import as_text
from .._reading import Reading
from ..formats._sheet import Sheet, cell_text
from ._claims import Claims
from ._contents import is_like
from ._roles import Layout, layout_of
from ._vocabulary import Vocabulary


def find_layout(sheet: Sheet, vocabulary: Vocabulary, reading: Reading) -> Layout:
    """The reading of the first rows that explains most columns; the earliest if they tie."""
    rows = [[cell_text(cell) for cell in row] for row in sheet.head]
    headers = list(_possible_headers(sheet, rows, as_text(vocabulary.options.header_row)))
    best: Layout | None = None
    failure = TableError(f"{sheet.name}: there is nothing in the first rows")
    likeness = (0, 0)  # to a header, of the row that failed: its known names, then its cells

    def note(claims: Claims, last_row: int) -> None:
        reading.format = sheet.format
        reading.header, reading.roles = list(claims.header), claims.roles
        reading.header_row = last_row + sheet.first_row if last_row >= 0 else None

    for last_row, header in headers:
        # Contents alone may lend roles to a title's cells, so a header needs some known names.
        further = best is not None and last_row > best.last_row + 1 and _merit(best) >= (True, 2)
        if further and best is not None and best.has_times_of_day:
            break
        place = f"{sheet.name}, row {max(last_row, 0) + sheet.first_row}"
        claims = Claims(place, header, _block_below(rows, last_row, vocabulary), vocabulary)
        merit = (sum(map(vocabulary.is_known, header)), min(sum(map(bool, header)), 2))
        try:
            layout = layout_of(claims, last_row)
        except TableError as error:
            if merit > likeness:
                failure, likeness = error, merit
                note(claims, last_row)
            continue
        widest = max(map(len, claims.below), default=0)
        if len(headers) > 1 and merit[1] < 2 and widest > len(header):
            continue  # a title
        if not further:
            best = max(best or layout, layout, key=_merit)
        elif layout.names_its_start and layout.has_times_of_day:
            best = layout  # a block of daily totals stood above the intervals
    # A row of a long table names a class too, but explains less than the header that failed.
    if best is None or (not best.names_its_start and len(best.claims.roles) < likeness[0]):
        first = next((i for i in range(len(rows)) if _is_data(rows, i)), None)
        if likeness[1] < 2 and first is not None and vocabulary.options.header_row is None:
            reading.format = sheet.format
            raise TableError(
                f"{sheet.name}, row {first + sheet.first_row}: the data start with no header above "
                "them; add the names of the columns, or give --header-row none"
            )
        raise failure
    note(best.claims, best.last_row)
    return best


def _merit(layout: Layout) -> tuple:
    claims, vocabulary = layout.claims, layout.claims.vocabulary
    known = sum(vocabulary.is_known(claims.header[i]) for i in claims.roles.values())
    width = 0 if vocabulary.classes else sum(map(bool, claims.header))
    return layout.names_its_start, known, len(claims.roles), width


def _block_below(rows: list[list[str]], last_row: int, vocabulary: Vocabulary) -> list[list[str]]:
    """The first rows of data, up to another header."""
    block: list[list[str]] = []
    for row in rows[last_row + 1 : last_row + 1 + SAMPLE_ROWS]:
        if any(re.search(r"\d", cell) for cell in row):
            block.append(row)
        elif block and row != rows[last_row] and sum(map(vocabulary.is_known, row)) > 2:
            break
    return block


def _is_data(rows: list[list[str]], index: int) -> bool:
    return any(is_like(rows[index], rows[i]) for i in (index - 1, index + 1) if 0 <= i < len(rows))


def _possible_headers(
    sheet: Sheet, rows: list[list[str]], chosen: str | None
) -> Iterator[tuple[int, list[str]]]:
    """Each row, and each pair of rows that may be one header, with the index of its last row."""
    head = rows[:HEAD_ROWS]
    if chosen == "none":
        yield -1, [f"column {i + 1}" for i in range(max(map(len, rows), default=0))]
    elif chosen is not None:
        if not 0 <= (index := int(chosen) - max(sheet.first_row, 1)) < len(head):
            raise TableError(f"{sheet.name}: --header-row must be among the first {len(head)} rows")
        yield index, rows[index]
        if index and sum(map(bool, rows[index - 1])) > 1:
            yield index, list(_joined(rows[index - 1], rows[index]))
    else:
        for index, (row, below) in enumerate(zip(head, [*rows[1:], [""]], strict=False)):
            if any(row) and not _is_data(rows, index):
                yield index, row
                has_only_names = any(below) and not re.search(r"\b\d", " ".join(below))
                if sum(map(bool, row)) > 1 and has_only_names:
                    yield index + 1, list(_joined(row, below))


def _joined(upper: list[str], lower: list[str]) -> Iterator[str]:
    """`Urgent`, merged over `Calls` and `AHT`, gives `Urgent Calls` and `Urgent AHT`."""
    merged = ""
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        merged = top or merged
        yield f"{merged} {bottom}".strip() if bottom else top
