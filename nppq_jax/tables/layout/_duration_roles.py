"""Which columns make up the whole time that a server is taken, and how long calls waited."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import product
from typing import get_args, get_type_hints

import numpy as np

from .._errors import quoted
from .._options import is_number
from ..spelling._durations import to_seconds
from ..spelling._names import header_words, key
from ._claims import Claims
from ._vocabulary import FIELDS, TIERS, Duration, duration_in, without_class

_STATISTICS = get_args(get_type_hints(Duration)["statistic"])


def _best(claims: Claims, what: str, name: str | None = None) -> list[int]:
    """The free columns that best give this length of time, for all classes or for one."""
    ranks = {}
    for i in claims.free(lambda i: claims.contents[i].kind not in ("instant", "date", "month")):
        header = claims.header[i] if name is None else without_class(claims.header[i], name)
        found = duration_in(header or "")
        is_words = found and found.statistic == "bare" and claims.contents[i].kind == "text"
        if found and found.what == what and not is_words:
            rank = -1 if header == "handle_time" else _STATISTICS.index(found.statistic)
            ranks[i] = rank, "all" not in header_words(header or "")
    return [i for i, rank in ranks.items() if rank == min(ranks.values())]


def _figures(claims: Claims, *columns: int) -> np.ndarray:
    """`[column, row]`: the first rows in which all are numbers or lengths of time."""
    rows = []
    for row in claims.below:
        with suppress(ValueError, IndexError):
            rows.append([to_seconds(row[i].replace(",", "."), "mm:ss") for i in columns])
    return np.reshape(rows, (-1, len(columns))).T


def claim_durations(claims: Claims, *, wide: bool, is_log: bool) -> None:
    roles = claims.roles
    if is_log:
        if "end" in roles:
            roles["ended"] = roles.pop("end")
        claims.claim("ended", claims.free(partial(_is, claims, "after_wrap")))
        claims.claim_usual("ended", claims.of_kind("instant", "clock"))
    given = claims.vocabulary.named["handle_time"]
    terms = re.split(r"[-+/]", given or "")
    _claim_counts(claims, [i for x in (given or "", *terms) for i in claims.names(x)], is_log)
    if not any(role.startswith("handle_time") for role in roles):
        if given is None:
            _claim_handle_time(claims, wide=wide, is_log=is_log)
        elif not is_number(given) and not claims.claim_formula(given) and wide:
            _claim_by_class(claims, *(partial(_named, claims, word) for word in given.split("+")))
    for what in ("wait", "abandon_wait"):
        claims.claim(what, _best(claims, what))


def _is(claims: Claims, field: str, column: int) -> bool:
    return key(claims.header[column]) in FIELDS[field]


def _named(claims: Claims, word: str, name: str) -> list[int]:
    return claims.free(lambda i: key(without_class(claims.header[i], name) or "") == key(word))


def _claim_counts(claims: Claims, given: list[int], is_log: bool) -> None:
    """A bare `Handle`, `Hold` or `ACW` counts calls, if other lengths of time are spelled out."""
    named = {i: x for i in claims.free() if (x := duration_in(claims.header[i]))}
    spelled = [i for i, x in named.items() if x.statistic != "bare" and "wait" not in x.what]
    calls = [i for role, i in claims.roles.items() if role.startswith("arrivals")]

    def is_a_count(i: int) -> bool:
        texts = claims.contents[i].texts
        if not (spelled and texts and all(map(str.isdecimal, texts))):
            return False
        if any(named[j].what == named[i].what for j in spelled):
            return True
        own, *came = _figures(claims, i, *calls)
        if not calls:
            return own.max(initial=0) < 10 and any(map(claims.of_kind("clock"), spelled))
        spread, over_calls = (np.log((own + 1) / x).std() for x in (1, np.sum(came, axis=0) + 1))
        return 0 < own.sum() < 1.2 * np.sum(came) and spread > min(0.15, over_calls)

    for what in ("handle", "hold", "wrap"):
        bare = [i for i, x in named.items() if x == (what, "bare") and i not in given]
        claims.claim(f"{what}_count", filter(is_a_count, bare))
        if not is_log:
            claims.claim_usual(f"{what}_count", claims.of_kind("number"))
    if claims.is_spelled("answered", TIERS["handle_count"][0]):
        claims.roles.setdefault("handle_count", claims.roles["answered"])


def _claim_by_class(claims: Claims, *finders: Callable[[str], list[int]]) -> bool:
    """A column for every class by the first, and any that the others find to add to it."""
    classes = claims.vocabulary.classes
    if not classes or not all(map(finders[0], classes)):
        return False
    for (k, name), (n, find) in product(enumerate(classes), enumerate(finders)):
        claims.claim(f"part {k} {n}" if n else f"handle_time {k}", find(name))
    return True


def _claim_handle_time(claims: Claims, *, wide: bool, is_log: bool) -> None:
    roles = claims.roles
    for kinds in (["handle"], ["talk", "hold", "wrap"], ["duration"]) if wide else ():
        if _claim_by_class(claims, *(partial(_best, claims, what) for what in kinds)):
            return
    if claims.claim("handle_time", _best(claims, "handle")):
        return
    if _claim_talk(claims):
        if not claims.claim("plus 2", _best(claims, "wrap")):
            claims.warn(roles["plus 0"], "gives the handle time, with no wrap-up (--handle-time)")
        return
    has_answer = is_log and claims.kind("answered") in ("instant", "clock")
    has_both_ends = has_answer and "ended" in roles
    if not has_both_ends and claims.claim("handle_time", _best(claims, "duration")):
        if has_answer:
            claims.warn(roles["handle_time"], "is the handle time, though it may include the wait")
        parts = {"minus 1": _wait_within(claims) if is_log else [], "plus 2": _best(claims, "wrap")}
        if sum(claims.claim(role, found) for role, found in parts.items()):
            claims.roles = roles = {"plus 0": roles.pop("handle_time")} | roles
    elif is_log and "ended" in roles:
        roles["plus 0"] = roles["ended"]
        if has_answer:
            roles["minus 0"] = roles["answered"]
        elif "time" in roles:
            roles["minus 0"] = roles["time"]
            if not claims.claim("minus 1", _best(claims, "wait")):
                claims.warn(roles["ended"], "gives a handle time that includes any wait")
        if not _is(claims, "after_wrap", roles["ended"]):
            claims.claim("plus 2", _best(claims, "wrap"))
    if "minus 1" in roles:
        roles["wait"] = roles["minus 1"]


def _claim_talk(claims: Claims) -> bool:
    """The time with the caller: one column that includes the hold, or else two."""
    less, talk = _best(claims, "talk_less_hold"), _best(claims, "talk")
    if claims.claim("plus 0", _best(claims, "talk_and_hold") or (talk if less else [])):
        return True
    if not claims.claim("plus 0", talk or less):
        return False
    claims.claim("plus 1", _best(claims, "hold"))
    return True


def _wait_within(claims: Claims) -> list[int]:
    """A call's duration includes its wait if it is never the shorter, as by chance it would be."""
    duration = claims.roles["handle_time"]
    for i in _best(claims, "wait")[:1]:
        whole, wait = (both := _figures(claims, duration, i))[:, both[0] > 0]
        if len(whole) and (whole >= wait).all() and wait.any():
            if _is(claims, "in_duration", i) or (whole[:, None] < wait).sum() > 4 * len(wait):
                claims.warn(duration, "includes the wait, which is taken off (--handle-time)")
                return [i]
            formula = quoted(f"{claims.header[duration]}-{claims.header[i]}")
            claims.warn(duration, f"may include the wait; if so, give --handle-time {formula}")
    return []
