"""Find the header among a sheet's first rows, and the role of each column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, zip_longest

from ._dates import looks_like_day
from ._durations import split_unit
from ._errors import TableError, listed, quoted
from ._names import CALL_TIMES, USUAL_NAMES, bare_key, key
from ._options import ReadOptions
from ._sheet import Sheet, cell_text
from ._times import looks_like_time

_FLAGS = {
    "time": "--start-column",
    "date": "--start-column",
    "class": "--class-column",
    "arrivals": "--arrivals-column",
    "handle_time": "--handle-time",
    "servers": "--servers",
}


@dataclass(frozen=True)
class Layout:
    """`roles` gives positions in `header`, which ends at index `last_row` of the sheet.

    In a matrix the counts have the roles `cell 0`, `cell 1`, ..., and `across` says whether
    their headers give the `time` or the `date`.
    """

    header: Sequence[str]
    last_row: int
    roles: dict[str, int]
    across: str | None = None


class Vocabulary:
    """Every name that is looked for in one reading."""

    def __init__(self, classes: Sequence[str], options: ReadOptions) -> None:
        self.classes = classes
        self.options = options
        self.tiers = dict(USUAL_NAMES)
        for role in ("arrivals", "handle_time"):
            usual = frozenset().union(*USUAL_NAMES[role])
            for k, name in enumerate(map(key, classes)):
                joined = frozenset(j for word in usual for j in (name + word, word + name))
                self.tiers[f"{role} {k}"] = (joined,)
        self.named = {
            "time": options.start_column,
            "class": options.class_column,
            "arrivals": options.arrivals_column,
            "handle_time": options.handle_time,
            "servers": options.servers,
        }
        given = [*classes, *filter(None, self.named.values())]
        given += (options.start_column or "").split(",")
        self._known = {key(name) for name in given if name}
        self._known.update(*(tier for tiers in self.tiers.values() for tier in tiers))
        self.spellings = cache(_spellings)

    def is_known(self, text: str) -> bool:
        return not self._known.isdisjoint(self.spellings(text))


def _spellings(text: str) -> frozenset[str]:
    return frozenset((key(text), bare_key(text), split_unit(text)[0])) - {""}


def find_layout(sheet: Sheet, vocabulary: Vocabulary) -> Layout:
    """The reading of the first rows that explains most columns; the earliest if they tie."""
    layouts: list[Layout] = []
    failures: list[tuple[int, TableError]] = []
    for last_row, header in _possible_headers(sheet):
        known = sum(map(vocabulary.is_known, header))
        if failures and not known and layouts:
            continue
        matcher = _Matcher(f"{sheet.name}, row {last_row + sheet.first_row}", header, vocabulary)
        try:
            layouts.append(matcher.layout(last_row))
        except TableError as error:
            failures.append((known * 1000 + min(sum(map(bool, header)), 2), error))
    if layouts:
        return max(layouts, key=lambda layout: len(layout.roles))
    if failures:
        raise max(failures, key=lambda failure: failure[0])[1]
    raise TableError(f"{sheet.name}: there is nothing in the first rows")


def _possible_headers(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """Each row, and each pair of rows such as `Urgent` merged over `Calls` and `AHT`."""
    rows = [[cell_text(cell) for cell in row] for row in sheet.head]
    for index, (row, below) in enumerate(zip(rows, [*rows[1:], []], strict=False)):
        if any(row):
            yield index, row
        if sum(map(bool, row)) > 1 and any(below) and not any(re.search(r"\d", c) for c in below):
            pairs = list(zip_longest(row, below, fillvalue=""))
            merged = accumulate((top for top, _ in pairs), lambda left, top: top or left)
            yield (
                index + 1,
                [
                    f"{m} {low}".strip() if low else t
                    for m, (t, low) in zip(merged, pairs, strict=True)
                ],
            )


class _Matcher:
    """Hands out the columns of one header to roles, each column once."""

    def __init__(self, place: str, header: Sequence[str], vocabulary: Vocabulary) -> None:
        self.place = place
        self.header = header
        self.vocabulary = vocabulary
        self.roles: dict[str, int] = {}

    def layout(self, last_row: int) -> Layout:
        self._claim_named()
        wide = not self.roles.keys() & {"class", "arrivals"} and self._claim_classes()
        across = None
        if not wide:
            self._claim_usual("class")
            self._claim_usual("arrivals")
        for role in ("time", "date", "weekday", "end", "interval"):
            self._claim_usual(role)
        if not wide and "arrivals" not in self.roles:
            across = self._claim_matrix()
        if not wide:
            self._check_classes_can_be_told(across)
        if self.vocabulary.options.handle_time is None and not (
            wide and self._claim_each("handle_time")
        ):
            self._claim_usual("handle_time")
        if self.vocabulary.options.servers is None:
            self._claim_usual("servers")
        return Layout(self.header, last_row, self.roles, across)

    def _free(self) -> list[tuple[int, str]]:
        taken = set(self.roles.values())
        return [(i, name) for i, name in enumerate(self.header) if name and i not in taken]

    def _claim(self, role: str, found: list[int]) -> bool:
        if len(found) > 1 and role not in ("weekday", "end"):
            names = listed(self.header[i] for i in found)
            flag = _FLAGS.get(role) if len({self.header[i] for i in found}) > 1 else None
            remedy = f"choose one with {flag}" if flag else "rename or remove all but one"
            raise TableError(f"{self.place}: the columns {names} mean the same; {remedy}")
        if found:
            self.roles[role] = found[0]
        return bool(found)

    def _claim_name(self, role: str, name: str) -> bool:
        return any(
            self._claim(role, [i for i, text in self._free() if form(text) == wanted])
            for form, wanted in ((str, name), (key, key(name)), (bare_key, key(name)))
        )

    def _claim_usual(self, role: str) -> bool:
        if role in self.roles:
            return True
        spellings = self.vocabulary.spellings
        return any(
            self._claim(role, [i for i, text in self._free() if tier & spellings(text)])
            for tier in self.vocabulary.tiers[role]
        )

    def _claim_named(self) -> None:
        for role, name in self.vocabulary.named.items():
            # A handle time or a number of servers that names no column is a value.
            if name is None or self._claim_name(role, name) or role in ("handle_time", "servers"):
                continue
            date, _, time = name.partition(",")
            if role != "time" or not (
                self._claim_name("date", date) and self._claim_name("time", time)
            ):
                raise self._missing(f"no column {quoted(name)} for {_FLAGS[role]}")

    def _claim_classes(self) -> bool:
        before = dict(self.roles)
        for k, name in enumerate(self.vocabulary.classes):
            self._claim_name(f"arrivals {k}", name)
        if self._claim_each("arrivals"):
            return True
        self.roles = before
        return False

    def _claim_each(self, role: str) -> bool:
        """Claim a column of this role for every class, or for none."""
        roles = [f"{role} {k}" for k in range(len(self.vocabulary.classes))]
        complete = all(map(self._claim_usual, roles))
        found = {each: self.roles.pop(each) for each in roles if each in self.roles}
        if complete:
            self.roles.update(found)  # in the order of the classes
        return complete

    def _claim_matrix(self) -> str | None:
        for across, down, fits in (
            ("time", "date", looks_like_time),
            ("date", "time", looks_like_day),
        ):
            cells = [i for i, text in self._free() if fits(text)]
            if len(cells) < 2:
                continue
            # The corner cell says anything or nothing.
            corner = self.roles.pop(across, None)
            before = [i for i in range(cells[0]) if i not in self.roles.values()]
            if down not in self.roles and before:
                self.roles[down] = before[-1] if corner is None else corner
            self.roles.update({f"cell {n}": i for n, i in enumerate(cells)})
            return across
        return None

    def _check_classes_can_be_told(self, across: str | None) -> None:
        classes = self.vocabulary.classes
        timed = across or self.roles.keys() & {"time", "date"}
        if "class" in self.roles and (timed or "arrivals" in self.roles):
            return
        is_log = "time" in self.roles and bare_key(self.header[self.roles["time"]]) in CALL_TIMES
        if len(classes) == 1 and (across or is_log or self.vocabulary.options.arrivals_column):
            return
        if across:
            raise TableError(
                f"{self.place}: a matrix of days and intervals holds one class, unless a column "
                "names the class of each row (--class-column)"
            )
        present = {spelling for text in self.header for spelling in _spellings(text)}
        absent = [name for name in classes if key(name) not in present] or classes
        raise self._missing(
            f"no column for the class {listed(absent)} (--classes), and none that names the class "
            "of each row (--class-column)"
        )

    def _missing(self, what: str) -> TableError:
        return TableError(
            f"{self.place}: {what}; the columns are {listed(filter(None, self.header))}"
        )
