"""The paper's R-integrals (its section 5), at one point: `R = kappa (A C A^-1) (A B) P`.

The distributions are differences of neighbouring integrals, and taking them after the product loses
up to nine digits. Both are taken before it here: the one in `m` on `P`, and the factor `z**2 -
r_hi` on the left matrix. The powers of `z0 = nu` move out of `P` as well, which leaves binomial
probabilities there and makes `nu = 0` an ordinary point.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ._arrays import constant, shifted
from ._point import Point, power, safe_log

_LOG_HUGE = 690.0  # a power of 1 / nu beyond this is about to overflow


def _odds(p: Point) -> tuple[Array, Array]:
    """`x = z1 / z0` and `1 - x`."""
    return p.r / p.z2, p.z1_gap / p.z2


def _kappa(p: Point) -> Array:
    return p.z2 / (p.D * p.z1_gap)


def _left(p: Point, n_max: int) -> tuple[Float[Array, "n k"], Float[Array, "n k"]]:
    """`(a nu)**(n-k) binomial(2n-k, n) gamma**k`, and the same over `r` with a row 0 of zeros."""
    a, gamma = p.nu * p.nu_lo / p.D**2, p.nu_lo * _kappa(p)  # both over r
    k = jnp.arange(n_max + 1.0)

    def step(row: Array, n: Array) -> tuple[Array, Array]:
        over_r = (gamma * (2 * n - k) / n * shifted(row)).at[0].set(a * (4 - 2 / n) * row[0])
        return p.r * over_r, over_r

    top = constant(1.0, n_max + 1)
    over_r = jnp.concatenate([0 * top[None], lax.scan(step, top, k[1:])[1]])
    return (p.r * over_r).at[0].set(top), over_r


def _left_differenced(p: Point, n_max: int) -> Float[Array, "n k"]:
    """The left matrix of `R^m - R^(m+2) / r_hi`, by Pascal's rule applied twice to `P^(m+2)`."""
    (left, over_r), (_, y) = _left(p, n_max), _odds(p)

    def ahead(matrix: Array, by: int) -> Array:
        return jnp.pad(matrix, [(0, 0), (0, by)])[:, by:]

    return (p.D * left - 2 * p.nu * y * ahead(left, 1)) / p.z2 - p.nu * y**2 * ahead(over_r, 2)


def _pascal(p: Point, first: Float[Array, " k"], rows: int) -> Float[Array, "m k"]:
    """From ones, the polynomials `P_k^m(x)`: binomial cdfs. From `(1, 0, ...)`, the pmfs."""
    x, y = _odds(p)
    return lax.scan(lambda row, _: (x * row + y * shifted(row), row), first, length=rows)[1]


def low_pmf(p: Point, n_max: int) -> Float[Array, " n"]:
    right = _pascal(p, jnp.ones(n_max + 1), n_max + 1)
    return (1 - p.r) * _kappa(p) * jnp.sum(_left_differenced(p, n_max) * right, axis=1)


def joint_pmf(p: Point, n_max: int, m_max: int) -> Float[Array, "n m"]:
    # P^m - nu P^(m+1) = nu_lo cdf + nu (1 - x) pmf, which obeys Pascal's rule as both parts do.
    first = p.nu_lo + constant(p.nu * _odds(p)[1], n_max + 1)
    product = _left_differenced(p, n_max) @ _pascal(p, first, n_max + m_max + 1).T
    n, m = jnp.arange(n_max + 1)[:, None], jnp.arange(m_max + 1)[None]
    return (1 - p.r) * _kappa(p) * power(p.nu, m.astype(float)) * product[n, n + m]


def scaled_integrals(p: Point, n_max: int, m_max: int) -> Float[Array, "n m"]:
    """`(-r_lo)**(n-1) R^m_n`."""
    product = _left(p, n_max)[0] @ _pascal(p, jnp.ones(n_max + 1), m_max + 1).T
    excess = jnp.arange(m_max + 1.0)[None] - jnp.arange(n_max + 1.0)[:, None]
    # Below the diagonal nu's power is negative. Keep its infinities out of the derivatives.
    log_scale = excess * safe_log(p.nu)
    singular = (excess < 0) & ((p.nu == 0) | (log_scale > _LOG_HUGE))
    below = jnp.exp(jnp.where(singular, 0.0, log_scale))
    scale = jnp.where(excess < 0, below, power(p.nu, jnp.abs(excess)))
    unknown = jnp.where(p.nu == 0, jnp.inf, jnp.nan)
    return jnp.where(singular, unknown, _kappa(p) * scale * shifted(product))
