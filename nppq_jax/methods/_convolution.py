"""The paper's appendix, at one point: `g_m = A_m + B_m g_lo`, with Chebyshev polynomials.

The coefficients of `A_m` and `B_m` alternate in sign and grow with `m`, while the distribution
shrinks. The same sums over their magnitudes bound the rounding error, and an entry past the bound
is NaN.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ._arrays import constant, multiplier, shifted
from ._point import Point

_TRUSTED = 1e-9  # the relative error bound of an entry that is returned
_UNDERFLOW = 1e-290  # what a flushed entry of the marginal may have been, over the rounding unit


def low_pmf(p: Point, n_max: int) -> Float[Array, " n"]:
    """The reciprocal of the series `lambda_2 - r`, whose terms are Gegenbauer polynomials."""
    alpha, beta = (1 + p.r) * p.r_lo / p.D**2, (p.r_lo / p.D) ** 2

    def gegenbauer(pair: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        before, here = pair
        return (here, ((2 * n - 1) * alpha * here - (n - 2) * beta * before) / (n + 1)), before

    start = p.r_lo * p.z2 / p.D, p.r_hi * beta / p.D
    _, falls = lax.scan(gegenbauer, start, jnp.arange(2.0, n_max + 3))

    def renew(newest_first: Array, _: None) -> tuple[Array, Array]:
        return shifted(newest_first).at[0].set(falls @ newest_first / p.z1_gap), newest_first[0]

    return lax.scan(renew, constant(p.low_empty(), n_max + 1), length=n_max + 1)[1]


def joint_pmf(p: Point, n_max: int, m_max: int) -> Float[Array, "n m"]:
    def chebyshev(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple]:
        alpha, beta = pair  # lambda_1**m = alpha lambda_1 + beta
        return ((1 + p.r) * alpha - p.r_lo * shifted(alpha) + beta, -p.r_hi * alpha), pair

    start = jnp.zeros(n_max + 1), constant(1.0, n_max + 1)
    alpha, beta = (x.T for x in lax.scan(chebyshev, start, length=m_max + 2)[1])
    low = low_pmf(p, n_max)

    def combine(alpha: Array, beta: Array, low: Array, minus: float) -> Array:
        a, b = (x[:, :-1] + minus * x[:, 1:] for x in (alpha, beta))
        return minus * (1 - p.r) * a + multiplier(low) @ (a + minus * p.r_lo * shifted(a) + b)

    f = combine(alpha, beta, low, -1.0)
    size = combine(jnp.abs(alpha), jnp.abs(beta), low + jnp.where(p.r_lo > 0, _UNDERFLOW, 0.0), 1.0)
    error = jnp.finfo(float).eps * (jnp.arange(m_max + 1.0)[None] + 2) * size
    return jnp.where((error <= _TRUSTED * f) & (error < jnp.inf), f, jnp.nan)
