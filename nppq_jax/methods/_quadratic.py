"""The paper's quadratic recurrences (its section 3), at one point, with its scale `r_lo`.

Each loop keeps its finished terms newest first as well, so that a convolution sum is a dot.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ._arrays import constant, multiplier, shifted
from ._point import Point

_COLUMNS_AT_ONCE = 32


def low_pmf(p: Point, n_max: int) -> Float[Array, " n"]:
    gain = p.r_lo / p.D

    def step(carry: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], None]:
        f, delta = carry  # delta[k] is the paper's Delta_(n-1-k), for k from 0 (it prints 1)
        delta = shifted(delta).at[0].set(p.r * f[n - 1])
        new = gain * (f[n - 1] + f @ delta)
        return (f.at[n].set(new), delta.at[0].add(-new)), None

    start = constant(1 / p.z1_gap, n_max + 1), jnp.zeros(n_max + 1)
    return (1 - p.r) * lax.scan(step, start, jnp.arange(1, n_max + 1))[0][0]


def _lambda_1(p: Point, n_max: int) -> Float[Array, " n"]:
    """The Taylor coefficients of the smaller root."""

    def step(carry: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], None]:
        series, backwards = carry  # backwards[k] = series[n - k] for 0 < k < n
        new = (p.r_lo * series[n - 1] + series @ backwards) / p.D
        return (series.at[n].set(new), shifted(backwards.at[0].set(new))), None

    start = constant(p.z1, n_max + 1), jnp.zeros(n_max + 1)
    return lax.scan(step, start, jnp.arange(1, n_max + 1))[0][0]


def _repeat(series: Array, start: Array, times: int) -> tuple[Array, Array]:
    """`start` convolved with `series` `times` times, and the stack of the results before it."""
    matrix = multiplier(series).T  # inside the loop, XLA would transpose it at every step
    return lax.scan(lambda x, _: (x @ matrix, x), start, length=times)


def joint_pmf(p: Point, n_max: int, m_max: int) -> Float[Array, "n m"]:
    # The paper's conv(g_lo, 1 - lambda_1) cancels as nu -> 1. This is its own identity for g_0.
    first = shifted(p.r_lo * low_pmf(p, n_max)).at[0].set(1 - p.r)
    # Stepping a block of columns by lambda_1**width makes the work a matrix product.
    width = min(_COLUMNS_AT_ONCE, m_max + 1)
    last, block = _repeat(_lambda_1(p, n_max), jnp.stack([first, constant(1.0, n_max + 1)]), width)
    _, columns = _repeat(last[1], block[:, 0], m_max // width + 1)
    return columns.reshape(-1, n_max + 1)[: m_max + 1].T
