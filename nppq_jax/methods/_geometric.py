"""The distributions of the high class, which are geometric."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ._point import Point, power


def high_pmf(p: Point, m_max: int) -> Float[Array, "point m"]:
    # 1 - r_hi, without the rounding of r_hi.
    return (1 - p.r + p.r_lo)[:, None] * power(p.r_hi[:, None], jnp.arange(m_max + 1.0)[None])


def exclusively_high_pmf(p: Point, m_max: int) -> Float[Array, "point m"]:
    return (1 - p.r)[:, None] * power(p.z1[:, None], jnp.arange(m_max + 1.0)[None])
