"""How many servers a demand needs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from .. import _checks as checks
from ..methods._batching import in_blocks
from ..model._classes import check_demand, offered_loads
from . import _search
from ._rows import BLOCK
from ._search import Problem
from ._targets import Target, check_targets, in_range

OCCUPANCY = checks.Range("in (0, 1]", lambda x: (x > 0) & (x <= 1))
# Past this the search's margin for rounding would be a whole server.
_MAX_LOAD = 1e11


class Requirement(NamedTuple):
    """Fractional servers, and what sets them.

    `binding` is an index into the targets; their number, where stability or `max_occupancy`
    binds instead; or -1 where there is no demand.
    """

    servers: Float[Array, "*batch"]
    binding: Int[Array, "*batch"]


def _check(
    arrival_rates: ArrayLike, service_rate: ArrayLike, targets: Any, max_occupancy: ArrayLike
) -> tuple[Any, Any, tuple[Target, ...], Any]:
    rates, service = check_demand(arrival_rates, service_rate)
    targets = check_targets(targets, rates.shape[-1])
    occupancy = checks.checked("max_occupancy", max_occupancy, OCCUPANCY)
    checks.batch_shape(
        arrival_rates=rates.shape[:-1],
        service_rate=service.shape,
        max_occupancy=occupancy.shape,
        **{
            f"targets{jax.tree_util.keystr(path)}": jnp.shape(leaf)
            for path, leaf in jax.tree.leaves_with_path(targets)
        },
    )
    if not any(map(checks.is_traced, (rates, service, occupancy))):
        floor = rates.sum(axis=-1) / service / occupancy
        checks.refuse_unless(
            ~(floor > _MAX_LOAD), "arrival_rates / service_rate", floor, f"at most {_MAX_LOAD:g}"
        )
    return rates, service, targets, occupancy


@partial(jax.jit, static_argnames="search")
def _solve(
    rates: Array, service: Array, targets: tuple, occupancy: Array, search: Callable
) -> tuple[Array, Array]:
    others = service, targets, occupancy
    shape = jnp.broadcast_shapes(rates.shape[:-1], *map(jnp.shape, jax.tree.leaves(others)))
    rates = jnp.broadcast_to(rates, (*shape, rates.shape[-1])).reshape(-1, rates.shape[-1])
    service, targets, occupancy = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), others)

    ok = OCCUPANCY.holds(occupancy) & ~(rates.sum(axis=-1) / service / occupancy > _MAX_LOAD)
    for target in targets:
        ok &= in_range(target)
    loads, service, valid = offered_loads(rates, service, ok)
    targets, occupancy = jax.tree.map(lambda x: x * valid, (targets, occupancy))
    servers, binding = in_blocks(
        search, BLOCK, Problem(loads, service, rates > 0, targets, occupancy)
    )
    return (servers * valid).reshape(shape), binding.reshape(shape)


@jax.jit
def _min_servers(*problem: Any) -> Array:
    servers, _ = _solve(*jax.lax.stop_gradient(problem), _search.whole)
    return jnp.where(jnp.isfinite(servers), servers, -1.0).astype(int)


def min_servers(
    arrival_rates: ArrayLike,
    service_rate: ArrayLike,
    targets: Sequence[Target],
    *,
    max_occupancy: ArrayLike = 1.0,
) -> Int[Array, "*batch"]:
    """The fewest whole servers that are stable and meet every target.

    The arguments are those of `PriorityQueue`, and the numbers in a target broadcast against
    the batch. A class with no arrivals sets no requirement, and no demand needs no server.
    A traced element that is out of range gives -1.

    >>> target = nppq.ServiceLevel(priority=0, share=0.8, within=20.0)
    >>> print(nppq.min_servers([[100 / 1800], [170 / 1800], [0.0]], 1 / 180, [target]))
    [14 21  0]
    """
    return _min_servers(*_check(arrival_rates, service_rate, targets, max_occupancy))


def fractional_servers(
    arrival_rates: ArrayLike,
    service_rate: ArrayLike,
    targets: Sequence[Target],
    *,
    max_occupancy: ArrayLike = 1.0,
) -> Requirement:
    """`min_servers` before rounding, differentiable in the demand and in the targets.

    >>> targets = [nppq.ServiceLevel(0, 0.9, 0.1), nppq.MeanWait(1, 0.1)]
    >>> servers, binding = nppq.fractional_servers([2.0, 8.0], 1.0, targets)
    >>> print(servers.round(3), binding)
    13.143 1
    """
    problem = _check(arrival_rates, service_rate, targets, max_occupancy)
    return Requirement(*_solve(*problem, _search.fractional))
