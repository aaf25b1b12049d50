"""The queue-length laws of two classes, given that all servers are busy.

Throughout, `r` in [0, 1) is the total traffic intensity, `nu` in [0, 1] is the high class's
share of the arrivals, `n` counts waiting low clients and `m` waiting high ones. `r` and `nu`
broadcast against each other, and the new axes come last. `method` is "auto", the fastest and
most accurate; "parallel", which has few sequential steps, for an accelerator; or one of the
paper's: "quadratic", "r_integral" or "convolution".
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ._dispatch import call, check_point


def joint_pmf(
    r: ArrayLike, nu: ArrayLike, n_max: int, m_max: int, *, method: str = "auto"
) -> Float[Array, "*batch n m"]:
    """`f(n, m)`, the probability that `n` low and `m` high clients wait, up to `n_max`, `m_max`.

    >>> print(nppq.joint_pmf(0.9, 0.3, n_max=2, m_max=1).round(4))
    [[0.1    0.0155]
     [0.0745 0.0177]
     [0.0609 0.0167]]
    """
    return call("joint_pmf", r, nu, method, n_max=n_max, m_max=m_max)


def low_pmf(
    r: ArrayLike, nu: ArrayLike, n_max: int, *, method: str = "auto"
) -> Float[Array, "*batch n"]:
    """`f_lo(n)`, the probability that `n` low clients wait, for `n` up to `n_max`.

    >>> print(nppq.low_pmf(0.5, nu=[0.0, 1.0], n_max=2).round(4))
    [[0.5   0.25  0.125]
     [1.    0.    0.   ]]
    """
    return call("low_pmf", r, nu, method, n_max=n_max)


def low_logpmf(r: ArrayLike, nu: ArrayLike, n_max: int) -> Float[Array, "*batch n"]:
    """`log f_lo(n)`, finite wherever the probability is positive, however small.

    >>> round(float(nppq.low_logpmf(0.1, 0.0, 1000)[-1]), 3)
    -2302.69
    """
    return call("low_logpmf", r, nu, n_max=n_max)


def low_sf(r: ArrayLike, nu: ArrayLike, n_max: int) -> Float[Array, "*batch n"]:
    """`P(N > n)` for the low class. It is summed from the tail, so small values keep their digits.

    >>> print(f"{nppq.low_sf(0.1, 0.0, 99)[-1]:.6e}")
    1.000000e-100
    """
    return call("low_sf", r, nu, n_max=n_max)


def high_pmf(r: ArrayLike, nu: ArrayLike, m_max: int) -> Float[Array, "*batch m"]:
    """`f_hi(m) = (1 - r nu) (r nu)**m`, the probability that `m` high clients wait.

    >>> print(nppq.high_pmf(0.8, 0.5, 2).round(4))
    [0.6   0.24  0.096]
    """
    return call("high_pmf", r, nu, m_max=m_max)


def exclusively_high_pmf(r: ArrayLike, nu: ArrayLike, m_max: int) -> Float[Array, "*batch m"]:
    """`f(0, m) = (1 - r) z1**m`: `m` high clients wait, and no low one. It sums to less than 1.

    >>> print(nppq.exclusively_high_pmf(0.9, 0.3, 1).round(4))
    [0.1    0.0155]
    """
    return call("exclusively_high_pmf", r, nu, m_max=m_max)


def exclusively_low_pmf(
    r: ArrayLike, nu: ArrayLike, n_max: int, *, method: str = "auto"
) -> Float[Array, "*batch n"]:
    """`f(n, 0)`: `n` low clients wait, and no high one. It sums to `1 - r nu`.

    >>> print(nppq.exclusively_low_pmf(0.9, 0.3, 2).round(4))
    [0.1    0.0745 0.0609]
    """
    return joint_pmf(r, nu, n_max, 0, method=method)[..., 0]


class Sensitivities(NamedTuple):
    """A law and its partial derivatives, all of one shape."""

    value: Array
    d_r: Array
    d_nu: Array


def sensitivities(
    law: Callable[..., Array], r: ArrayLike, nu: ArrayLike, *args: Any, **kwargs: Any
) -> Sensitivities:
    """`law(r, nu, *args, **kwargs)` with its derivatives in `r` and `nu`, point by point.

    `law` is one of this package's laws, or any JAX function whose result at each point
    depends on that point alone.

    >>> print(nppq.sensitivities(nppq.low_pmf, 0.5, 0.0, 2).d_r.round(4))
    [-1.    0.    0.25]
    """
    if law in (joint_pmf, low_pmf, low_logpmf, low_sf, high_pmf):
        # Their kernels yield all three arrays in one pass.
        arguments = inspect.signature(law).bind(r, nu, *args, **kwargs).arguments
        return Sensitivities(*call(law.__name__, partials=True, **arguments))
    if not callable(law):
        raise ValueError(f"law must be a function such as nppq_jax.low_pmf, got {law!r}")
    r, nu = jnp.broadcast_arrays(*check_point(r, nu)[:2])
    value, d_r = jax.jvp(lambda r: law(r, nu, *args, **kwargs), (r,), (jnp.ones_like(r),))
    _, d_nu = jax.jvp(lambda nu: law(r, nu, *args, **kwargs), (nu,), (jnp.ones_like(nu),))
    return Sensitivities(value, d_r, d_nu)
