"""Table 1: the two methods compared where they are hardest pressed."""

from typing import NamedTuple

import numpy as np

import nppq_jax as nppq

N_LIM, P_LIM = 1000, 1e-20


class Row(NamedTuple):
    r: float
    nu: float
    digits: float
    n_hi: int
    n_lo: int
    p_min: float


PRINTED = [
    Row(0.99, 0.95, 9.3279, 609, 1000, 1.0000e-20),
    Row(0.99, 0.99, 8.1611, 1000, 1000, 1.0000e-20),
    Row(0.99, 0.999, 6.6633, 1000, 1000, 1.0000e-20),
    Row(0.99, 1.0, 11.7428, 1000, 0, 4.3171e-7),
    Row(0.999, 0.95, 9.4247, 685, 1000, 1.0000e-20),
    Row(0.999, 0.99, 8.4169, 1000, 1000, 1.0017e-20),
    Row(0.999, 0.999, 7.2251, 1000, 1000, 6.6926e-18),
    Row(0.999, 1.0, 9.6972, 1000, 0, 3.6770e-4),
    Row(0.9999, 0.95, 9.4344, 657, 1000, 1.0000e-20),
    Row(0.9999, 0.99, 8.4361, 1000, 1000, 1.0000e-20),
    Row(0.9999, 0.999, 7.2455, 1000, 1000, 1.0540e-18),
    Row(0.9999, 1.0, 7.8504, 1000, 0, 9.0483e-5),
]


def compute(r: float, nu: float) -> Row:
    pmf, other = (
        nppq.joint_pmf(r, nu, N_LIM, N_LIM, method=m) for m in ("r_integral", "quadratic")
    )
    n, m = np.nonzero(np.asarray(pmf) > P_LIM)
    digits = float(nppq.diagnostics.quadratic(pmf, other))
    return Row(r, nu, digits, int(m.max()), int(n.max()), float(np.asarray(pmf)[n, m].min()))


def markdown() -> str:
    lines = ["| r | nu | Digits | Digits in the paper | n_hi | n_lo | p_min |", "|---" * 7 + "|"]
    for printed in PRINTED:
        row = compute(printed.r, printed.nu)
        lines.append(
            f"| {row.r} | {row.nu} | {row.digits:.1f} | {printed.digits:.1f} | {row.n_hi} "
            f"| {row.n_lo} | {row.p_min:.4e} |"
        )
    return "\n".join(lines)
