"""The role of each column in a header, and with it the layout of the table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._errors import TableError, listed, quoted
from ..spelling._dates import looks_like_day
from ..spelling._names import bare_key, key
from ..spelling._times import looks_like_time
from ._vocabulary import CALL_TIMES, Vocabulary, spellings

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

    @property
    def names_its_start(self) -> bool:
        return self.across is None and ("time" in self.roles or "date" in self.roles)


class Matcher:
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
        return self._claim_as(role, name, str) or self._claim_as(role, key(name), key)

    def _claim_as(self, role: str, name: str, form: Callable[[str], str]) -> bool:
        return self._claim(role, [i for i, text in self._free() if form(text) == name])

    def _claim_usual(self, role: str) -> bool:
        if role in self.roles:
            return True
        return any(
            self._claim(role, [i for i, text in self._free() if tier & spellings(text)])
            for tier in self.vocabulary.tiers[role]
        )

    def _claim_named(self) -> None:
        for role, name in self.vocabulary.named.items():
            # A handle time or a number of servers that names no column is a value.
            if name is None or self._claim_name(role, name):
                continue
            if self._claim_as(role, key(name), bare_key) or role in ("handle_time", "servers"):
                continue
            date, _, time = name.partition(",")
            if role != "time" or not (
                self._claim_name("date", date) and self._claim_name("time", time)
            ):
                raise self._missing(f"no column {quoted(name)} for {_FLAGS[role]}")

    def _claim_classes(self) -> bool:
        """Claim a column of counts for each class, by its exact name before any looser one."""
        classes = {f"arrivals {k}": name for k, name in enumerate(self.vocabulary.classes)}
        for role, name in classes.items():
            self._claim_name(role, name)
        for role, name in classes.items():
            if not self._claim_usual(role):
                self._claim_as(role, key(name), bare_key)
        return self._claim_each("arrivals")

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
            # Fewer, or scattered, are the start and the handle time in a row of data.
            if len(cells) < 2 or cells[1] != cells[0] + 1:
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
        present = {spelling for text in self.header for spelling in spellings(text)}
        absent = [name for name in classes if key(name) not in present] or classes
        raise self._missing(
            f"no column for the class {listed(absent)} (--classes), and none that names the class "
            "of each row (--class-column)"
        )

    def _missing(self, what: str) -> TableError:
        return TableError(
            f"{self.place}: {what}; the columns are {listed(filter(None, self.header))}"
        )
