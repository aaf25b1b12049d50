"""What a column holds, judged by its first cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Literal

from ..spelling._dates import date_readings, month_of, weekday_of
from ..spelling._times import looks_like_time

Kind = Literal["", "number", "clock", "date", "instant", "weekday", "month", "meridiem", "text"]

_CLOCK = re.compile(r"(\d*)[:h](\d\d)(?::(\d\d))?")
_UNIX = re.compile(r"(1[2-9]|2[01])\d{8}(\d{3}|\.\d+)?")


@lru_cache(maxsize=2**14)
def kind_of(text: str) -> Kind:
    if not text.strip("- ") or len(text) > 60:
        return "text" if len(text) > 60 else ""
    if re.fullmatch(r"(?i)[ap]\.? ?m\.?", text):
        return "meridiem"
    if re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?%?", text):
        return "instant" if _UNIX.fullmatch(text) else "number"
    if looks_like_time(text) or re.fullmatch(r"\d*:\d\d[\d:.,]*", text):
        return "clock"
    if both := re.match(r"(.*?[^\s,])[T ,_]+\d{1,2}(?:[:h]\d\d| ?[AaPp][Mm])", text):
        return "instant" if _is_day(both[1]) or weekday_of(both[1]) is not None else "text"
    if re.search(r"\d", text):
        return "date" if _is_day(text) else "number" if re.fullmatch(r"[\d.,' ]+", text) else "text"
    if weekday_of(text) is not None:
        return "weekday"
    return "text" if month_of(text) is None else "month"


def _is_day(text: str) -> bool:
    return bool(date_readings(text) or date_readings(f"{text} 2024"))


def is_like(row: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two rows have figures, and the same kind of cell wherever both have one."""
    pairs = {x for x in zip(map(kind_of, row), map(kind_of, other), strict=False) if all(x)}
    has_figures = any(a in ("number", "clock", "instant") for a, _ in pairs)
    return has_figures and all(a == b for a, b in pairs)


@dataclass(frozen=True)
class Contents:
    texts: Sequence[str]  # none is empty

    @cached_property
    def kind(self) -> Kind:
        """The usual one. A pivot table's dates and times share a column."""
        counts = Counter(filter(None, map(kind_of, self.texts)))
        if counts["instant"] and counts["date"] + counts["clock"]:
            counts["instant"] += counts.pop("date", 0) + counts.pop("clock", 0)
        return counts.most_common(1)[0][0] if +counts else ""

    @cached_property
    def _seconds(self) -> list[int]:
        clocks = filter(None, map(_CLOCK.search, self.texts))
        seconds = [3600 * int(c[1][-9:] or 0) + 60 * int(c[2]) + int(c[3] or 0) for c in clocks]
        return seconds or [int(text[:10]) for text in self.texts if _UNIX.fullmatch(text)]

    @property
    def on_a_grid(self) -> bool:
        """Whether its times are round, as intervals' are and calls' are not."""
        return 5 * sum(time % 300 > 0 for time in self._seconds) <= len(self._seconds)

    @property
    def tells_the_time(self) -> bool:
        """Whether it holds moments, rather than lengths of time."""
        if self.kind != "clock" or len(set(times := self._seconds)) < 2:
            return self.kind == "instant"
        rises, falls = (sum(a < b for a, b in pairwise(x)) for x in (times, times[::-1]))
        # Lengths of time rise in about half of their steps, to within the root of their number.
        ordered = abs(rises - falls) > 2.2 * (rises + falls) ** 0.5 or not falls
        in_order = ordered and len(times) > 5 and max(times) > 3600
        return in_order or (self.on_a_grid and max(times) <= 2 * 86_400)

    @property
    def may_be_lengths(self) -> bool:
        is_short = self.kind == "clock" and max(self._seconds, default=0) < 4 * 3600
        return is_short and not self.tells_the_time

    @property
    def counts_the_rows(self) -> bool:
        numbers = [int(text) for text in self.texts if re.fullmatch("[0-9]{1,9}", text)]
        in_a_run = len(numbers) > 2 and numbers[0] <= 1 and numbers[-1] < 1.5 * len(numbers)
        return in_a_run and numbers == sorted(set(numbers))
