"""High-precision references. They share neither code nor algorithm with the package.

The marginal comes from the paper's quadratic recurrence. The joint law comes from marching
the balance equations along `m`, which is unstable and is paid for with hundreds of digits.
"""

from functools import cache

import mpmath as mp
import numpy as np

STEP = mp.mpf(2) ** -200  # for one-sided differences, which also work on the domain's edges


def low_series(r, nu, n_max):
    """`f_lo(0..n_max)` at the working precision."""
    r, r_lo = mp.mpf(r), mp.mpf(r) * (1 - mp.mpf(nu))
    root = mp.sqrt((1 - r) ** 2 + 4 * r_lo)
    f, delta = [2 / (1 - r + root)], []
    for _ in range(n_max):
        delta.append(r * f[-1])
        f.append(r_lo / root * (f[-1] + mp.fdot(f, delta[::-1])))
        delta[-1] -= f[-1]
    return [(1 - r) * x for x in f]


def _with_partials(function, r, nu, to_float):
    r, nu = mp.mpf(r), mp.mpf(nu)
    value = function(r, nu)
    partials = [function(r + STEP, nu) - value, function(r, nu + STEP) - value]
    return to_float(value), *(to_float(x * 2**200) for x in partials)


def _floats(values):
    return np.array([float(x) for x in values])


@cache
def low(r, nu, n_max, kind="pmf", partials=False):
    """The marginal's "pmf", "logpmf" or "sf"; with `partials`, `(value, d_r, d_nu)`."""

    def law(r, nu):
        f = np.array(low_series(r, nu, n_max))
        if kind == "logpmf":
            return np.array([mp.log(x) for x in f])
        return 1 - np.cumsum(f) if kind == "sf" else f

    with mp.workdps(380 if kind == "sf" else 140):
        return _with_partials(law, r, nu, _floats) if partials else _floats(law(r, nu))


def low_hessian(r, nu, n):
    """The second derivatives of `f_lo(n)` in `(r, nu)`."""
    with mp.workdps(40):
        orders = [[(2, 0), (1, 1)], [(1, 1), (0, 2)]]
        entry = lambda r, nu: low_series(r, nu, n)[n]  # noqa: E731
        return [[float(mp.diff(entry, (r, nu), order)) for order in row] for row in orders]


@cache
def joint(r, nu, n_max, m_max, partials=False):
    """`f(n, m)` to 1e-320; with `partials`, `(value, d_r, d_nu)`."""
    bits = 1250 + 2 * m_max  # a column multiplies the error by at most 4

    def times(x, column):
        numerator, denominator = map(int, mp.mpf(x).as_integer_ratio())
        return (column * numerator) >> (denominator.bit_length() - 1)

    def columns(r, nu):
        """One at a time, since whole tables of such numbers take gigabytes."""
        r_hi, r_lo = r * nu, r * (1 - nu)
        top = [1 - r] + [r_lo * x for x in low_series(r, nu, n_max + 1)]
        top = np.array([mp.libmp.MPZ(int(mp.ldexp(x, bits))) for x in top], dtype=object)
        here, from_below = top[: n_max + 1], top[1 : n_max + 2].copy()
        from_below[0] += top[0]
        for _ in range(m_max + 1):
            yield here
            after = times(1 + r, here) - from_below
            after[1:] -= times(r_lo, here[:-1])
            here, from_below = after, times(r_hi, here)

    def to_float(column, doublings=0):
        unit = 1 << bits - doublings
        return [int(x) / unit for x in column]

    with mp.workprec(bits):
        r, nu = mp.mpf(r), mp.mpf(nu)
        points = [(r, nu), (r + STEP, nu), (r, nu + STEP)][: 3 if partials else 1]
        found = [
            [to_float(value), *(to_float(x - value, 200) for x in moved)]
            for value, *moved in zip(*(columns(*point) for point in points), strict=True)
        ]
    tables = np.transpose(found, (1, 2, 0))
    return tuple(tables) if partials else tables[0]


def erlang_c(servers, load):
    """From the incomplete gamma function, at the working precision."""
    c, a = mp.mpf(servers), mp.mpf(load)
    if c > 1000:  # mpmath's series stall here; this is the finite sum for whole servers
        inverse_b = term = mp.mpf(1)
        for k in range(int(c), 0, -1):
            term *= k / a
            inverse_b += term
            if term < inverse_b * mp.eps:
                break
    else:
        inverse_b = mp.exp(a) * a**-c * mp.gammainc(c + 1, a)
    return 1 / (a / c + (1 - a / c) * inverse_b)


def erlang_a(servers, load, rate):
    """The chances of waiting and of abandoning, from the birth-death chain, for whole servers."""
    c, a, theta = int(servers), mp.mpf(load), mp.mpf(rate)
    idle, term = mp.mpf(0), mp.mpf(1)
    for k in range(c, 0, -1):
        term *= k / a
        idle += term
        if term < idle * mp.eps:
            break
    busy, queue, term, n = mp.mpf(1), mp.mpf(0), mp.mpf(1), 0
    while term > busy * mp.eps:
        n += 1
        term *= a / (c + n * theta)
        busy, queue = busy + term, queue + n * term
    return float(busy / (idle + busy)), float(theta * queue / a / (idle + busy))


def delayed_wait_sf(r_hi, r_lo, t):
    """`P(W > t)` for a delayed low client, by Talbot's inversion of its Laplace transform."""
    r_hi = mp.mpf(r_hi)
    r, s = r_hi + r_lo, mp.sqrt(r_hi)

    def transform(u):
        b = 1 + r_hi + u
        busy_period = 2 / (b + mp.sqrt(b - 2 * s) * mp.sqrt(b + 2 * s))
        return (1 - (1 - r) * busy_period / (1 - r * busy_period)) / u

    return mp.invertlaplace(transform, t, method="talbot")


def digits(value, exact, above=0.0, scale=None):
    """The fewest correct digits, over the entries of `scale` (`exact`) that are `above`."""
    value, exact = np.asarray(value), np.asarray(exact)
    assert value.shape == exact.shape
    scale = np.abs(exact) if scale is None else scale
    counted = scale > above
    error = np.abs(value - exact)[counted] / scale[counted]
    return -np.log10(np.max(error, initial=1e-17))
