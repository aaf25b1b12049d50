"""The R-integrals' identities, the generating functions and the asymptotes."""

from math import comb

import jax
import mpmath as mp
import numpy as np
import pytest

import nppq_jax as nppq
from nppq_jax.methods import _r_integral
from nppq_jax.methods._point import Point

from . import reference

R, NU, N, M = 0.8, 0.6, 5, 9


def integrals(r=R, nu=NU):
    """The unscaled `R^m_n`, at `[n, m]`."""
    scale = (-r * (1 - nu)) ** (np.arange(N + 1.0) - 1)
    return np.asarray(nppq.scaled_r_integrals(r, nu, N, M)) / scale[:, None]


def poles():
    return map(float, nppq.r_integral_poles(R, NU))


def residue(m, n, z0, z1, z2):
    with mp.workdps(30):
        return float(mp.taylor(lambda z: z**m / ((z - z0) * (z - z2) ** n), z1, n - 1)[-1])


@pytest.mark.parametrize("zeta", [1.0, NU, 2.5])
def test_definition_and_scaling(zeta):
    scaled = [z / zeta for z in poles()]
    exact = [
        [zeta ** (m - 2 * n) * residue(m, n, *scaled) for m in range(M + 1)] for n in (1, 2, 5)
    ]
    np.testing.assert_allclose(integrals()[[1, 2, 5]], exact, rtol=1e-12)


def test_recurrence_and_its_seeds():
    (z0, z1, z2), table = poles(), integrals()
    combined = table[1:, 2:] - (z1 + z2) * table[1:, 1:-1] + z1 * z2 * table[1:, :-2]
    assert np.all(np.abs(combined - table[:-1, :-2]) < 1e-13 * np.abs(table[1:, :-2]))
    assert not table[0].any()
    for n in range(N):
        p_n = sum(comb(k + n, k) * ((z1 - z0) / (z1 - z2)) ** k for k in range(n + 1))
        first = (-1) ** n / ((z1 - z0) * (z1 - z2)) ** (n + 1) * p_n
        second = (-1) ** n / (z1 - z2) ** (2 * n + 1) * comb(2 * n, n) + z0 * first
        np.testing.assert_allclose(table[n + 1, :2], [first, second], rtol=1e-12)


def polynomial(m, k, x):
    return 1 - (1 - x) ** (k + 1) * sum(comb(k + j, j) * x**j for j in range(m - k))


def test_p_polynomials():
    z0, z1, _ = poles()
    x, m, k = z1 / z0, np.arange(1, M)[:, None], np.arange(1, N + 1)
    p = np.asarray(_r_integral._pascal(Point(R, NU, 1 - NU), np.ones(N + 1), M + 1))
    explicit = [[polynomial(m, k, x) for k in range(N + 1)] for m in range(M + 1)]
    np.testing.assert_allclose(p, explicit, rtol=1e-12)
    np.testing.assert_allclose(
        p[2:, 1:], p[1:-1, 1:] + m / k * (1 - x) * (p[1:-1, :-1] - p[:-2, :-1])
    )


def test_limit_at_nu_0():
    n = np.arange(1, N + 1)
    table = integrals(nu=0.0)
    np.testing.assert_allclose(table[n, n], (-1.0) ** (n - 1) * (1 - (1 + R) ** -n), rtol=1e-13)
    assert not np.triu(table, 1).any()
    assert np.isinf(table[3, :3]).all()
    np.testing.assert_allclose(integrals(nu=1e-9)[4, 1] * 1e-27, -1, rtol=1e-7)


def test_limit_at_nu_1():
    exact = [
        [
            (-1) ** n
            * sum(comb(2 * n - k, n) * polynomial(m, k, R) for k in range(n + 1))
            / (1 - R) ** (2 * n + 2)
            for m in range(M + 1)
        ]
        for n in range(N)
    ]
    np.testing.assert_allclose(integrals(nu=1 - 2.0**-45)[1:], exact, rtol=1e-9)
    at_one = np.asarray(nppq.scaled_r_integrals(R, 1.0, N, M))
    np.testing.assert_allclose(at_one[1:3], [exact[0], np.zeros(M + 1)], rtol=1e-13)


@pytest.mark.parametrize("p", [0.0, 1.0, -0.7, np.exp(2j)])
def test_generating_functions(p):
    powers = p ** np.arange(141)
    joint, low = reference.joint(0.6, 0.6, 140, 140)[:, :4], reference.low(0.6, 0.6, 140)
    np.testing.assert_allclose(nppq.joint_pgf(0.6, 0.6, p, 3), powers @ joint, rtol=1e-13)
    np.testing.assert_allclose(nppq.low_pgf(0.6, 0.6, p), powers @ low, rtol=1e-13)
    small, large = np.array(nppq.cohen_roots(0.6, 0.6, p))
    np.testing.assert_allclose([small + large, small * large], [1.6 - 0.24 * p, 0.36], rtol=1e-14)


def test_generating_functions_stay_in_the_unit_disc():
    with pytest.raises(ValueError, match="p must be at most 1"):
        nppq.low_pgf(0.5, 0.5, 1 + 1j)
    assert np.isnan(jax.jit(nppq.low_pgf)(0.5, 0.5, 2.0))


def test_exclusive_laws():
    joint = reference.joint(0.6, 0.6, 140, 140)
    np.testing.assert_allclose(nppq.exclusively_high_pmf(0.6, 0.6, 140), joint[0], rtol=1e-12)
    np.testing.assert_allclose(nppq.exclusively_low_pmf(0.6, 0.6, 140), joint[:, 0], rtol=1e-12)


@pytest.mark.parametrize(("nu", "part"), [(0.3, "pole"), (0.9, "critical"), (0.97, "cut")])
def test_asymptotes(nu, part):
    exact = np.asarray(nppq.low_pmf(0.9, nu, 2000))
    for chosen in (part, "total"):
        error = np.abs(np.asarray(nppq.low_asymptote(0.9, nu, 2000, part=chosen)) / exact - 1)
        assert error[2000] < max(0.55 * error[1000], 1e-12) < 0.05  # the next term is O(1 / n)


def test_the_cut_corrects_the_pole():
    rest = nppq.low_pmf(0.9, 0.85, 2000) - nppq.low_asymptote(0.9, 0.85, 2000, part="pole")
    assert rest[-1] / nppq.low_asymptote(0.9, 0.85, 2000, part="cut")[-1] == pytest.approx(
        1, abs=0.2
    )
