"""What `staff` and `plan` are asked to keep: the targets, and the limits beside them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import numpy as np

from .._checks import Numbers
from ..staffing._targets import (
    AbandonLimit,
    MeanWait,
    QueueLimit,
    ServiceLevel,
    Target,
    check_targets,
)
from . import _arguments as arguments
from . import _phrasing as phrase
from ._arguments import Share, TimeByClass
from ._workload import Workload

Targets: TypeAlias = str | Target | Sequence[str | Target]

FORMS = "CLASS:90%@20s, CLASS:mean@60s, CLASS:abandon@5% or CLASS:queue>10@1%"


def parse_target(text: str, classes: Sequence[str]) -> Target:
    k, promise = arguments.split_class(text, classes)
    what, at, limit = promise.strip().lower().partition("@")
    if k is None or not at:
        raise ValueError(
            f"--target {text!r} must look like {FORMS}, "
            f"with one of the classes {', '.join(classes)}"
        )
    try:
        if what.strip() == "mean":
            return MeanWait(k, arguments.duration("its time", limit))
        if what.strip() == "abandon":
            return AbandonLimit(k, arguments.share("its share", limit))
        if queue := re.fullmatch(r"queue\s*>?\s*(\d+)\s*", what):
            return QueueLimit(k, int(queue[1]), arguments.share("its probability", limit))
        level = arguments.share("its level", what)
        return ServiceLevel(k, level, arguments.duration("its time", limit))
    except ValueError as error:
        raise ValueError(f"--target {text!r}: {error}") from None


def parsed_targets(
    targets: Targets, classes: Sequence[str]
) -> tuple[tuple[Target, ...], list[str]]:
    """The targets, and each as it is typed."""
    given = arguments.several(targets)
    parsed = [parse_target(x, classes) if isinstance(x, str) else x for x in given]
    checked = check_targets(parsed, len(classes))
    if not checked or any(map(np.ndim, jax.tree.leaves(checked))):
        raise ValueError("targets must be one or more, each of single numbers")
    return checked, [
        text if isinstance(text, str) else f"{classes[t.priority]}:{_spellings(t)[0]}"
        for text, t in zip(given, checked, strict=True)
    ]


def _spellings(target: Target) -> tuple[str, str]:
    """As it is typed, and in words."""
    match target:
        case ServiceLevel(share=share, within=time):
            return f"{100 * share:g}%@{time:g}s", f"{share:.1%} answered in {phrase.duration(time)}"
        case MeanWait(at_most=time):
            return f"mean@{time:g}s", f"a mean wait of at most {phrase.duration(time)}"
        case AbandonLimit(at_most=share):
            return f"abandon@{100 * share:g}%", f"at most {share:.1%} giving up"
        case QueueLimit(length=length, probability=share):
            words = f"more than {length:g} waiting at most {share:.2%} of the time"
            return f"queue>{length:g}@{100 * share:g}%", words
    raise TypeError(target)


def as_promised(target: Target, measure: Any) -> Any:
    """A service level is stated as those in time, though what is capped is those who are late."""
    return 1 - measure if isinstance(target, ServiceLevel) else measure


def shown(target: Target, measure: float, error: float = np.nan) -> str:
    spell = phrase.duration if isinstance(target, MeanWait) else phrase.percent
    text = spell(as_promised(target, measure))
    return text if np.isnan(error) else f"{text} ± {spell(error).removesuffix('%')}"


def achieved(target: Target, margin: float) -> str:
    """The measure of a target that is beaten by `margin`."""
    return shown(
        target, target._cap - margin * (target._cap if isinstance(target, MeanWait) else 1)
    )


@dataclass(frozen=True)
class Promise:
    classes: Sequence[str]
    targets: tuple[Target, ...]
    labels: list[str]  # each target as it is typed
    within: np.ndarray  # each class's time for its reported service level, or NaN
    shrinkage: np.ndarray  # [interval]
    min_servers: np.ndarray
    max_occupancy: float

    @classmethod
    def checked(
        cls,
        workload: Workload,
        targets: Targets,
        within: TimeByClass,
        shrinkage: Share | Numbers,
        min_servers: str | Numbers,
        max_occupancy: Share,
    ) -> "Promise":
        classes = workload.demand.classes
        checked, labels = parsed_targets(targets, classes)
        for target in checked:
            if (
                isinstance(target, AbandonLimit)
                and np.isinf(workload.patience[:, target.priority]).all()
            ):
                raise ValueError(
                    f"a limit on giving up needs --patience for {classes[target.priority]}"
                )
        times = arguments.within(within, classes)
        for target in checked:
            if isinstance(target, ServiceLevel) and np.isnan(times[target.priority]):
                times[target.priority] = target.within
        lost = arguments.shrinkage(shrinkage, workload.demand)
        least = arguments.min_servers(min_servers, workload.demand)
        occupancy = arguments.share("--max-occupancy", max_occupancy)
        if occupancy < 0.01:
            raise ValueError("--max-occupancy must be at least 1%")
        return cls(classes, checked, labels, times, lost, least, occupancy)

    @property
    def shares(self) -> np.ndarray:
        """Each class's target for its reported service level, or NaN."""
        shares = np.full(len(self.classes), np.nan)
        for target in self.targets:
            if isinstance(target, ServiceLevel) and target.within == self.within[target.priority]:
                shares[target.priority] = target.share
        return shares

    def assumptions(self, scope: str) -> list[str]:
        each = (f"{self.classes[t.priority]}, {_spellings(t)[1]}" for t in self.targets)
        sentences = [f"The targets, {scope}, are: {'; '.join(each)}."]
        if self.shrinkage.any():
            lost = phrase.extremes(self.shrinkage, phrase.percent)
            sentences.append(f"{lost} of paid time is not spent serving.")
        if self.min_servers.any():
            least = phrase.extremes(self.min_servers, phrase.number)
            sentences.append(f"The least number of servers is {least}.")
        if self.max_occupancy < 1:
            sentences.append(f"Servers are busy at most {self.max_occupancy:.1%} of the time.")
        return sentences
