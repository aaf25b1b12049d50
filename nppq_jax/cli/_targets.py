"""Targets as they are typed, and the options that `staff` and `plan` share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..staffing._targets import MeanWait, QueueLimit, ServiceLevel, Target
from . import _values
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

    def limits(self) -> tuple[float, float]:
        """The shrinkage and the greatest occupancy."""
        shrinkage = _values.share("--shrinkage", self.shrinkage)
        occupancy = _values.share("--max-occupancy", self.max_occupancy)
        if shrinkage > 0.99 or occupancy < 0.01:
            raise ValueError("--shrinkage must be at most 99%, and --max-occupancy at least 1%")
        return shrinkage, occupancy
