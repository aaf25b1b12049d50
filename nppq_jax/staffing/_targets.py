"""What a planner promises a class. Each target caps a measure that falls as servers are added."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from sys import float_info
from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array

from .. import _checks as checks
from .._pytree import checked_pytree
from ..model import SteadyState
from ..simulation._engine import Outcomes

_UNREACHABLE = "is unreachable with any number of servers"
_SOME = checks.Range(f"in (0, 1] (0 {_UNREACHABLE})", lambda x: (x > 0) & (x <= 1))


@dataclass(frozen=True)
class Target:
    """The base of the kinds. `priority` is the index of a class, from 0."""

    priority: int = field(metadata={"static": True})

    def __post_init__(self) -> None:
        vars(self)["priority"] = checks.whole_number("priority", self.priority)
        for name, allowed in self._ranges().items():
            value = checks.checked(name, getattr(self, name), allowed)
            vars(self)[name] = value if checks.is_traced(value) or value.ndim else value.item()
        if not checks.is_traced(cap := self._cap):  # XLA reads a subnormal number as 0
            checks.refuse_unless(
                cap >= float_info.min, "a target's limit", cap, "at least 2.3e-308"
            )

    def _ranges(self) -> dict[str, checks.Range]:
        raise NotImplementedError

    def _measure(self, state: SteadyState) -> Array:
        """The capped measure, for the target's class alone."""
        raise NotImplementedError

    def _of_calls(self, calls: Outcomes) -> Array:
        """A figure for each call, whose mean over the class is the measure."""
        raise NotImplementedError

    @property
    def _cap(self) -> Any:
        raise NotImplementedError

    def _with_cap(self, cap: Any) -> Self:
        raise NotImplementedError


@checked_pytree
@dataclass(frozen=True)
class ServiceLevel(Target):
    """At least `share` of the class's arrivals start service `within` a time.

    Args:
        priority: The index of the class, from 0 for the most urgent.
        share: In [0, 1). It may be an array, as may `within`.
        within: A finite time of at least 0, in the unit of the rates.

    Raises:
        ValueError: If an argument is out of range. No number of servers gives a share of 1.

    Examples:
        >>> nppq.ServiceLevel(0, 0.8, 20)  # 80% within 20 seconds
        ServiceLevel(priority=0, share=0.8, within=20.0)
    """

    share: Any
    within: Any

    def _ranges(self) -> dict[str, checks.Range]:
        share = checks.INTENSITY._replace(text=f"in [0, 1) (100% {_UNREACHABLE}; try 99.9%)")
        return {"share": share, "within": checks.NON_NEGATIVE}

    def _measure(self, state: SteadyState) -> Array:
        return state.prob_late(_per_class(self.within, state))

    def _of_calls(self, calls: Outcomes) -> Array:
        return ~calls.answered | (calls.wait > self.within)

    @property
    def _cap(self) -> Any:
        return 1 - self.share

    def _with_cap(self, cap: Any) -> Self:
        return replace(self, share=1 - cap)


@checked_pytree
@dataclass(frozen=True)
class MeanWait(Target):
    """The class's mean wait is `at_most` this.

    Args:
        priority: The index of the class, from 0 for the most urgent.
        at_most: A finite time above 0, in the unit of the rates. It may be an array.

    Raises:
        ValueError: If an argument is out of range. No number of servers gives a mean of 0.

    Examples:
        >>> nppq.MeanWait(1, 30)  # the second class waits 30 seconds on average
        MeanWait(priority=1, at_most=30.0)
    """

    at_most: Any

    def _ranges(self) -> dict[str, checks.Range]:
        return {"at_most": checks.POSITIVE._replace(text=f"finite and above 0 (0 {_UNREACHABLE})")}

    def _measure(self, state: SteadyState) -> Array:
        return state.mean_wait()

    def _of_calls(self, calls: Outcomes) -> Array:
        return calls.wait

    @property
    def _cap(self) -> Any:
        return self.at_most

    def _with_cap(self, cap: Any) -> Self:
        return replace(self, at_most=cap)


@checked_pytree
@dataclass(frozen=True)
class QueueLimit(Target):
    """More than `length` of the class wait with a probability of at most `probability`.

    Args:
        priority: The index of the class, from 0 for the most urgent.
        length: A whole number of at least 0. It may be an array, as may `probability`.
        probability: In (0, 1].

    Raises:
        ValueError: If an argument is out of range. No number of servers gives a probability of 0.

    Examples:
        >>> nppq.QueueLimit(0, 5, 0.01)  # more than five wait for 1% of the time
        QueueLimit(priority=0, length=5.0, probability=0.01)
    """

    length: Any
    probability: Any

    def _ranges(self) -> dict[str, checks.Range]:
        return {
            "length": checks.Range(
                "a whole number", lambda x: (x >= 0) & (x < inf) & (x.round() == x)
            ),
            "probability": _SOME,
        }

    def _measure(self, state: SteadyState) -> Array:
        return state.queue_longer_than(_per_class(self.length, state))

    def _of_calls(self, calls: Outcomes) -> Array:
        return calls.found_waiting[:, self.priority].astype(float) > self.length

    @property
    def _cap(self) -> Any:
        return self.probability

    def _with_cap(self, cap: Any) -> Self:
        return replace(self, probability=cap)


@checked_pytree
@dataclass(frozen=True)
class AbandonLimit(Target):
    """`at_most` this share of the class's arrivals give up.

    Args:
        priority: The index of the class, from 0 for the most urgent.
        at_most: In (0, 1]. It may be an array.

    Raises:
        ValueError: If an argument is out of range.

    Examples:
        >>> nppq.AbandonLimit(0, 0.05)
        AbandonLimit(priority=0, at_most=0.05)
    """

    at_most: Any

    def _ranges(self) -> dict[str, checks.Range]:
        return {"at_most": _SOME}

    def _measure(self, state: SteadyState) -> Array:
        return state.prob_abandon()

    def _of_calls(self, calls: Outcomes) -> Array:
        return calls.gave_up

    @property
    def _cap(self) -> Any:
        return self.at_most

    def _with_cap(self, cap: Any) -> Self:
        return replace(self, at_most=cap)


def _per_class(value: Array | float, state: SteadyState) -> Array:
    return jnp.broadcast_to(value, state.stable.shape[:-1])[..., None]


def check_targets(targets: Target | Sequence[Target], classes: int) -> tuple[Target, ...]:
    listed = tuple(targets) if isinstance(targets, Sequence) else (targets,)
    for target in listed:
        if not isinstance(target, Target):
            raise ValueError(f"targets must be such as ServiceLevel or MeanWait, got {target!r}")
        if target.priority >= classes:
            raise ValueError(
                f"priority must be below the number of classes, {classes}, got {target.priority}"
            )
    return listed


def in_range(target: Target) -> Array:
    """Where a traced target's own numbers are valid."""
    holds = [
        rule.holds(jnp.asarray(getattr(target, name))) for name, rule in target._ranges().items()
    ]
    return jnp.stack(jnp.broadcast_arrays(*holds)).all(axis=0)


def usage(targets: Sequence[Target], state: SteadyState) -> Array:
    """`[..., target]`: each measure over its cap. A target is met where this is at most 1."""
    ratios = [
        target._measure(state.only(target.priority))[..., 0] / target._cap for target in targets
    ]
    return jnp.stack(ratios, axis=-1) if ratios else jnp.zeros((*state.stable.shape[:-1], 0))


def of_calls(targets: Sequence[Target], calls: Outcomes) -> Array:
    """`[call, target]`: each call's part in the measures of its own class's targets."""
    return jnp.stack(
        [
            jnp.where(calls.priority == t.priority, t._of_calls(calls).astype(float), 0.0)
            for t in targets
        ],
        axis=-1,
    )
