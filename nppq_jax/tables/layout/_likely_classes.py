"""The classes that a file seems to hold, when the caller names none."""

import re
from collections.abc import Sequence

import numpy as np

from ..spelling._durations import split_rate
from ..spelling._names import header_words, key
from ._claims import Claims
from ._vocabulary import COUNTING, TIERS, WORDS, duration_in, spellings

_CALENDAR = WORDS["setting"].union(*(x for role in ("year", "month", "date") for x in TIERS[role]))


def counting_columns(claims: Claims) -> list[int]:
    """The figures with no other role that may be demand: no setting, measure or calendar number."""

    def may_count(i: int) -> bool:
        header, words = claims.header[i], header_words(claims.header[i])
        measured = duration_in(header) or any(map(duration_in, words)) or "percent" in words
        set_apart = not _CALENDAR.isdisjoint([*words, *spellings(header)])
        is_before_results = i < claims.roles.get("servers", len(claims.header))
        return bool(i and header and not (measured or set_apart)) and is_before_results

    found = [i for i in claims.free(claims.of_kind("number")) if may_count(i)]
    found = [i for i in found if not claims.contents[i].counts_the_rows]
    varying = [i for i in found if len(set(claims.contents[i].texts)) > 1]
    return varying if len(claims.below) > 3 and (varying or "arrivals" in claims.roles) else found


def short_name(header: str) -> str:
    """`Urgent`, from `Urgent calls per hour`."""
    parts = re.split(r"[\s_]+", split_rate(header)[0].strip(" ()[]"))
    return " ".join(x for x in parts if key(x) not in COUNTING).strip("()[]") or header


def label_column(claims: Claims) -> int | None:
    """The text with the fewest values, if they are few and are not people."""
    sizes = {
        i: len(set(claims.contents[i].texts))
        for i in claims.free(claims.of_kind("text"))
        if WORDS["person"].isdisjoint(header_words(claims.header[i]))
    }
    few = [i for i, size in sizes.items() if 1 < size <= min(8, len(claims.below) / 2)]
    return min(few, key=sizes.__getitem__, default=None)


def totals_among(arrivals: np.ndarray, names: Sequence[str]) -> list[str]:
    """The classes of `[interval, K]` that are the sum of two or more neighbours in every row."""
    busy, sums = arrivals.any(axis=0), arrivals.sum(axis=0)
    if len(np.unique(arrivals[:50], axis=0)) < 3:
        return []

    def is_total(k: int) -> bool:
        others = np.flatnonzero(busy & (np.arange(len(names)) != k))
        before = np.append(0, np.cumsum(sums[others]))
        runs = np.argwhere(np.triu(np.isclose(before - before[:, None], sums[k], rtol=1e-3), 2))
        parts = (arrivals[:, others[a:b]].sum(axis=1) for a, b in runs)
        return any(np.allclose(x, arrivals[:, k], rtol=1e-3, atol=0.02) for x in parts)

    return [name for k, name in enumerate(names) if busy[k] and is_total(k)]
