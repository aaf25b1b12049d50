"""The probability of waiting in an M/M/c queue, for any real number of servers.

For a load `a < c`, `1 / C = a * integral of t exp(-a t) (1 + t)**(c - 1)` over `t > 0`.
The incomplete gamma function gives the same value, but in JAX
it keeps only nine digits at a million servers and has no second derivative in `c`.
"""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from .. import _checks as checks
from .._checks import Numbers
from ..batching import over_batch
from ..methods._elementary import binary_exponent, log1p_minus_x, sum_of_nodes, two_to
from ..methods._pointwise import elementwise


# A trapezoid rule in log t, in widths of the peak. The integrand dies fast on the right but only
# as t**2 on the left, so the nodes spread out there. The map's constants minimise the worst error.
def _rule(first: float, last: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    grid, spacing = np.linspace(first, last, nodes, retstep=True)
    spread = 1.13 * np.exp(-0.355 * grid)
    return grid + 1.13 - spread, spacing * (1 + 0.355 * spread)


_RULES = {2: _rule(-10.3, 6.2, 72), 1: _rule(-14.0, 7.2, 152)}  # by the power of t on the left

_FAINT = 1e-280  # below this load the peak at t = c / a would overflow
_FEW = 1e-250  # with fewer servers C is 1 at any load, and a faint load is nothing beside them
_AMPLE = 40  # with so many times sqrt(c) servers to spare, C < exp(-800) underflows
_LOG_NEGLIGIBLE = -50.0  # a probability of waiting that no longer changes 1 - C


def log_erlang_c(c: Array, a: Array) -> Array:
    """`log C` for `0 < a < c`, where the servers are not ample."""
    faint = a < _FAINT
    rescaled = c * jnp.log(jnp.where(faint, a / _FAINT, 1.0))  # there C varies as a**c
    c, a = jnp.where(faint, jnp.maximum(c, _FEW), c), jnp.where(faint, _FAINT, a)
    return jnp.minimum(-elementwise(partial(_log_integral, 2), c, a), 0.0) + rescaled


def _log_integral(power: int, c: Array, a: Array) -> Array:
    """Of `exp(-a t) (1 + t)**(c - 1)`, times `c` for a `power` of 1 and times `a t` for 2."""
    factor = c if power == 1 else a
    c0, a0 = lax.stop_gradient((c, a))  # the integral does not depend on where its nodes are
    b = c0 + (power - 1) - a0
    root = jnp.sqrt(b**2 + 4 * power * a0)
    peak = jnp.where(b > 0, (b + root) / (2 * a0), 2 * power / (root - b))
    width = lax.rsqrt(power + (c0 - 1) * (peak / (1 + peak)) ** 2)

    def exponent(t: Array, c: Array, a: Array) -> Array:
        octaves = binary_exponent((1 + t) / 0.75)  # 1 + t is so many doublings of 1 + x
        x = jnp.where(octaves == 0, t, (1 + t) * two_to(-octaves) - 1)
        # With many servers t is small, and c log(1 + t) and a t agree in their leading digits.
        rest = (c - 1) * (x + math.log(2) * octaves.astype(float)) - a * t
        return (c - 1) * log1p_minus_x(x) + jnp.where(octaves == 0, (c - a) * t - t, rest)

    nodes, weights = (x.reshape(-1, *[1] * c.ndim) for x in _RULES[power])
    shift, top = width[None] * nodes, exponent(peak, c0, a0)
    logs = exponent(peak[None] * jnp.exp(shift), c[None], a[None]) - top[None] + power * shift
    area = sum_of_nodes(jnp.exp(logs) * weights)
    return top + (power - 1) * jnp.log(peak) + jnp.log(factor * peak * width * area)


def log_blocking_odds(c: Array, a: Array) -> Array:
    """`log(B / (1 - B))` for Erlang's loss formula `B`, at any load above 0."""
    return -elementwise(partial(_log_integral, 1), c, jnp.maximum(a, _FAINT))


def blocking_odds(c: Array, a: Array) -> Array:
    inside = (a > _FAINT) & (c - a < _AMPLE * (jnp.sqrt(c) + 20))
    odds = jnp.exp(log_blocking_odds(jnp.where(inside, c, 2.0), jnp.where(inside, a, 1.0)))
    return jnp.where(inside, odds, jnp.where(c == 1, a, jnp.where(c == 2, a**2 / 2, 0.0)))


def _interior(c: Array, a: Array) -> tuple[Array, Array, Array]:
    """Where the integral applies, and arguments that are harmless elsewhere."""
    inside = (a > 0) & (a < c) & (c - a < _AMPLE * jnp.sqrt(lax.stop_gradient(c)))
    return inside, jnp.where(inside, c, 2.0), jnp.where(inside, a, 1.0)


def prob_wait(c: Array, a: Array) -> Array:
    """Erlang C on the whole domain, for arrays of one shape."""
    inside, safe_c, safe_a = _interior(c, a)
    # C ~ a**c / c! has no term of first or second order at a = 0 for other whole c.
    light = jnp.where(c == 1, a, jnp.where(c == 2, a**2 / 2, 0.0))
    edge = jnp.where((a >= c) & (a > 0), 1.0, light)
    return jnp.where(inside, jnp.exp(log_erlang_c(safe_c, safe_a)), edge)


def prob_empty(c: Array, a: Array) -> Array:
    """The probability that nobody is in the system, `C (1 - a / c) c! / a**c`."""
    inside, safe_c, safe_a = _interior(c, a)
    log_wait = log_erlang_c(safe_c, safe_a)
    log_empty = log_wait + jnp.log((safe_c - safe_a) / safe_c)
    log_empty += gammaln(safe_c + 1) - safe_c * jnp.log(safe_a)
    # With servers to spare those terms are huge and cancel, and the number busy is Poisson.
    log_empty = jnp.where(log_wait < _LOG_NEGLIGIBLE, -safe_a, jnp.minimum(log_empty, 0.0))
    edge = jnp.where((a >= c) & (a > 0), 0.0, jnp.where(c == 1, 1 - a, jnp.exp(-a)))
    return jnp.where(inside, jnp.exp(log_empty), edge)


def _erlang_c(servers: Array, load: Array) -> Array:
    valid = checks.one_or_nan(checks.NON_NEGATIVE.holds(servers) & checks.NON_NEGATIVE.holds(load))
    return prob_wait(servers * valid, load * valid) * valid


def erlang_c(servers: Numbers, load: Numbers) -> Float[Array, "*batch"]:
    """The probability that an arrival waits, with `load` erlangs offered to `servers`.

    Args:
        servers: `[...]`, whole or fractional.
        load: `[...]`, the arrival rate times the mean handle time.

    Returns:
        Probabilities, `[...]`: 1 in overload, and 0 with no load.

    Raises:
        ValueError: If an argument is negative or not finite, or the shapes do not broadcast.

    Examples:
        >>> print(nppq.erlang_c([13.5, 8], load=10).round(6))
        [0.223997 1.      ]
    """
    c = checks.checked("servers", servers, checks.NON_NEGATIVE)
    a = checks.checked("load", load, checks.NON_NEGATIVE)
    return over_batch(_erlang_c, (c, a), checks.batch_shape(servers=c.shape, load=a.shape))
