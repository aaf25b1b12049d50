"""The large-`n` terms of the low marginal (the paper's section 5.3), at one point."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ._point import Point, power


def _from_one(n_max: int) -> Array:
    return jnp.maximum(jnp.arange(n_max + 1.0), 1.0)


def _diverging_at_zero(values: Array) -> Array:
    return values.at[0].set(jnp.where(values[0] == 0, 0.0, jnp.inf))


def pole(p: Point, n_max: int) -> Float[Array, " n"]:
    present = (p.nu < p.r) | (p.nu == 0)
    weight = jnp.where(p.r == 0, 1.0, (p.r - p.nu) / jnp.where(p.r_lo > 0, p.r_lo, 1.0))
    return jnp.where(present, weight * (1 - p.r) * power(p.r, jnp.arange(n_max + 1.0)), 0.0)


def critical(p: Point, n_max: int) -> Float[Array, " n"]:
    r, n = jnp.where(p.r > 0, p.r, 0.5), _from_one(n_max)
    return _diverging_at_zero(jnp.where(p.r > 0, jnp.sqrt((1 - r) / (jnp.pi * r * n)) * r**n, 0.0))


def cut(p: Point, n_max: int) -> Float[Array, " n"]:
    present = (p.r_hi > 0) & (p.r_lo > 0) & (p.nu != p.r)
    q = Point(*(jnp.where(present, x, safe) for x, safe in zip(p, (0.5, 0.25, 0.75), strict=True)))
    n, s, chi = _from_one(n_max), jnp.sqrt(q.r_hi), q.cut_edge / q.r_lo
    distance = q.r * ((q.r - q.nu) / (q.r + s)) ** 2 / q.r_lo  # chi - 1 / r, which cancels
    scale = jnp.sqrt(s / (jnp.pi * q.r_lo)) * (1 - q.r) / (2 * q.r * distance)
    values = _diverging_at_zero(jnp.where(present, scale * chi ** (0.5 - n) * n**-1.5, 0.0))
    return jnp.where(p.nu == p.r, critical(p, n_max), values)


def total(p: Point, n_max: int) -> Float[Array, " n"]:
    return pole(p, n_max) + cut(p, n_max)
