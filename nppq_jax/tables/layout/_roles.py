"""The role of each column in a header, and with it the layout of the table."""

import shlex
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from .._errors import TableError, listed, quoted
from .._options import ROLES, conditions, is_number, roles_given
from ..spelling._dates import looks_like_day
from ..spelling._durations import split_rate
from ..spelling._names import header_words, key
from ..spelling._times import looks_like_time
from ._claims import FLAGS, Claims
from ._duration_roles import claim_durations
from ._filters import claim_filters
from ._start_roles import claim_start, report_unused_times
from ._vocabulary import TIERS, WORDS, spellings, without_class


@dataclass(frozen=True)
class Layout:
    """A header that ends at index `last_row` of the sheet.

    In a matrix the counts have the roles `cell 0`, `cell 1`, ..., and `across` says whether
    their headers give the `time` or the `date`.
    """

    claims: Claims
    last_row: int
    name: str
    across: str | None = None

    @property
    def names_its_start(self) -> bool:
        return self.across is None and bool(self.claims.roles.keys() & {"time", "date"})

    @property
    def has_times_of_day(self) -> bool:
        kinds = self.claims.kind("time"), self.claims.kind("date")
        return bool(self.across or "instant" in kinds or kinds[0] in ("clock", "number"))


def layout_of(claims: Claims, last_row: int) -> Layout:
    roles, options = claims.roles, claims.vocabulary.options
    _claim_named(claims)
    wide = not roles.keys() & {"class", "arrivals"} and _claim_classes(claims)
    if not wide and options.class_column != "none":
        _claim_class_column(claims)
    if not (across := None if wide or "arrivals" in roles else _claim_matrix(claims)):
        claim_start(claims)
    start = roles.get("time", roles.get("date"))
    irregular = start is not None and not claims.contents[start].on_a_grid
    irregular |= options.arrivals_column == "none"
    if not wide and not across and options.arrivals_column != "none":
        ones = {i for i, x in enumerate(claims.contents) if set(x.texts) == {"1"}}
        claims.claim_usual("arrivals", lambda i: not (irregular and i in ones))  # as a log may have
    counted = wide or across or "arrivals" in roles
    for role in ("answered", "abandoned"):
        claims.claim_usual(role, claims.of_kind("number") if counted else lambda i: True)
    if last_row < 0 and not counted:
        counted = _claim_in_order(claims, irregular)
        wide = counted and "class" not in roles
    if not counted and not irregular and claims.kind("answered") == "number":
        # Some reports give only how many calls were answered, and how many were abandoned.
        counted, roles["arrivals"] = True, roles["answered"]
        if "abandoned" in roles:
            roles["more_arrivals"] = roles["abandoned"]
        else:
            claims.warn(roles["answered"], "gives the arrivals, without those who abandoned")
    if not counted:
        claims.claim_usual("outcome", claims.of_kind("text"))
    claim_durations(claims, wide=wide, is_log=not counted)
    if options.servers is None:
        claims.claim_usual("servers")
    if wide and start is None:
        claims.claim("time", claims.free(lambda i: i == 0 and claims.contents[i].counts_the_rows))
    if not wide and claims.vocabulary.classes:
        _check_classes_can_be_told(claims, across, irregular)
    claim_filters(claims)
    if not counted:
        _refuse_events(claims)
    report_unused_times(claims, is_log=not counted)
    name = "matrix" if across else "wide table" if wide else "long table" if counted else "log"
    return Layout(claims, last_row, name, across)


def _claim_given(claims: Claims) -> None:
    order = ["", *map(key, claims.vocabulary.classes)]
    given = [(key(of), role, x) for (of, role), x in roles_given(claims.vocabulary.options.role)]
    if (stray := [of for of, *_ in given if of not in order]) and claims.vocabulary.classes:
        raise TableError(f"--role names the class {quoted(stray[0])}, which --classes does not")
    for k, of in enumerate(order):
        for n, (_, role, column) in enumerate(x for x in given if x[0] == of):
            own = ROLES[role] + (f" {k - 1}" if of else f" {n}" * (role == "ignore"))
            if not claims.claim(own, claims.names(column)):
                raise claims.missing(f"no column {quoted(column)} for --role")
            claims.given.add(own)
    if 0 < sum(role.startswith("handle_time ") for role in claims.roles) < len(order) - 1:
        raise TableError("--role must give each class its handle time, or none")


def _claim_named(claims: Claims) -> None:
    _claim_given(claims)
    for role, name in claims.vocabulary.named.items():
        if name is None or (role in ("class", "arrivals") and name == "none"):
            continue
        if role in ("handle_time", "servers") and is_number(name):
            continue
        if claims.claim(role, claims.named(name, claims.free())):
            continue
        date, _, time = name.partition(",")
        if role in ("handle_time", "servers") or (
            role == "time"
            and claims.claim("date", claims.named(date, claims.free()))
            and claims.claim("time", claims.named(time, claims.free()))
        ):
            continue
        raise claims.missing(f"no column {quoted(name)} for {FLAGS[role]}")


def _claim_classes(claims: Claims) -> bool:
    """A column of counts for every class, or for none. Exact names come before looser ones."""
    classes = {f"arrivals {k}": name for k, name in enumerate(claims.vocabulary.classes)}
    tiers = [*TIERS["arrivals"], WORDS["count"] - WORDS["total"]]

    def counts(name: str, tier: frozenset[str]) -> list[int]:
        rests = {i: without_class(claims.header[i], name) for i in claims.free()}
        return [i for i, rest in rests.items() if rest and tier & spellings(rest)]

    def as_a_rate(name: str) -> list[int]:
        return claims.free(lambda i: key(split_rate(claims.header[i])[0]) == key(name))

    for find in (
        lambda name: claims.free(lambda i: claims.header[i] == name),
        lambda name: claims.free(lambda i: claims.header[i] and key(claims.header[i]) == key(name)),
        lambda name: next(filter(None, (counts(name, tier) for tier in tiers)), []),
        lambda name: as_a_rate(name) or claims.named(name, claims.free()),
    ):
        for role, name in classes.items():
            if role not in claims.roles:
                claims.claim(role, find(name))
    found = {role: claims.roles.pop(role) for role in classes if role in claims.roles}
    if complete := bool(classes) and len(found) == len(classes):
        claims.roles.update(found)  # in the order of the classes
    return complete


def _claim_class_column(claims: Claims) -> None:
    names = set(map(key, claims.vocabulary.classes))
    filters = {key(x.name) for _, terms in conditions(claims.vocabulary.options) for x in terms}

    def names_a_class(i: int) -> bool:
        return any(key(text) in names for text in claims.contents[i].texts)

    if not claims.claim_usual("class", names_a_class):
        texts = claims.free(lambda i: claims.contents[i].kind == "text" and names_a_class(i))
        if not claims.claim("class", texts):
            claims.claim_usual("class", lambda i: key(claims.header[i]) not in filters)


def _claim_matrix(claims: Claims) -> str | None:
    """Whether the headers give the `time` or the `date`, if the table is a matrix."""
    across, down, cells = "time", "date", claims.free(lambda i: looks_like_time(claims.header[i]))
    # Fewer, or scattered, are the start and the handle time in a row of data.
    if len(cells) < 2 or cells[1] > cells[0] + 1:
        across, down, cells = down, across, claims.free(lambda i: looks_like_day(claims.header[i]))
    if len(cells) < 2 or cells[1] > cells[0] + 1:
        return None
    for role in ("time", "date", "weekday"):
        claims.claim_usual(role)
    # The corner cell says anything or nothing.
    corner = claims.roles.pop(across, None)
    before = claims.free(lambda i: i < cells[0])
    if down not in claims.roles and (before or corner is not None):
        claims.roles[down] = before[-1] if corner is None else corner
    claims.roles.update({f"cell {n}": i for n, i in enumerate(cells)})
    return across


def _claim_in_order(claims: Claims, is_log: bool) -> bool:
    """With no header, the figures are the counts and then the handle time."""
    classes = range(len(claims.vocabulary.classes))
    counts = ["arrivals"] if "class" in claims.roles else [f"arrivals {k}" for k in classes]
    roles = [] if is_log else counts
    if claims.vocabulary.options.handle_time is None and "handle_time" not in claims.roles:
        roles = [*roles, "handle_time"]
    figures = claims.free(claims.of_kind("number", "clock"))
    if classes and roles and len(figures) != len(roles):
        raise TableError(
            f"{claims.place}: with no header, {len(roles)} column(s) of figures are needed, the "
            f"counts and then the handle time, and there are {len(figures)}; name them, "
            "as in --handle-time 'column 4' or --role 'A:arrivals=column 2'"
        )
    claims.roles.update(zip(roles, figures, strict=False) if classes else ())
    return not is_log and bool(classes)


def _check_classes_can_be_told(claims: Claims, across: str | None, irregular: bool) -> None:
    classes, roles = claims.vocabulary.classes, claims.roles
    if "class" in roles and (across or roles.keys() & {"time", "date", "arrivals"}):
        return
    joined = claims.is_spelled("time", *TIERS["joined"])
    if len(classes) == 1 and (across or irregular or joined or "arrivals" in roles):
        return
    if across:
        raise TableError(
            f"{claims.place}: a matrix of days and intervals holds one class, unless a column "
            "names the class of each row (--class-column)"
        )
    present = {spelling for text in claims.header for spelling in spellings(text)}
    absent = [name for name in classes if key(name) not in present] or classes
    raise claims.missing(
        f"no column for the class {listed(absent)} (--classes), and none that names the class "
        "of each row (--class-column); or give --role CLASS:arrivals=COLUMN, or for a log "
        "--arrivals-column none"
    )


def _refuse_events(claims: Claims) -> None:
    """In a log of events, the rows of one call share a key, and the first is always of one kind."""
    rows = [row for row in claims.below if len(row) >= len(claims.header) - 1]
    filtered = [i for role, i in claims.roles.items() if role.startswith("where")]
    cells = dict(enumerate(zip_longest(*rows)))
    kinds = [i for i in cells if 1 < len(set(cells[i])) < 12 and i != claims.roles.get("class")]
    for i in claims.free(lambda i: i in cells and 3 < len(set(cells[i])) < len(rows)):
        if not WORDS["person"].isdisjoint(header_words(claims.header[i])):
            continue
        if claims.spelled(TIERS["key"][0])(i) and not filtered:
            claims.warn(i, "repeats, but each row counts as an arrival (--where)")
        for j in kinds:
            pairs = list(zip(cells[i], cells[j], strict=True))
            ((first, calls),) = Counter(dict(pairs[::-1]).values()).most_common(1)
            is_regular = calls > 0.9 * len(set(cells[i])) and len(set(pairs)) > 0.9 * len(pairs)
            is_regular &= len(set(cells[i])) < 0.7 * len(rows)
            if is_regular and first and j not in filtered and claims.contents[j].kind == "text":
                where = shlex.quote(f"{claims.header[j]}={first}")
                raise TableError(
                    f"{claims.place}: each {quoted(claims.header[i])} has several rows, as in a "
                    f"log of events; keep one for each arrival, as with --where {where}. If each "
                    f"row is a call, give --role {shlex.quote(f'ignore={claims.header[i]}')}"
                )
