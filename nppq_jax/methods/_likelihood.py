"""Single entries of the joint distribution in logarithms, and exact draws from it.

Both rest on the coefficients `c(n, m)` of `_series`, rescaled at each step so that none underflows.
"""

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array

from . import _linear_low
from ._elementary import binary_exponent, two_to
from ._loops import as_guarded_kernel, loop_while
from ._point import Point, safe_log
from ._series import Recurrence, Terms


def log_joint(n_max: int, p: Point, n: Array, m: Array) -> Array:
    """`log f(n, m)` for `n <= n_max`: column 0, convolved with `c(., m)`. 0 where impossible."""
    has_low = p.r_lo > 0
    low = Point(*(jnp.where(has_low, x, 0.5) for x in p))
    rest = safe_log(low.r_lo)[None] + _linear_low.logpmf(low, n_max).T
    first_column = jnp.concatenate([jnp.log1p(-p.r)[None], rest])
    recurrence = Recurrence.at(low)

    def step(state: tuple, j: Array) -> tuple[tuple, Array]:
        terms, log_u = state
        u, v = recurrence.step(terms, j, m)
        return (Terms(jnp.ones_like(u), v / u), log_u + jnp.log(u * low.r)), log_u

    start = Terms(jnp.ones_like(m), jnp.zeros_like(m)), jnp.log(recurrence.t * low.r)
    log_u = lax.scan(step, start, jnp.arange(1.0, n_max + 1))[1]
    log_c = jnp.concatenate([jnp.zeros_like(m)[None], safe_log(m)[None] + log_u])
    j = jnp.arange(n_max + 1.0)[:, None]
    terms = log_c + jnp.take_along_axis(first_column, jnp.maximum(n[None] - j, 0).astype(int), 0)
    counted = (j <= n[None]) & ((j == 0) | (m > 0)[None])
    return m * safe_log(p.z1) + logsumexp(terms, axis=0, where=counted)


def urgent_part(p: Point, total: Array, uniform: Array) -> Array:
    """The urgent clients among `total` who wait, by inverting an antidiagonal's distribution.

    Summed from its end, that is `P(M >= m) = sum(c(j, m) / r**(j + m) for j <= total - m)`.
    """
    recurrence = Recurrence.at(p)

    def at_least(m: Array) -> Array:
        def add(state: tuple) -> tuple:
            j, terms, mass, exponent = state
            mass += jnp.where(j <= total - m, m * terms.u, 0.0)
            shift = jnp.maximum(binary_exponent(mass), 0)
            later = recurrence.step(terms, j, m)
            u, v = (jnp.where(j < total - m, x * two_to(-shift), 0.0) for x in later)
            return j + 1, Terms(u, v), mass * two_to(-shift), exponent + shift

        longest, zero = (total - m).max(), jnp.zeros_like(m)
        start = jnp.array(1.0), Terms(recurrence.t, zero), zero + 1, zero.astype(int)
        found = as_guarded_kernel(lambda: loop_while(lambda x: x[0] <= longest, add, start, 16))
        *_, mass, exponent = found
        return m * jnp.log(recurrence.zeta) + jnp.log(mass) + jnp.log(2.0) * exponent.astype(float)

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = jnp.ceil((low + high) / 2)
        reaches = jnp.log(uniform) < at_least(middle)
        below = jnp.maximum(middle - 1, low)
        return jnp.where(reaches, middle, low), jnp.where(reaches, high, below)

    return lax.while_loop(lambda ends: (ends[0] < ends[1]).any(), halve, (0 * total, total))[0]
