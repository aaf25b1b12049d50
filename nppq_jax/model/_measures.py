"""The unconditional measures of each class. `PriorityQueue` documents them."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..laws import _tails
from ..laws._dispatch import at_points
from ._classes import Classes


def mean_wait(k: Classes) -> Array:
    return jnp.where(k.stable, k.mean_delay / k.capacity, jnp.inf)


def mean_queue_length(k: Classes) -> Array:
    return jnp.where(k.queue_is_finite, k.r_lo * k.mean_delay, jnp.inf)


def queue_length_pmf(k: Classes, n_max: int) -> Array:
    busy = k.prob_wait[..., None]
    pmf = (busy * at_points("low_pmf", k.point, n_max)).at[..., :1].add(1 - busy)
    return jnp.where(k.queue_is_finite[..., None], pmf, 0.0)


def queue_length_sf(k: Classes, n_max: int) -> Array:
    sf = k.prob_wait[..., None] * at_points("low_sf", k.point, n_max)
    return jnp.where(k.queue_is_finite[..., None], sf, 1.0)


def queue_longer_than(k: Classes, length: Array) -> Array:
    """One entry of `queue_length_sf`, at a cost that does not grow with `length`."""
    tail = _tails.low_tail(k.point, jnp.broadcast_to(length, k.r_lo.shape))
    return jnp.where(k.queue_is_finite, k.prob_wait * tail, 1.0)


def joint_pmf(k: Classes, m_max: int, n_max: int) -> Array:
    busy = k.prob_wait[..., None]
    point = jax.tree.map(lambda x: x[..., 1], k.point)
    pmf = (busy * at_points("joint_pmf", point, n_max, m_max).mT).at[..., :1, :1].add(1 - busy)
    return jnp.where(k.stable[..., 1:, None], pmf, 0.0)


def _conditional_tail(k: Classes, q: Array) -> tuple[Array, Array]:
    """Where the `q` quantile lies among those who wait, and the tail to solve for there."""
    delayed = (1 - q < k.prob_wait) & (q < 1) & k.stable
    return delayed, jnp.where(delayed, (1 - q) / jnp.where(delayed, k.prob_wait, 1.0), 0.5)


def queue_length_quantile(k: Classes, q: Array) -> Array:
    delayed, tail = _conditional_tail(k, q)
    length = _tails.low_quantile(k.point, jnp.where(delayed, tail, 2.0))
    return jnp.where(~k.empty & (~k.stable | (q == 1)), jnp.inf, length)


def wait_sf(k: Classes, t: Array) -> Array:
    never = jnp.isinf(t)
    scaled = jnp.broadcast_to(jnp.where(never, 0.0, t) * k.capacity, k.r_lo.shape)
    tail = jnp.where(never, 0.0, _tails.wait_tail(k.r_hi, k.r_lo, scaled))
    return jnp.where(k.stable, k.prob_wait * tail, 1.0)


def first_class_wait_sf(k: Classes, t: Array) -> Array:
    """`wait_sf` at a finite `t` for a class with none above it, whose delay is exponential."""
    return jnp.where(k.stable, k.prob_wait * jnp.exp((k.r_lo - 1) * k.capacity * t), 1.0)


def wait_quantile(k: Classes, q: Array) -> Array:
    delayed, tail = _conditional_tail(k, q)
    wait = jnp.where(delayed, _tails.wait_quantile(k.r_hi, k.r_lo, tail) / k.capacity, 0.0)
    some_demand = ~k.empty.all(axis=-1, keepdims=True)
    return jnp.where(~k.stable | (q == 1) & some_demand, jnp.inf, wait)
