"""The kinds of target. Each caps a measure that falls as servers are added.

A kind is one class, which says how it is typed and named, and how its measure is read from a queue
and from single calls. Other modules use the functions at the end, and never test a target's type.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from sys import float_info
from typing import Any, ClassVar, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import _checks as checks
from .._pytree import checked_pytree
from ..model import (
    DEFINITIONS,
    Averaged,
    Parameters,
    SteadyState,
    missed_and_left_out,
    share_missed,
)
from ..simulation._engine import Outcomes

Unit: TypeAlias = Literal["share", "time", "count"]

_UNREACHABLE = "is unreachable with any number of servers"
_SOME = checks.Range(f"in (0, 1] (0 {_UNREACHABLE})", lambda x: (x > 0) & (x <= 1))
_NOT_ALL = checks.INTENSITY._replace(text=f"in [0, 1) (100% {_UNREACHABLE}; try 99.9%)")
_SOME_TIME = checks.POSITIVE._replace(text=f"finite and above 0 (0 {_UNREACHABLE})")


def _number(unit: Unit, allowed: checks.Range) -> Any:
    return field(metadata={"unit": unit, "allowed": allowed})


@dataclass(frozen=True)
class Target:
    """The base of the kinds. `priority` is the index of a class, from 0."""

    _typed: ClassVar[str]  # on the command line, with its fields in braces
    _example: ClassVar[str]
    _words: ClassVar[str]
    _limit: ClassVar[str]  # the field that bounds the measure
    _is_least: ClassVar[bool] = False  # the limit is a least share, and the measure is the rest
    _needs: ClassVar[str | None] = None  # an option without which it holds trivially

    priority: int = field(metadata={"static": True})

    def __post_init__(self) -> None:
        vars(self)["priority"] = checks.whole_number("priority", self.priority)
        for name, own in _numbers(self).items():
            value = checks.checked(name, getattr(self, name), own["allowed"])
            vars(self)[name] = value if checks.is_traced(value) or value.ndim else value.item()
        if not checks.is_traced(most := cap(self)):  # XLA reads a subnormal number as 0
            normal = most >= float_info.min
            checks.refuse_unless(normal, "a target's limit", most, "at least 2.3e-308")

    def _measure(self, state: SteadyState) -> Array:
        """The capped measure, for the target's class alone."""
        raise NotImplementedError

    def _of_calls(self, calls: Outcomes) -> Array:
        """A figure for each call, whose mean over the class is the measure."""
        raise NotImplementedError

    def _parts(self, state: SteadyState) -> tuple[Array, Array]:
        """The measure over all arrivals, and the share of them that it leaves out."""
        return (measure := self._measure(state)), jnp.zeros_like(measure)

    def _parts_of_calls(self, calls: Outcomes) -> tuple[Array, Array]:
        return (figure := self._of_calls(calls).astype(float)), jnp.zeros_like(figure)


@checked_pytree
@dataclass(frozen=True)
class ServiceLevel(Target):
    """At least `share` of the class's arrivals start service `within` a time.

    Args:
        priority: The index of the class, from 0 for the most urgent.
        share: In [0, 1). It may be an array, as may `within`.
        within: A finite time of at least 0, in the unit of the rates.
        abandoned: How abandoned calls count: `"missed"`, the default; `"early-met"` or
            `"early-excluded"`, for those who abandon within that time; or `"excluded"`.

    Raises:
        ValueError: If an argument is out of range. No number of servers gives a share of 1.

    Examples:
        >>> nppq.ServiceLevel(0, 0.8, 20)  # 80% within 20 seconds
        ServiceLevel(priority=0, share=0.8, within=20.0, abandoned=None)
    """

    _typed, _example, _words = "{share}@{within}", "90%@20s", "{share} answered in {within}"
    _limit, _is_least = "share", True

    share: Any = _number("share", _NOT_ALL)
    within: Any = _number("time", checks.NON_NEGATIVE)
    abandoned: str | None = field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.abandoned is not None:
            checks.one_of("abandoned", self.abandoned, DEFINITIONS)

    def _parts(self, state: SteadyState) -> tuple[Array, Array]:
        return state.missed(_per_class(self.within, state), self.abandoned)

    def _parts_of_calls(self, calls: Outcomes) -> tuple[Array, Array]:
        marks = ~calls.answered | (calls.wait > self.within), calls.outwaits(self.within)
        late, still, lost = (x.astype(float) for x in (*marks, calls.abandoned))
        return missed_and_left_out(self.abandoned, lambda: late, lambda: still, lambda: lost)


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

    _typed, _example, _words = "mean@{at_most}", "mean@60s", "a mean wait of at most {at_most}"
    _limit = "at_most"

    at_most: Any = _number("time", _SOME_TIME)

    def _measure(self, state: SteadyState) -> Array:
        return state.mean_wait()

    def _of_calls(self, calls: Outcomes) -> Array:
        return calls.wait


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

    _typed, _example = "queue>{length}@{probability}", "queue>10@1%"
    _words, _limit = "more than {length} waiting at most {probability} of the time", "probability"

    length: Any = _number("count", checks.WHOLE)
    probability: Any = _number("share", _SOME)

    def _measure(self, state: SteadyState) -> Array:
        return state.queue_longer_than(_per_class(self.length, state))

    def _of_calls(self, calls: Outcomes) -> Array:
        return calls.found_waiting[:, self.priority].astype(float) > self.length


@checked_pytree
@dataclass(frozen=True)
class AbandonLimit(Target):
    """`at_most` this share of the class's arrivals abandon.

    Args:
        priority: The index of the class, from 0 for the most urgent.
        at_most: In (0, 1]. It may be an array.

    Raises:
        ValueError: If an argument is out of range.

    Examples:
        >>> nppq.AbandonLimit(0, 0.05)
        AbandonLimit(priority=0, at_most=0.05)
    """

    _typed, _example, _words = "abandon@{at_most}", "abandon@5%", "at most {at_most} abandoning"
    _limit, _needs = "at_most", "patience"

    at_most: Any = _number("share", _SOME)

    def _measure(self, state: SteadyState) -> Array:
        return state.prob_abandon()

    def _of_calls(self, calls: Outcomes) -> Array:
        return calls.abandoned


def _numbers(target: Target | type[Target]) -> dict[str, Any]:
    return {each.name: each.metadata for each in fields(target) if "unit" in each.metadata}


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


def check_table_targets(targets: Target | Sequence[Target], classes: int) -> tuple[Target, ...]:
    listed = check_targets(targets, classes)
    if not listed or any(map(np.ndim, jax.tree.leaves(listed))):
        raise ValueError("targets must be one or more, each of single numbers for the whole table")
    return listed


def in_range(target: Target) -> Array:
    """Where a traced target's own numbers are valid."""
    holds = (x["allowed"].holds(jnp.asarray(vars(target)[k])) for k, x in _numbers(target).items())
    return jnp.stack(jnp.broadcast_arrays(*holds)).all(axis=0)


def stated(target: Target, measure: Any) -> Any:
    """A measure in the target's own terms, or the reverse: those in time, for those late."""
    return 1 - measure if target._is_least else measure


def cap(target: Target) -> Any:
    return stated(target, getattr(target, target._limit))


def with_cap(target: Target, most: Any) -> Target:
    return replace(target, **{target._limit: stated(target, most)})


def unit_of(target: Target) -> Unit:
    """Of its measure. A time has no bound in overload, where a share is at most 1."""
    return _numbers(target)[target._limit]["unit"]


def stake(target: Target) -> float:
    """Its margin at a measure of 0: in probability, or as a share of a time."""
    return 1.0 if unit_of(target) == "time" else cap(target)


def service_time(target: Target) -> float:
    """The time of a service level, and NaN for a target that has none."""
    return getattr(target, "within", np.nan)


def needs_queues(target: Target) -> bool:
    """Whether it counts those who wait, which a log does not."""
    return any(x["unit"] == "count" for x in _numbers(target).values())


def needs(target: Target) -> str | None:
    return target._needs


def parts(targets: Sequence[Target], queues: Averaged) -> tuple[Array, Array]:
    """`[..., target]`: each measure over all arrivals, and the share of them that it leaves out."""
    each = [queues.mean(t._parts, t.priority, unit_of(t) == "time") for t in targets]
    none = jnp.zeros((*queues.servers.shape, 0))
    measures, left_out = (jnp.concatenate([none, *(x[i] for x in each)], axis=-1) for i in (0, 1))
    return measures, left_out


def ratios(targets: Sequence[Target], queues: Averaged) -> Array:
    """`[..., target]`: each measure over its cap. A target is met where this is at most 1."""
    measures = share_missed(*parts(targets, queues))
    each = [measures[..., i] / cap(target) for i, target in enumerate(targets)]
    return jnp.stack(each, axis=-1) if each else measures


def definition_of(target: Target) -> str | None:
    """How it counts abandoned calls, if it says."""
    return getattr(target, "abandoned", None)


def with_definition(target: Target, definition: str | None) -> Target:
    own: Any = {"abandoned": definition} if hasattr(target, "abandoned") else {}
    return replace(target, **own)


def check_averages(targets: Sequence[Target], queues: Parameters) -> None:
    """Refuse a target whose mean over a lognormal factor is infinite."""
    patient = own_arrivals(targets, (queues.arrival_rates > 0) & ~queues.abandons).any(axis=0)
    if (patient & [unit_of(target) == "time" for target in targets]).any():
        raise ValueError(
            "a mean-wait target cannot be met with a forecast error: some scenario is "
            "overloaded whatever the plan, and its wait is infinite. A service-level target "
            "would do."
        )


def of_calls(targets: Sequence[Target], calls: Outcomes) -> Array:
    """`[call, 2 * target]`: each call's part in the measures, and then whether it counts."""
    each = [(calls.priority == t.priority, *t._parts_of_calls(calls)) for t in targets]
    figures = [jnp.where(own, figure, 0.0) for own, figure, _ in each]
    return jnp.stack(figures + [jnp.where(own, 1 - out, 0.0) for own, _, out in each], axis=-1)


def own_arrivals(targets: Sequence[Target], arrivals: np.ndarray) -> np.ndarray:
    """`[..., target]` from `[..., class]`: the weights with which a measure is totalled."""
    return arrivals[..., [target.priority for target in targets]]


def spelled(target: Target, spell: Callable[[Unit, float], str], *, in_words: bool) -> str:
    numbers = {name: spell(x["unit"], vars(target)[name]) for name, x in _numbers(target).items()}
    return (target._words if in_words else target._typed).format(**numbers)


def examples() -> list[str]:
    return [kind._example for kind in Target.__subclasses__()]


def parsed(priority: int, text: str, read: Callable[[Unit, str], float]) -> Target | None:
    """A kind that begins with a word goes before one that begins with a number."""
    for kind in sorted(Target.__subclasses__(), key=lambda kind: kind._typed[0] == "{"):
        pattern = re.sub(r"\{(\w+)\}", r"(?P<\1>[^@]*)", re.sub("([>@])", r"\\s*\1", kind._typed))
        if found := re.fullmatch(pattern.replace(r"\s*>", r"\s*>?"), text.strip().lower()):
            numbers = {k: read(x["unit"], found[k]) for k, x in _numbers(kind).items()}
            return kind(priority, **numbers)
    return None
