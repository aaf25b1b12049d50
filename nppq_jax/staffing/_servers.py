"""How many servers a demand needs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .. import _checks as checks
from .._checks import Numbers
from ..batching import Chunk, over_batch
from ..model import Listed, Parameters, check_parameters, check_reach, marked, model_for
from . import _secant
from ._secant import Problem
from ._targets import Target, check_targets, in_range

OCCUPANCY = checks.Range("in (0, 1]", lambda x: (x > 0) & (x <= 1))
# Past this the search's margin for rounding would be a whole server.
_MAX_LOAD = 1e11


class Requirement(NamedTuple):
    """Fractional servers, and what sets them.

    Attributes:
        servers: `[...]`, the real number of servers.
        binding: `[...]`, an index into the targets; their number, where stability or
            `max_occupancy` binds instead; or -1 where there is no demand.
    """

    servers: Float[Array, "*batch"]
    binding: Int[Array, "*batch"]


def _solve(
    search: Callable, targets: Any, max_occupancy: Numbers, scenario_weights: Any, **given: Any
) -> Any:
    queues, weights = check_parameters(**given), scenario_weights
    targets = check_targets(targets, queues.classes)
    occupancy = checks.checked("max_occupancy", max_occupancy, OCCUPANCY)
    shape = checks.batch_shape(**queues.batch_shapes)
    if weights is not None:
        weights = checks.checked("scenario_weights", weights, checks.NON_NEGATIVE)
        if weights.ndim != 1 or shape[:1] not in ((), (1,), weights.shape):
            raise ValueError(
                f"scenario_weights needs one for each scenario on the batch's first axis: it has "
                f"shape {weights.shape}, and the batch {shape}"
            )
        checks.refuse_unless(weights.sum() > 0, "scenario_weights", 0, "above 0 in all")
        shape, scenarios = shape[1:], (len(weights), *shape[1:])
    shapes = queues.batch_shapes if weights is None else {"each scenario": shape}
    for path, leaf in jax.tree.leaves_with_path(targets):
        shapes[f"targets{jax.tree_util.keystr(path)}"] = np.shape(leaf)
    shape = checks.batch_shape(**shapes, max_occupancy=occupancy.shape)
    queues = queues.simplest()
    own = queues.arrival_rates, queues.service_rate, queues.relative_service_rates
    if not any(map(checks.is_traced, (*own, occupancy))):
        with np.errstate(over="ignore", invalid="ignore"):
            rates = np.asarray(own[0]) / np.asarray(1.0 if own[2] is None else own[2])
            check_load(queues, rates.sum(axis=-1) / np.asarray(own[1]) / np.asarray(occupancy))
    tails, chunk = queues.class_axes, model_for(queues).chunk(queues)
    if weights is not None:
        queues = jax.tree.map(partial(_scenarios_last, scenarios), queues, tails)
        tails = jax.tree.map(lambda n: n + 1, tails)
        chunk = Chunk(max(chunk.rows // len(weights), 8))
    arguments = queues, targets, occupancy, weights
    return over_batch(search, arguments, shape, tails=(tails, 0, 0, 1), chunk=chunk)


def _scenarios_last(shape: tuple[int, ...], x: Any, class_axes: int) -> Any:
    library = jnp if checks.stays_in_jax(x) else np
    whole = library.broadcast_to(x, shape + x.shape[x.ndim - class_axes :])
    return library.moveaxis(whole, 0, len(shape) - 1)


def check_load(queues: Parameters, erlangs: Any) -> None:
    check_reach(queues, name := "the load, over max_occupancy,", erlangs)
    checks.refuse_unless(~(erlangs > _MAX_LOAD), name, erlangs, f"at most {_MAX_LOAD:g}")


def _problem(
    queues: Parameters, targets: tuple, occupancy: Array, weights: Array | None
) -> tuple[Problem, Array]:
    """The problem, and a factor that is NaN for a bad element."""
    ok = OCCUPANCY.holds(occupancy)
    if weights is not None:
        queues, each = marked(queues, checks.NON_NEGATIVE.holds(weights))
        queues, ok = Listed.around_their_mean(queues, weights), ok & (each == 1).all(axis=-1)
    for target in targets:
        ok &= in_range(target)
    present = queues.arrival_rates > 0
    queues, valid = marked(queues, ok & ~(queues.load / occupancy > _MAX_LOAD))
    targets, occupancy = jax.tree.map(lambda x: x * valid, (targets, occupancy))
    return Problem(queues, present, targets, occupancy), valid


def _whole(*arguments: Any) -> Array:
    problem, valid = _problem(*jax.lax.stop_gradient(arguments))
    servers = _secant.whole(problem, jnp.ones_like(valid))[0] * valid
    return jnp.where(jnp.isfinite(servers), servers, -1.0).astype(int)


def _fractional(*arguments: Any) -> Requirement:
    problem, valid = _problem(*arguments)
    servers, binding = _secant.fractional(problem)
    return Requirement(servers * valid, binding)


def min_servers(
    arrival_rates: Numbers,
    service_rate: Numbers,
    targets: Sequence[Target],
    *,
    max_occupancy: Numbers = 1.0,
    abandonment_rates: Numbers | None = None,
    reserve: Numbers | None = None,
    relative_service_rates: Numbers | None = None,
    scenario_weights: Numbers | None = None,
) -> Int[Array, "*batch"]:
    """The fewest whole servers that are stable and meet every target.

    A class with no arrivals sets no requirement, and no demand needs no server.

    Args:
        arrival_rates: `[..., K]`, a rate for each class, most urgent first.
        service_rate: `[...]`, of one server, in the same unit of time.
        targets: Such as `ServiceLevel`. Their numbers broadcast against the batch.
        max_occupancy: `[...]`, the most load for each server, in (0, 1].
        abandonment_rates: One over the mean patience: one number, or `[..., K]` for up to three
            classes. The answer may then lie below the load.
        reserve: `[..., K]`: a class starts service only while more than so many servers are free.
            They are whole, start at 0 and never fall. One number is for every class but the first.
        relative_service_rates: `[..., 2]`: each of two patient classes is served at so many times
            `service_rate`, by up to 207 servers.
        scenario_weights: `[scenario]`. The batch's first axis then holds scenarios with these
            probabilities, and the result lacks it. Each target is met on average over all their
            arrivals. Stability and `max_occupancy` hold for their mean load.

    Returns:
        Integers, `[...]`. It is -1 for a traced element that is out of range, and where the
        queues are too long for the model to compute.

    Raises:
        ValueError: If an argument is out of range, a target's class does not exist, the shapes do
            not broadcast, or the load over `max_occupancy` passes 1e11.

    Examples:
        >>> target = nppq.ServiceLevel(priority=0, share=0.8, within=20.0)
        >>> print(nppq.min_servers([[100 / 1800], [170 / 1800], [0.0]], 1 / 180, [target]))
        [14 21  0]
    """
    return _solve(_whole, **locals())


def fractional_servers(
    arrival_rates: Numbers,
    service_rate: Numbers,
    targets: Sequence[Target],
    *,
    max_occupancy: Numbers = 1.0,
    abandonment_rates: Numbers | None = None,
    reserve: Numbers | None = None,
    relative_service_rates: Numbers | None = None,
    scenario_weights: Numbers | None = None,
) -> Requirement:
    """`min_servers` before rounding, differentiable in the demand and in the targets.

    Args:
        arrival_rates: `[..., K]`, a rate for each class, most urgent first.
        service_rate: `[...]`, of one server, in the same unit of time.
        targets: Such as `ServiceLevel`. Their numbers broadcast against the batch.
        max_occupancy: `[...]`, the most load for each server, in (0, 1].
        abandonment_rates: One over the mean patience: one number, or `[..., K]` for up to three
            classes. The answer may then lie below the load.
        reserve: `[..., K]`: a class starts service only while more than so many servers are free.
            They are whole, start at 0 and never fall. One number is for every class but the first.
        relative_service_rates: `[..., 2]`: each of two patient classes is served at so many times
            `service_rate`, by up to 207 servers.
        scenario_weights: `[scenario]`. The batch's first axis then holds scenarios with these
            probabilities, and the result lacks it. Each target is met on average over all their
            arrivals. Stability and `max_occupancy` hold for their mean load.

    Returns:
        The servers and what binds, both `[...]`. Where stability binds, the servers exceed the load
        by one part in 1e12.

    Raises:
        ValueError: If an argument is out of range, a target's class does not exist, the shapes do
            not broadcast, or the load over `max_occupancy` passes 1e11.

    Examples:
        >>> targets = [nppq.ServiceLevel(0, 0.9, 0.1), nppq.MeanWait(1, 0.1)]
        >>> servers, binding = nppq.fractional_servers([2.0, 8.0], 1.0, targets)
        >>> print(servers.round(3), binding)
        13.143 1
    """
    return _solve(_fractional, **locals())
