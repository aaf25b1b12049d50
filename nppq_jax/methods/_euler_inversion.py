"""Tails from Laplace transforms, and the Poisson mixtures over them. Errors are absolute."""

from collections.abc import Callable
from math import comb, exp, pi

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from ._elementary import Complex

# Euler summation (Abate and Whitt, 1995). Aliasing adds exp(-_DAMPING) of the tail at three times
# the time, and rounding grows as exp(_DAMPING / 2).
_DAMPING = 22.0
_TERMS, _AVERAGED = 32, 17  # at a time; a nearly constant wait needs many such groups
_MOST_TERMS = 8192
_TOLERANCE = 2e-10

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# These give the two highest Legendre coefficients, which show whether a panel is narrow enough.
_ROUGHNESS = 15 * np.polynomial.legendre.legvander(_NODES, 15)[:, -2:].T * _WEIGHTS
_MOST_PANELS = 2000


def _euler_weights(order: int) -> np.ndarray:
    """A term's weight in the binomial average of the partial sums from `_TERMS - _AVERAGED` on."""
    at_least = np.cumsum([comb(order, k) for k in range(_AVERAGED)][::-1])[::-1] / 2**order
    return np.append(np.ones(_TERMS - _AVERAGED), at_least)


_SUMS = np.stack([np.ones(_TERMS), *map(_euler_weights, (_AVERAGED - 1, _AVERAGED - 2))])


def tail(
    complement: Callable[[Complex, Array], Complex], t: Float[Array, "time row"], parts: int
) -> Float[Array, "part time row"]:
    """The inverse of `complement(s) / s`, which has a first axis of parts; NaN if unsure."""
    t = jnp.clip(t, 1e-30, 1e100)

    def group(first: Array) -> tuple[Array, Array]:
        k = (first + jnp.arange(float(_TERMS)))[:, None, None]
        node = Complex(*jnp.broadcast_arrays(_DAMPING / 2 + 0 * t[None], pi * k))
        sign = jnp.where(k == 0, 0.5, 1 - 2 * (k % 2)) * exp(_DAMPING / 2)
        lead = jax.tree.map(lambda x: x[None], node.inverse() * sign)
        terms = complement(node * (1 / t), _DAMPING / 2 / t.max(axis=0)) * lead
        real, imag = (jnp.tensordot(_SUMS, x, (1, 1)) for x in (terms.real, terms.imag))
        return real, jnp.hypot(real[1] - real[2], imag[1] - imag[2])

    def step(state: tuple) -> tuple:
        first, total, estimate, error = state
        sums, now = group(first)
        settled = error < _TOLERANCE
        estimate = jnp.where(settled, estimate, total + sums[1])
        return first + _TERMS, total + sums[0], estimate, jnp.where(settled, error, now)

    zero = jnp.zeros((parts, *t.shape))
    _, _, estimate, error = lax.while_loop(
        lambda x: (x[3] >= _TOLERANCE).any() & (x[0] < _MOST_TERMS),
        step,
        (0.0, zero, zero, zero + 1),
    )
    return estimate * jnp.where(error < _TOLERANCE, 1.0, jnp.nan)


def _kept(rate: Array, x: Array) -> Array:
    """`(1 - exp(-rate x)) / rate`, with its derivatives at a rate of 0."""
    y = rate * x
    small = y < 1e-4
    y_safe = jnp.where(small, 1.0, y)
    return x * jnp.where(small, 1 - y / 2 * (1 - y / 3 * (1 - y / 4)), -jnp.expm1(-y_safe) / y_safe)


def more_than(
    tail_at: Callable[[Array], Array],
    load: Float[Array, " row"],
    rate: Float[Array, " row"],
    lengths: Float[Array, "n row"],
    parts: int,
    negligible: Array | float = 1e-11,
) -> Float[Array, "part n row"]:
    """The chance that more than each length wait: the arrivals during `V` who have not left.

    Given `V = x` they are Poisson with mean `m = load * _kept(rate, x)`, so the chance is the
    integral of `P(V > x) Poisson(length; m) dm`. Gauss's panels march along `x`.
    """
    fixed_load, fixed_rate, lengths = lax.stop_gradient((load, rate, lengths))
    shortest, longest = lengths.min(axis=0), lengths.max(axis=0)
    log_factorial = gammaln(lengths + 1)[None]

    def panel(state: tuple) -> tuple:
        count, start, width, total, done = state
        mean = fixed_load * _kept(fixed_rate, start)
        speed = fixed_load * jnp.exp(-fixed_rate * start)
        width = jnp.minimum(width, jnp.minimum(5 * jnp.sqrt(mean + 1) / speed, 3 / fixed_rate))
        x = start[None] + width[None] * (_NODES[:, None] + 1) / 2
        tails = tail_at(jnp.where(done[None], 1e-3, x))
        m = (load[None] * _kept(rate[None], x))[:, None]
        n, some = lengths[None], m > 0
        poisson = jnp.exp(n * jnp.log(jnp.where(some, m, 1.0)) - m - log_factorial)
        poisson = jnp.where(some | (n == 0), poisson, jnp.where(n == 1, m, 0.0))
        dm = (load * width / 2)[None] * _WEIGHTS[:, None] * jnp.exp(-rate[None] * x)
        part = jnp.einsum("pxr,xnr->pnr", tails * dm[None], poisson)

        seen = lax.stop_gradient(tails)
        roughness = jnp.abs(jnp.einsum("cx,pxr->cpr", _ROUGHNESS, seen)).max(axis=(0, 1))
        taken = ~done & ~(roughness > 3e-7)
        left = jnp.abs(seen[:, -1]).sum(axis=0)
        passed = mean > longest + 8 * jnp.sqrt(longest) + 25
        passed |= fixed_rate * start > 28 + jnp.log1p(mean)
        done |= taken & (passed | ~(left > negligible))
        growth = jnp.where(taken, jnp.where(roughness < 1e-9, 3.0, 1.5), 0.4)
        total += jnp.where(taken[None, None], part, 0.0)
        start += jnp.where(taken, width, 0.0)
        return count + 1, start, jnp.where(done, 1.0, width * growth), total, done

    zero = jnp.zeros_like(fixed_load)
    # Until the mean is near the shortest length, the Poisson chances are nothing.
    skipped = jnp.maximum(shortest - 9 * jnp.sqrt(shortest) - 25, 0.0) / fixed_load
    part = jnp.clip(skipped * fixed_rate, 1e-100, 0.9)
    first = jnp.nan_to_num(jnp.fmin(skipped, 0.9 / fixed_rate) * -jnp.log1p(-part) / part, posinf=0)
    start = 0, first, 6 + first / 8, jnp.zeros((parts, *lengths.shape)), zero > 0
    *_, total, done = lax.while_loop(lambda x: ~x[4].all() & (x[0] < _MOST_PANELS), panel, start)
    return total * jnp.where(done, 1.0, jnp.nan)[None, None]
