"""The paper's analytic objects: generating functions, R-integrals and asymptotes."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .. import _checks as checks
from .._checks import Numbers
from ..batching import always_jit
from ._dispatch import METHODS, call, check_point, to_point

_UNIT_DISC = checks.Range("at most 1 in modulus", lambda p: abs(p) <= 1 + 1e-12)


class CohenRoots(NamedTuple):
    """The smaller and the larger root of `x**2 - (1 + r - r_lo p) x + r_hi`.

    Attributes:
        lambda_1: The smaller in modulus, `[...]`.
        lambda_2: The larger, `[...]`.
    """

    lambda_1: Array
    lambda_2: Array


class Poles(NamedTuple):
    """The poles of the R-integrals. The contour encloses `z1` alone.

    Attributes:
        z0: `nu`, in the batch's shape.
        z1: The smaller root of `z**2 - (1 + r) z + r nu`.
        z2: The larger root.
    """

    z0: Array
    z1: Array
    z2: Array


def _check(r: Numbers, nu: Numbers, p: Any) -> tuple[Any, Any, Any]:
    r_, nu_, _ = check_point(r, nu)
    if np.iscomplexobj(p):
        p = jnp.asarray(p, complex) if checks.is_traced(p) else np.asarray(p, complex)
    else:
        p = checks.as_floats("p", p)
    checks.refuse_unless(_UNIT_DISC.holds(p), "p", p, _UNIT_DISC.text)
    checks.batch_shape(r=r_.shape, nu=nu_.shape, p=p.shape)
    return r_, nu_, p


@always_jit
def _generating(r: Array, nu: Array, p: Array) -> tuple[CohenRoots, Array, Array]:
    """The roots, `g_lo` and `g_0`, in forms that do not cancel as `p -> 1`."""
    shape = jnp.broadcast_shapes(r.shape, nu.shape, p.shape)
    r, nu, p = (jnp.broadcast_to(x, shape) for x in (r, nu, p))
    point = to_point(r * checks.one_or_nan(_UNIT_DISC.holds(p)), nu)
    # Rounding may leave p just outside the disc, which in heavy traffic is past a singularity.
    p = p / jnp.maximum(abs(jax.lax.stop_gradient(p)), 1.0).astype(p.dtype)
    slack, r_hi, r_lo = (x.astype(p.dtype) for x in (1 - point.r, point.r_hi, point.r_lo))
    u = r_lo * (1 - p)
    root = jnp.sqrt((slack + r_lo + u) ** 2 + 4 * r_hi * u)
    gap = (slack + r_lo * p + root) / 2  # 1 - lambda_1, and (1 - lambda_1) (lambda_2 - 1) = u
    lambda_2, g_lo = 1 + u / gap, slack / (slack + u / gap)
    return CohenRoots(r_hi / lambda_2, lambda_2), g_lo, g_lo * gap


def cohen_roots(r: Numbers, nu: Numbers, p: Numbers) -> CohenRoots:
    """`lambda_1(p)` and `lambda_2(p)`, the roots of `x**2 - (1 + r - r_lo p) x + r_hi`.

    Here `r_hi = r nu` and `r_lo = r (1 - nu)`.

    Args:
        r: The total traffic intensity, in [0, 1).
        nu: The high class's share of the arrivals, in [0, 1]. It broadcasts against `r`.
        p: Real or complex, with `|p| <= 1`. It broadcasts against `r` and `nu`.

    Returns:
        Two arrays of shape `[...]`, complex if `p` is.

    Raises:
        ValueError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> print(nppq.cohen_roots(0.8, 0.5, 1.0).lambda_1)
        0.4
    """
    return _generating(*_check(r, nu, p))[0]


def low_pgf(r: Numbers, nu: Numbers, p: Numbers) -> Inexact[Array, "*batch"]:
    """`g_lo(p)`, the sum of `p**n f_lo(n)`.

    Args:
        r: The total traffic intensity, in [0, 1).
        nu: The high class's share of the arrivals, in [0, 1]. It broadcasts against `r`.
        p: Real or complex, with `|p| <= 1`. It broadcasts against `r` and `nu`.

    Returns:
        The generating function, `[...]`, complex if `p` is.

    Raises:
        ValueError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> print(jax.grad(nppq.low_pgf, 2)(0.5, 0.0, 1.0))  # the mean
        1.0
    """
    return _generating(*_check(r, nu, p))[1]


@partial(always_jit, static_argnames="m_max")
def _joint_pgf(r: Array, nu: Array, p: Array, m_max: int) -> Array:
    (lambda_1, _), _, g_0 = _generating(r, nu, p)
    is_first = jnp.arange(m_max + 1).reshape(*[1] * g_0.ndim, -1) == 0
    return jnp.cumprod(jnp.where(is_first, g_0[..., None], lambda_1[..., None]), axis=-1)


def joint_pgf(r: Numbers, nu: Numbers, p: Numbers, m_max: int) -> Inexact[Array, "*batch m"]:
    """Cohen's `g_m(p)`, the sum over `n` of `p**n f(n, m)`, for `m` up to `m_max`.

    Args:
        r: The total traffic intensity, in [0, 1).
        nu: The high class's share of the arrivals, in [0, 1]. It broadcasts against `r`.
        p: Real or complex, with `|p| <= 1`. It broadcasts against `r` and `nu`.
        m_max: The longest high queue. It is static.

    Returns:
        The generating functions, `[..., m_max + 1]`, complex if `p` is.

    Raises:
        ValueError: If an argument is out of range, the shapes do not broadcast, or the result is
            too large.

    Examples:
        >>> print(nppq.joint_pgf(0.8, 0.5, 1.0, 2).round(4))  # the high class's distribution
        [0.6   0.24  0.096]
    """
    arguments, m_max = _check(r, nu, p), checks.whole_number("m_max", m_max)
    checks.check_result_size(np.broadcast_shapes(*(x.shape for x in arguments)), m_max=m_max)
    return _joint_pgf(*arguments, m_max)


@always_jit
def _poles(r: Array, nu: Array) -> Poles:
    point = to_point(r, nu)
    return Poles(point.nu, point.z1, point.z2)


def r_integral_poles(r: Numbers, nu: Numbers) -> Poles:
    """`z0 = nu`, and the roots `z1 < z2` of `z**2 - (1 + r) z + r nu`.

    Args:
        r: The total traffic intensity, in [0, 1).
        nu: The high class's share of the arrivals, in [0, 1]. It broadcasts against `r`.

    Returns:
        Three arrays of shape `[...]`.

    Raises:
        ValueError: If an argument is out of range, or the shapes do not broadcast.

    Examples:
        >>> print(*nppq.r_integral_poles(0.5, 1.0))
        1.0 0.5 1.0
    """
    return _poles(*check_point(r, nu)[:2])


def scaled_r_integrals(
    r: Numbers, nu: Numbers, n_max: int, m_max: int
) -> Float[Array, "*batch n m"]:
    """`(-r_lo)**(n - 1) R^m_n`, at index `[n, m]`.

    `R^m_n` is the residue at `z1` of `z**m / ((z - z0) ((z - z1) (z - z2))**n)`. The distributions
    need only `m >= n`, which holds on the whole domain. The others grow as `nu**(m - n)`: they are
    infinite at `nu = 0`, and NaN where that power passes 1e300.

    Args:
        r: The total traffic intensity, in [0, 1).
        nu: The high class's share of the arrivals, in [0, 1]. It broadcasts against `r`.
        n_max: The largest `n`, at most 5,000. It is static.
        m_max: The largest `m`. It is static.

    Returns:
        The scaled integrals, `[..., n_max + 1, m_max + 1]`.

    Raises:
        ValueError: If an argument is out of range, the shapes do not broadcast, or the result is
            too large.

    Examples:
        >>> print(nppq.scaled_r_integrals(0.5, 1.0, 1, 2))
        [[0. 0. 0.]
         [4. 2. 1.]]
    """
    return call("scaled_r_integrals", r, nu, n_max=n_max, m_max=m_max)


def low_asymptote(
    r: Numbers, nu: Numbers, n_max: int, *, part: str = "total"
) -> Float[Array, "*batch n"]:
    """The leading terms of `f_lo(n)` for large `n`.

    Every part but the pole diverges at `n = 0`, and the cut sets in ever later as `nu` nears `r`.

    Args:
        r: The total traffic intensity, in [0, 1).
        nu: The high class's share of the arrivals, in [0, 1]. It broadcasts against `r`.
        n_max: The longest low queue. It is static.
        part: "pole", a multiple of `r**n` that is present for `nu < r`; "cut", a multiple of
            `chi**-n n**-1.5`; "critical", `sqrt((1 - r) / (pi r n)) r**n`, which the cut becomes at
            `nu = r`; or "total", the pole plus the cut.

    Returns:
        The terms, `[..., n_max + 1]`. They are not probabilities, and can pass 1.

    Raises:
        ValueError: If an argument is out of range, the shapes do not broadcast, or the result is
            too large.

    Examples:
        >>> ratio = nppq.low_asymptote(0.5, 0.9, 200) / nppq.low_pmf(0.5, 0.9, 200)
        >>> print(ratio[50::50].round(2))
        [1.07 1.04 1.02 1.02]
    """
    checks.one_of("part", part, METHODS["low_asymptote"])
    return call("low_asymptote", r, nu, part, n_max=n_max)
