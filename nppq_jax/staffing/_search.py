"""The fewest servers that meet the targets, by Newton's method kept inside a bracket."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from ..model import Work
from ._targets import Target, usage

_MAX_STEPS = 200  # a bisection of any bracket ends well before this
_ROUNDING = 1e-12  # so that 17 erlangs at an occupancy of 85% need 20 servers, as on paper


class Problem(NamedTuple):
    """One staffing problem for each row. A target's numbers are scalars, or have a row each."""

    work: Work
    present: Bool[Array, "row K"]  # a class with no arrivals sets no requirement
    targets: Sequence[Target]
    max_occupancy: Array

    @property
    def floor(self) -> Array:
        """The servers that stability and occupancy ask for."""
        return jnp.maximum(
            self.work.unavoidable_load * (1 + _ROUNDING), self.work.load / self.max_occupancy
        )

    def excess(self, servers: Array) -> tuple[Array, Array]:
        """The log of the worst target's usage, and that target's index."""
        classes = jnp.array([target.priority for target in self.targets], int)
        used = usage(self.targets, self.work, servers)
        used = jnp.pad(jnp.where(self.present[:, classes], used, 0.0), [(0, 0), (0, 1)])
        worst = used.argmax(axis=-1)
        return jnp.log(jnp.take_along_axis(used, worst[:, None], -1)[:, 0]), worst


class _Bracket(NamedTuple):
    fails: Array
    meets: Array
    trial: Array
    binding: Array  # the worst target at `fails`, or the number of targets for the floor
    done: Array
    steps: Array


def _narrow(problem: Problem, start: _Bracket, unit: Array | None) -> _Bracket:
    """With a `unit`, the bracket counts whole people who are each that much of a server."""
    scale = 1.0 if unit is None else unit

    def step(old: _Bracket) -> _Bracket:
        excess, slope, worst = jax.jvp(
            lambda x: problem.excess(x * scale),
            (old.trial,),
            (jnp.ones_like(old.trial),),
            has_aux=True,
        )
        if unit is None:
            excess += 2 * _ROUNDING  # aim just inside the target, so that the answer meets it
        met = excess <= 0
        fails, meets = jnp.where(met, old.fails, old.trial), jnp.where(met, old.trial, old.meets)
        newton = old.trial - excess / slope
        # Without an upper end, at most double the spare servers: the slope can be nearly flat.
        reach = jnp.minimum(meets, 2 * old.trial - problem.floor / scale + jnp.sqrt(old.trial) + 1)
        inside = (newton >= fails) & (newton <= reach) & jnp.isfinite(slope)
        trial = jnp.where(inside, newton, jnp.where(jnp.isinf(meets), reach, (fails + meets) / 2))
        if unit is None:
            done = jnp.abs(excess) < _ROUNDING
            trial = jnp.where(done, old.trial, trial)
            closed = ~done & (meets - fails < 1e-15 * meets)
            trial, done = jnp.where(closed, meets, trial), done | closed
        else:
            trial, done = jnp.clip(jnp.ceil(trial), fails + 1, meets - 1), meets - fails <= 1
        binding = jnp.where(met, old.binding, worst)
        new = _Bracket(fails, meets, trial, binding, done, old.steps)
        kept = jax.tree.map(lambda a, b: jnp.where(old.done, a, b), old, new)
        return kept._replace(steps=old.steps + 1)

    return lax.while_loop(lambda b: ~b.done.all() & (b.steps < _MAX_STEPS), step, start)


def whole(problem: Problem, unit: Array | float = 1.0) -> tuple[Array, Array]:
    """The fewest whole people, and the target that one fewer would miss by the most.

    Newton's step gives a fractional number. Its ceiling is tried with the exact model, until
    a number that meets the targets lies next to one that does not.
    """
    load = jnp.asarray(problem.work.load)
    fewest = jnp.maximum(
        jnp.floor(problem.work.unavoidable_load * (1 + _ROUNDING) / unit) + 1,
        jnp.ceil(load / problem.max_occupancy * (1 - _ROUNDING) / unit),
    )
    no_demand = ~(load > 0)
    start = _Bracket(
        fails=fewest - 1,
        meets=jnp.full_like(load, jnp.inf),
        trial=jnp.maximum(fewest, jnp.ceil((load + 0.5 * jnp.sqrt(load)) / unit)),
        binding=jnp.full(load.shape, len(problem.targets)),
        done=no_demand,
        steps=jnp.array(0),
    )
    end = _narrow(problem, start, jnp.asarray(unit))
    return jnp.where(no_demand, 0.0, end.meets), jnp.where(no_demand, -1, end.binding)


def fractional(problem: Problem) -> tuple[Array, Array]:
    """The real number of servers at which a target or the floor binds, and which it is."""
    fixed = lax.stop_gradient(problem)
    meets, _ = whole(fixed)
    no_demand = meets == 0
    at_floor = no_demand | (fixed.excess(fixed.floor)[0] <= 0)
    fails = jnp.maximum(meets - 1, fixed.floor)
    start = _Bracket(fails, meets, meets, jnp.zeros(meets.shape, int), at_floor, jnp.array(0))
    root = _narrow(fixed, start, None).trial
    binding = jnp.where(at_floor, len(problem.targets), fixed.excess(root)[1])

    # Rows at the floor get a problem whose derivatives are harmless.
    loads = jnp.where(at_floor[:, None], 1 / problem.present.shape[-1], problem.work.loads)
    harmless = problem._replace(
        work=problem.work._replace(loads=loads), present=problem.present | at_floor[:, None]
    )
    root = lax.custom_root(
        lambda c: jnp.where(at_floor, c, harmless.excess(jnp.where(at_floor, 1.01, c))[0]),
        root,
        lambda _, solved: solved,
        lambda slope, y: y / slope(jnp.ones_like(y)),
    )
    servers = jnp.where(at_floor, problem.floor, root)
    # Rounding must not carry it past the whole number that is known to be enough.
    servers += lax.stop_gradient(jnp.minimum(servers, meets) - servers)
    return servers, jnp.where(no_demand, -1, binding)
