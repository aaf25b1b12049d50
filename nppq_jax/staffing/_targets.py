"""What a planner promises a class. Each target caps a measure that falls as servers are added."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .. import _checks as checks
from .._pytree import checked_pytree
from ..model import _measures
from ..model._classes import Classes

_UNREACHABLE = "is unreachable with any number of servers"


@dataclass(frozen=True)
class Target:
    """The base of the three kinds. `priority` is the index of a class, from 0."""

    priority: int = field(metadata={"static": True})

    def __post_init__(self) -> None:
        vars(self)["priority"] = checks.whole_number("priority", self.priority)
        for name, allowed in self._ranges().items():
            value = checks.checked(name, getattr(self, name), allowed)
            vars(self)[name] = value if checks.is_traced(value) or value.ndim else value.item()

    def _ranges(self) -> dict[str, checks.Range]:
        raise NotImplementedError

    def _measure(self, k: Classes) -> Array:
        """The capped measure, for the target's class alone."""
        raise NotImplementedError

    @property
    def _cap(self) -> Any:
        raise NotImplementedError


@checked_pytree
@dataclass(frozen=True)
class ServiceLevel(Target):
    """At least `share` of the class's arrivals wait no longer than `within`."""

    share: ArrayLike
    within: ArrayLike

    def _ranges(self) -> dict[str, checks.Range]:
        share = checks.INTENSITY._replace(text=f"in [0, 1) (100% {_UNREACHABLE}; try 99.9%)")
        return {"share": share, "within": checks.NON_NEGATIVE}

    def _measure(self, k: Classes) -> Array:
        tail = _measures.wait_sf if self.priority else _measures.first_class_wait_sf
        return tail(k, _per_class(self.within, k))

    @property
    def _cap(self) -> Any:
        return 1 - self.share


@checked_pytree
@dataclass(frozen=True)
class MeanWait(Target):
    """The class's mean wait is `at_most` this."""

    at_most: ArrayLike

    def _ranges(self) -> dict[str, checks.Range]:
        return {"at_most": checks.POSITIVE._replace(text=f"finite and above 0 (0 {_UNREACHABLE})")}

    def _measure(self, k: Classes) -> Array:
        return _measures.mean_wait(k)

    @property
    def _cap(self) -> Any:
        return self.at_most


@checked_pytree
@dataclass(frozen=True)
class QueueLimit(Target):
    """More than `length` of the class wait with a probability of at most `probability`."""

    length: ArrayLike
    probability: ArrayLike

    def _ranges(self) -> dict[str, checks.Range]:
        return {
            "length": checks.Range(
                "a whole number", lambda x: (x >= 0) & (x < inf) & (x.round() == x)
            ),
            "probability": checks.Range(
                f"in (0, 1] (0 {_UNREACHABLE})", lambda x: (x > 0) & (x <= 1)
            ),
        }

    def _measure(self, k: Classes) -> Array:
        return _measures.queue_longer_than(k, _per_class(self.length, k))

    @property
    def _cap(self) -> Any:
        return self.probability


def _per_class(value: ArrayLike, k: Classes) -> Array:
    return jnp.broadcast_to(value, k.r_lo.shape[:-1])[..., None]


def check_targets(targets: Target | Sequence[Target], classes: int) -> tuple[Target, ...]:
    listed = tuple(targets) if isinstance(targets, Sequence) else (targets,)
    for target in listed:
        if not isinstance(target, ServiceLevel | MeanWait | QueueLimit):
            raise ValueError(
                f"targets must be ServiceLevel, MeanWait or QueueLimit, got {target!r}"
            )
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


def usage(targets: Sequence[Target], loads: Array, service_rate: Array, servers: Array) -> Array:
    """`[..., target]`: each measure over its cap. A target is met where this is at most 1."""
    k = Classes.of(loads, service_rate, servers)
    ratios = [target._measure(k.only(target.priority))[..., 0] / target._cap for target in targets]
    return jnp.stack(ratios, axis=-1) if ratios else jnp.zeros((*servers.shape, 0))
