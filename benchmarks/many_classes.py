"""The joint distribution of many classes, against an FFT of its generating function."""

from functools import partial

import numpy as np

import nppq_jax as nppq
from tests.product_form import many_classes

from .timing import best_times, seconds, show, times

CASES = [([0.3, 0.25, 0.3], 100), ([0.2, 0.25, 0.1, 0.3], 30), ([0.1, 0.2, 0.25, 0.2, 0.1], 14)]


def _fft(rates: list[float], n_max: int) -> np.ndarray:
    """On a grid twice as long each way. The pmf is real, so half of the last axis will do."""
    size, classes = 2 * (n_max + 1), len(rates)
    circle = np.exp(-2j * np.pi * np.arange(size) / size)
    z = np.ix_(*[circle] * (classes - 1), circle[: size // 2 + 1])
    r, above, w = sum(rates), np.cumsum(rates), 0.0
    function, below = 1 - r, 1.0
    for k in range(classes - 1, 0, -1):
        w = w + rates[k] * z[k]
        busy = 2 / (1 + r - w + np.sqrt((1 + r - w) ** 2 - 4 * above[k - 1]))
        function = function * (1 + rates[k] * z[k] * busy / (1 - above[k] * below * busy))
        below = busy
    function = function / (1 - z[0] * (rates[0] * below))
    pmf = (
        r * np.fft.irfftn(function, [size] * classes, range(classes))[(slice(n_max + 1),) * classes]
    )
    pmf[(0,) * classes] += 1 - r
    return pmf


def many() -> None:
    rows = []
    for rates, n_max in CASES:
        lengths = [n_max] * len(rates)
        ours = partial(nppq.PriorityQueue(rates, 1.0, 1).joint_pmf, lengths)
        contenders = {"nppq-jax": ours, "NumPy FFT": partial(_fft, rates, n_max)}
        took, exact = best_times(contenders), many_classes(rates, lengths)
        for name, run in contenders.items():
            errors = abs(np.asarray(run()) / exact - 1).astype(float)
            digits = (-np.log10(errors[exact > least].max()) for least in (1e-8, 1e-250))
            figures = seconds(took[name]), times(took[name] / took["nppq-jax"])
            shape = f"{len(rates)} of {n_max + 1}"
            rows.append((shape, name, *figures, *(f"{max(x, 0):.1f}" for x in digits)))
    headers = ["Axes", "Method", "Time", "Against ours", "Digits > 1e-8", "Digits > 1e-250"]
    show("The joint distribution of many classes, with one server at 85% load", headers, rows)
