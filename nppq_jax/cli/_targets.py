"""Targets as they are typed, and the options that `staff` and `plan` share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ..staffing._targets import MeanWait, QueueLimit, ServiceLevel, Target
from . import _values
from . import _words as words
from ._options import CarryOver, Within, text_option

_FORMS = "CLASS:90%@20s, CLASS:mean@60s or CLASS:queue>10@1%"


def parse_target(text: str, classes: Sequence[str]) -> Target:
    k, promise = _values.split_class(text, classes)
    what, at, limit = promise.strip().lower().partition("@")
    if k is None or not at:
        raise ValueError(
            f"--target {text!r} must look like {_FORMS}, "
            f"with one of the classes {', '.join(classes)}"
        )
    try:
        if what.strip() == "mean":
            return MeanWait(k, _values.duration("its time", limit))
        if queue := re.fullmatch(r"queue\s*>?\s*(\d+)\s*", what):
            return QueueLimit(k, int(queue[1]), _values.share("its probability", limit))
        return ServiceLevel(
            k, _values.share("its level", what), _values.duration("its time", limit)
        )
    except ValueError as error:
        raise ValueError(f"--target {text!r}: {error}") from None


def _in_words(target: Any) -> str:
    if isinstance(target, ServiceLevel):
        return f"{target.share:.1%} answered in {words.duration(float(np.asarray(target.within)))}"
    if isinstance(target, QueueLimit):
        return f"more than {target.length:g} waiting at most {target.probability:.2%} of the time"
    return f"a mean wait of at most {words.duration(target.at_most)}"


@dataclass(frozen=True)
class Promise:
    target: Annotated[list[str], text_option("CLASS:TARGET", f"One of {_FORMS}. Repeat for more.")]
    shrinkage: Annotated[str, text_option("SHARE", "Paid time not spent serving, as in 30%.")] = (
        "0%"
    )
    max_occupancy: Annotated[
        str, text_option("SHARE", "The most that servers may be busy, as in 85%.")
    ] = "100%"
    carry_over: CarryOver = False
    within: Within = None

    def targets(self, classes: Sequence[str]) -> list[Target]:
        return [parse_target(text, classes) for text in self.target]

    def times(self, classes: Sequence[str]) -> np.ndarray:
        """Each class's time for its reported service level: `--within`, or its first target's."""
        times = _values.within(self.within, classes)
        for target in self.targets(classes):
            if isinstance(target, ServiceLevel) and np.isnan(times[target.priority]):
                times[target.priority] = target.within
        return times

    def shares(self, classes: Sequence[str]) -> np.ndarray:
        """Each class's target for its reported service level, or NaN."""
        times, shares = self.times(classes), np.full(len(classes), np.nan)
        for target in self.targets(classes):
            if isinstance(target, ServiceLevel) and target.within == times[target.priority]:
                shares[target.priority] = target.share
        return shares

    def assumptions(self, classes: Sequence[str], scope: str) -> list[str]:
        promised = "; ".join(
            f"{classes[t.priority]}, {_in_words(t)}" for t in self.targets(classes)
        )
        shrinkage, occupancy = self.limits()
        return [
            f"The targets, {scope}, are: {promised}.",
            *[f"{words.percent(shrinkage)} of paid time is not spent serving."] * (shrinkage > 0),
            *[f"Servers are busy at most {words.percent(occupancy)} of the time."]
            * (occupancy < 1),
        ]

    def limits(self) -> tuple[float, float]:
        """The shrinkage and the greatest occupancy."""
        shrinkage = _values.share("--shrinkage", self.shrinkage)
        occupancy = _values.share("--max-occupancy", self.max_occupancy)
        if shrinkage > 0.99 or occupancy < 0.01:
            raise ValueError("--shrinkage must be at most 99%, and --max-occupancy at least 1%")
        return shrinkage, occupancy
