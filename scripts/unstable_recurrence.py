"""Show where the R-integrals' own recurrence (the paper's section 5.1) fails in float64."""

from math import comb

import numpy as np

import nppq_jax as nppq

R, LONGEST = 0.9, 40


def by_recurrence(r: float, nu: float, n_max: int, m_max: int) -> np.ndarray:
    z0, z1, z2 = np.array(nppq.r_integral_poles(r, nu))
    table = np.zeros((n_max + 1, m_max + 1))
    for n in range(n_max):
        row = table[n + 1]
        p_n = sum(comb(k + n, k) * ((z1 - z0) / (z1 - z2)) ** k for k in range(n + 1))
        row[0] = (-1) ** n * p_n / ((z1 - z0) * (z1 - z2)) ** (n + 1)
        row[1] = (-1) ** n * comb(2 * n, n) / (z1 - z2) ** (2 * n + 1) + z0 * row[0]
        for m in range(2, m_max + 1):
            row[m] = table[n, m - 2] - z1 * z2 * row[m - 2] + (z1 + z2) * row[m - 1]
    return table


def markdown() -> str:
    """The correct digits of `R^(n+1)_n`, which the marginal needs."""
    n = np.array([2, 5, 10, 20, LONGEST])
    lines = ["| nu | " + " | ".join(f"n = {k}" for k in n) + " |", "|---" * (len(n) + 1) + "|"]
    for nu in (0.01, 0.1, 0.5, 0.9):
        exact = np.asarray(nppq.scaled_r_integrals(R, nu, LONGEST, LONGEST + 1))[n, n + 1]
        found = by_recurrence(R, nu, LONGEST, LONGEST + 1)[n, n + 1] * (R * (nu - 1)) ** (n - 1)
        digits = -np.log10(np.clip(np.abs(found / exact - 1), 1e-16, 1)) + 0.0
        lines.append(f"| {nu} | " + " | ".join(f"{d:.0f}" for d in digits) + " |")
    return "\n".join(lines)
