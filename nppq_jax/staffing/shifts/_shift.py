"""A kind of shift, and the rules that it comes with."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ... import _checks as checks

DAY = 86_400.0

_TIME_OF_DAY = checks.Range("seconds from midnight, below 86,400", lambda x: (x >= 0) & (x < DAY))
_WEEKDAY = checks.Range("from 0 for Monday to 6 for Sunday", lambda x: np.isin(x, range(7)))


@dataclass(frozen=True)
class Shift:
    """A kind of shift for `plan_shifts`. Times are in seconds.

    Args:
        length: In whole intervals, with the break.
        name: For messages and results.
        starts: The times of day at which it may start. By default, any.
        days: The weekdays on which it may start, from 0 for Monday. By default, all.
        cost: Of one shift. By default, its hours.
        at_least: The fewest that start on each day on which one can.
        at_most: The most that start on a day.
        break_after: The time from its start to its break, in whole intervals. A pair is the
            earliest and the latest, and the plan places the break between them. For several
            breaks, it is a list of such.
        break_length: How long the break takes it off duty, in whole intervals, or a list of those.

    Raises:
        ValueError: If an argument is out of range, or the break does not lie inside the shift.

    Examples:
        >>> night = nppq.Shift(8 * 3600, name="night", starts=[22 * 3600], cost=260, at_most=4)
        >>> night.starts
        (79200.0,)
    """

    length: float
    _: KW_ONLY
    name: str = ""
    starts: Sequence[float] | None = None
    days: Sequence[int] | None = None
    cost: float | None = None
    at_least: int = 0
    at_most: int | None = None
    break_after: Any = 0.0
    break_length: Any = 0.0

    def __post_init__(self) -> None:
        own = vars(self)
        own["length"] = float(checks.checked("a shift's length", self.length, checks.POSITIVE))
        for name, allowed in (("starts", _TIME_OF_DAY), ("days", _WEEKDAY)):
            if own[name] is not None:
                own[name] = tuple(checks.checked(name, own[name], allowed).ravel().tolist())
        for name in ("cost", "break_after", "break_length"):
            own[name] = None if own[name] is None else _numbers(name, own[name])
        checks.whole_number("the minimum count", self.at_least)
        if self.at_most is not None:
            checks.whole_number("the maximum count", self.at_most, self.at_least)
        elif self.cost == 0:
            raise ValueError(f"{self} costs nothing, so it needs a maximum count")
        free = 0.0
        for n, (earliest, latest, length) in enumerate(breaks_of(self)):
            if not (0 < earliest <= latest < self.length - length and earliest >= free):
                after = f"begin after {'the one before' if n else 'its start'}"
                raise ValueError(f"the break of {self} must {after} and end before its end")
            free = latest + length

    def __str__(self) -> str:
        return f"the shift {self.name!r}" if self.name else f"a shift of {self.length / 3600:g}h"


def _numbers(name: str, given: Any) -> Any:
    if isinstance(given, list | tuple) or np.ndim(given):
        return tuple(_numbers(name, x) for x in given)
    return float(checks.checked(name, given, checks.NON_NEGATIVE))


def breaks_of(shift: Shift) -> list[tuple[float, float, float]]:
    """Each one's earliest start, its latest, and its length."""
    starts, lengths = shift.break_after, shift.break_length
    if not isinstance(lengths, tuple):
        starts, lengths = (starts,), (lengths,)
    are_paired = isinstance(starts, tuple) and len(starts) == len(lengths)
    if not are_paired or any(np.size(x) not in (1, 2) for x in starts):
        raise ValueError(f"{shift} needs a time or a pair in break_after for each break_length")
    return [(np.ravel(x)[0], np.ravel(x)[-1], n) for x, n in zip(starts, lengths, strict=True) if n]


def price(shift: Shift) -> float:
    return shift.length / 3600 if shift.cost is None else shift.cost


def on_duty(shift: Shift, interval: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether it serves in each interval from its start, but for the breaks that have a window.

    Those follow, `[break, 3]`, in intervals.
    """
    times = np.array([shift.length, *np.ravel(breaks_of(shift))])
    spans = np.round(times / interval).astype(int)
    off, unit = abs(spans * interval - times) > 1e-9 * times, f"{interval / 60:g}min"
    if off[0]:
        raise ValueError(
            f"{shift} is not a whole number of intervals of {unit}; "
            f"{max(spans[0], 1) * interval / 3600:g}h would do, or shorter intervals (--resample)"
        )
    if off.any():
        raise ValueError(
            f"the break of {shift} does not begin and end with intervals of {unit}; "
            "shorter intervals would do (--resample)"
        )
    duty, breaks = np.ones(spans[0], bool), spans[1:].reshape(-1, 3)
    for start, _, length in breaks[breaks[:, 0] == breaks[:, 1]]:
        duty[start : start + length] = False
    return duty, breaks[breaks[:, 0] < breaks[:, 1]]
