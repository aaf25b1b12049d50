"""The columns of one header, handed out to roles, each column once."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from .._errors import TableError, listed, quoted
from ..spelling._names import bare_key, key
from ._contents import Contents
from ._vocabulary import TIERS, Vocabulary, spellings

FLAGS = {
    "time": "--start-column",
    "date": "--start-column",
    "class": "--class-column",
    "arrivals": "--arrivals-column",
    "handle_time": "--handle-time",
    "servers": "--servers",
}


class Claims:
    """`roles` gives positions in `header`. A role that a class has to itself is `arrivals 0`."""

    def __init__(
        self, place: str, header: Sequence[str], below: Sequence[Sequence[str]], words: Vocabulary
    ) -> None:
        self.place, self.header, self.below, self.vocabulary = place, header, below, words
        self.roles: dict[str, int] = {}
        self.given: set[str] = set()  # the roles that `--role` settles
        self.warnings: list[str] = []

    @cached_property
    def contents(self) -> list[Contents]:
        return [
            Contents([row[i] for row in self.below if i < len(row) and row[i]])
            for i in range(len(self.header))
        ]

    def free(self, fits: Callable[[int], object] = lambda i: True) -> list[int]:
        taken = set(self.roles.values())
        return [i for i in range(len(self.header)) if i not in taken and fits(i)]

    def of_kind(self, *kinds: str) -> Callable[[int], bool]:
        return lambda i: self.contents[i].kind in kinds

    def kind(self, role: str) -> str | None:
        return self.contents[self.roles[role]].kind if role in self.roles else None

    def claim(self, role: str, found: Iterable[int]) -> bool:
        """A tie is refused for a role that has an option to settle it."""
        if role in self.given:
            return True
        found = list(found)
        if len(found) > 1 and (flag := FLAGS.get(role.split()[0])):
            names = [self.header[i] for i in found]
            remedy = f"choose one with {flag}"
            if len(set(names)) == 1 or " " in role:
                remedy = "say which to use with --role, or rename all but one"
            raise TableError(f"{self.place}: the columns {listed(names)} mean the same; {remedy}")
        if found:
            self.roles[role] = found[0]
        return bool(found)

    def named(self, name: str, among: Iterable[int]) -> list[int]:
        """The columns of a name that the caller gave: exactly, or else more and more loosely."""
        among, name = [i for i in among if self.header[i]], name.strip()
        forms = (str, name), (key, key(name)), (bare_key, key(name)), (str, f"column {name}")
        for form, wanted in forms:
            if found := [i for i in among if form(self.header[i]) == wanted]:
                return found
        return []

    def names(self, name: str) -> list[int]:
        return self.named(name, range(len(self.header)))

    def claim_usual(
        self, role: str, fits: Callable[[int], object] = lambda i: True, names: str | None = None
    ) -> bool:
        """By the vocabulary's names for the role, or for `names`."""
        tiers = (self.free(self.spelled(tier)) for tier in TIERS[names or role])
        return role in self.roles or any(self.claim(role, filter(fits, found)) for found in tiers)

    def spelled(self, tier: frozenset[str]) -> Callable[[int], bool]:
        return lambda i: not tier.isdisjoint(spellings(self.header[i]))

    def is_spelled(self, role: str, *tiers: frozenset[str]) -> bool:
        return role in self.roles and any(self.spelled(tier)(self.roles[role]) for tier in tiers)

    def claim_formula(self, formula: str) -> bool:
        """`Talk+Wrap`, `Ended-Answered` or `Total/Calls`, where a name may itself hold a sign."""
        pieces, terms, first = re.split(r"([-+/])", f"+{formula[:500]}")[1:], {}, 0
        while first < len(pieces):
            for last in range(len(pieces), first, -2):
                name = "".join(pieces[first + 1 : last])
                if key(name).isalnum() and (found := self.names(name)):
                    break
            else:
                return False
            operation = {"+": "plus", "-": "minus", "/": "over"}[pieces[first]]
            terms[f"{operation} {first}"], first = found[0], last
        self.roles.update(terms)
        return True

    def missing(self, what: str) -> TableError:
        names = listed(filter(None, self.header))
        return TableError(f"{self.place}: {what}; the columns are {names}")

    def warn(self, position: int, cause: str) -> None:
        self.warnings.append(f"the column {quoted(self.header[position])} {cause}")
