"""The pmfs of every interval, in arrays as long as their mass needs and memory allows."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ... import _checks as checks
from ...batching import always_jit
from ...methods._product_form import operations
from ...model import Parameters, measure, model_for
from ._staffed import StaffedTable

FORMAT_VERSION = 1
AUTOMATIC_BYTES = 2**28  # when we choose the lengths
MAX_BYTES = 2**32  # when the user does
# The joint distribution of three or more classes is left out past these.
_MOST_AXES, _MOST_OPERATIONS, _MOST_LOST = 12, 2**38, 0.01

# The mass that a class may have beyond its length: the first, unless the cap forces a later one.
_TAILS = np.logspace(-12, 0, 97)
_ROUGH_TAILS = np.logspace(-8, 0, 5)  # with other models, the distributions' error is absolute


class Distributions(NamedTuple):
    arrays: dict[str, Any]
    pmf_lost: float  # the most that any stable distribution has beyond its array
    joint_lost: float | None
    capped: bool


def _pmf_bytes(intervals: int, classes: int, n_max: np.ndarray | int) -> np.ndarray:
    return 8.0 * intervals * classes * (np.asarray(n_max) + 1) * (3 if classes == 2 else 1)


def _joint_bytes(intervals: int, lengths: np.ndarray) -> np.ndarray:
    copies = 3 if lengths.shape[-1] == 2 else 1  # with the derivatives
    return copies * 8.0 * intervals * np.prod(lengths + 1.0, axis=-1)


def _many_fit(queue: Parameters, lengths: np.ndarray) -> bool:
    """Whether the joint pmf of three or more classes can be had, and is small and quick."""
    intervals, classes = queue.arrival_rates.shape
    return bool(
        2 < classes <= _MOST_AXES
        and model_for(queue).is_closed_form
        and _joint_bytes(intervals, lengths) <= AUTOMATIC_BYTES
        and intervals * operations(tuple(map(int, lengths))) <= _MOST_OPERATIONS
    )


@always_jit
def _needed(queue: Parameters, servers: Array) -> tuple[Array, Array]:
    """For each allowed tail, the length of the marginals and those of the joint distribution."""

    def lengths(tail: Array) -> tuple[Array, Array]:
        n = measure(queue, servers, "queue_length_quantile", (), checks.FRACTION, 1 - tail[None])
        finite = jnp.isfinite(n)
        both = finite.all(axis=-1, keepdims=True)
        return jnp.where(finite, n, 0.0).max(), jnp.where(both, n, 0.0).max(axis=0)

    return jax.lax.map(lengths, _TAILS if model_for(queue).is_closed_form else _ROUGH_TAILS)


def _choose_lengths(queue: Parameters, servers: np.ndarray) -> tuple[int, tuple[int, ...], bool]:
    intervals, classes = queue.arrival_rates.shape
    n_max, lengths = map(np.asarray, _needed(queue, servers))

    def first(fits: np.ndarray) -> int:
        return int(np.argmax(fits)) if fits.any() else len(fits) - 1

    pmf = _pmf_bytes(intervals, classes, n_max)
    i = first(pmf <= AUTOMATIC_BYTES / (2 if classes == 2 else 1))
    if classes == 2:
        j = first(pmf[i] + _joint_bytes(intervals, lengths) <= AUTOMATIC_BYTES)
        return int(n_max[i]), tuple(map(int, lengths[j])), i + j > 0
    for j, box in enumerate(lengths[: np.sum(_TAILS <= _MOST_LOST)]):
        if _many_fit(queue, box):
            return int(n_max[i]), tuple(map(int, box)), i + j > 0
    return int(n_max[i]), (), i > 0


@partial(always_jit, static_argnames=("n_max", "lengths"))
def _arrays(
    queue: Parameters, servers: Array, n_max: int, lengths: tuple[int, ...]
) -> dict[str, Array]:
    rates, capacity = queue.arrival_rates, queue.service_rate * servers

    def pmfs(rates: Array) -> dict[str, Array]:
        of = partial(measure, replace(queue, arrival_rates=rates), servers)
        joint = {"joint": of("joint_pmf", lengths)} if lengths else {}
        return {"pmf": of("queue_length_pmf", (n_max,))} | joint

    if len(lengths) != 2:
        return pmfs(rates)
    # The rates are capacity * r * (nu, 1 - nu).
    total = rates.sum(axis=-1)
    nu = jnp.where(total > 0, rates[:, 0] / total, 0.0)
    directions = {
        "r": capacity[:, None] * jnp.stack([nu, 1 - nu], axis=-1),
        "nu": jnp.stack([total, -total], axis=-1),
    }
    arrays, push = jax.linearize(pmfs, rates)
    for parameter, direction in directions.items():
        arrays |= {f"{name}_d_{parameter}": x for name, x in push(direction).items()}
    return arrays | {"r": jnp.where(total > 0, total / capacity, 0.0), "nu": nu}


def distributions(staffed: StaffedTable, n_max: int | None) -> Distributions:
    """The unconditional distributions of each interval."""
    queue, servers = replace(staffed.queues, scenarios=None), staffed.servers.astype(float)
    if queue.reserve is not None:
        queue = replace(queue, reserve=queue.reserve * (servers > 0)[:, None])
    intervals, classes = queue.arrival_rates.shape
    if n_max is None:
        n_max, lengths, capped = _choose_lengths(queue, servers)
    else:
        lengths, capped = (checks.whole_number("n_max", n_max),) * classes, False
        size = _pmf_bytes(intervals, classes, n_max)
        if classes == 2:
            size += _joint_bytes(intervals, np.array(lengths))
        elif not _many_fit(queue, np.array(lengths)):
            lengths = ()
        if size > MAX_BYTES:
            raise ValueError(
                f"--n-max {n_max} asks for {size / 2**30:,.1f} GiB, and the limit is "
                f"{MAX_BYTES // 2**30} GiB. Lower it, or leave it out to have the lengths chosen."
            )
    arrays = jax.device_get(_arrays(queue, servers, n_max, lengths))
    stable, demand = ~staffed.measures.overloaded, staffed.demand
    labels = {"classes": demand.classes, "start": list(map(str, demand.start))}

    def lost(name: str, counted: np.ndarray) -> float:
        mass = arrays[name].reshape(*counted.shape, -1).sum(axis=-1)
        return float(np.max(1 - mass, where=counted, initial=0.0))

    of_joint = lost("joint", stable.all(axis=-1)) if lengths else None
    saved = arrays | {"format_version": FORMAT_VERSION} | labels
    return Distributions(saved, lost("pmf", stable), of_joint, capped)
