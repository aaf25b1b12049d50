"""Correct digits against the tests' high-precision references, by region."""

import mpmath as mp
import numpy as np

import nppq_jax as nppq
from tests import reference
from tests.reference import digits

from .timing import show

N = 1000
REGIONS = {
    "Light traffic, r from 0.001 to 0.1": [(0.001, 0.3), (0.1, 0.05), (0.1, 0.9)],
    "nu < r, r from 0.5 to 0.99": [(0.5, 0.1), (0.9, 0.5), (0.99, 0.95)],
    "nu at or near r": [(0.5, 0.5), (0.9, 0.901), (0.999, 0.999)],
    "nu > r, r from 0.5 to 0.99": [(0.5, 0.9), (0.9, 0.95), (0.99, 0.999999)],
    "Heavy traffic, r = 0.99999": [(0.99999, 0.01), (0.99999, 0.9), (0.99999, 0.999999)],
}


def _spread(found: list[float]) -> str:
    return f"{min(found):.1f} ({np.median(found):.1f})"


def _digits_at(r: float, nu: float) -> list[float]:
    joint, low = (
        nppq.sensitivities(nppq.joint_pmf, r, nu, N, N),
        nppq.sensitivities(nppq.low_pmf, r, nu, N),
    )
    found, slopes = [], []
    for ours, (value, *partials) in (
        (joint, reference.joint.__wrapped__(r, nu, N, N, partials=True)),
        (low, reference.low(r, nu, N, partials=True)),
    ):
        found += [digits(ours.value, value, least) for least in (1e-20, 1e-250)]
        slopes += [
            digits(a, b, 1e-250, np.abs(b) + value) for a, b in zip(ours[1:], partials, strict=True)
        ]
    return [*found, min(slopes)]


def _erlang_digits() -> list[float]:
    cases = [
        (c, c / (1 + spare / np.sqrt(c)))
        for c in (1.0, 2.5, 13.5, 100.0, 1e4, 1e6)
        for spare in (0.01, 0.3, 1, 3, 10)
    ]
    with mp.workdps(40):
        return [digits(nppq.erlang_c(*case), float(reference.erlang_c(*case))) for case in cases]


def _wait_digits() -> list[float]:
    found = []
    for r, nu in sum(REGIONS.values(), []):  # noqa: RUF017
        queue = nppq.PriorityQueue([r * nu, r * (1 - nu)], 1.0, 1)
        for t in (0.1, 3.0, 50.0):
            with mp.workdps(60):
                exact = r * float(reference.delayed_wait_sf(r * nu, r * (1 - nu), t))
            found.append(digits(queue.wait_sf(t)[1], exact))
    return found


def accuracy() -> None:
    rows = [
        (name, *map(_spread, zip(*(_digits_at(*point) for point in points), strict=True)))
        for name, points in REGIONS.items()
    ]
    headers = ["Region", "Joint > 1e-20", "Joint > 1e-250", "Marginal > 1e-20"]
    headers += ["Marginal > 1e-250", "Derivatives"]
    show("Worst entry's digits on 1001 x 1001 grids: worst point (median point)", headers, rows)
    others = [
        ("Erlang C, 1 to a million servers", _spread(_erlang_digits())),
        ("Waiting-time tails, at the points above", _spread(_wait_digits())),
    ]
    show("Other functions", ["Function", "Digits: worst (median)"], others)
