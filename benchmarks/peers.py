"""Other ways to get the same law, each with its error."""

from functools import partial

import numpy as np

import nppq_jax as nppq
from tests import chain, reference

from .timing import best_times, seconds, show, times

# One server, which is all that BuTools' solver takes.
HIGH, LOW, N_MAX = 0.45, 0.45, 100


def _ours() -> np.ndarray:
    return np.asarray(nppq.PriorityQueue([HIGH, LOW], 1.0, 1).queue_length_pmf(N_MAX)[1])


def _sparse_chain(m_max: int, n_max: int) -> np.ndarray:
    idle, busy = chain.solve(HIGH, LOW, 1, m_max, n_max)
    pmf = busy.sum(axis=0)[: N_MAX + 1]
    pmf[0] += idle.sum()
    return pmf


def peers() -> None:
    r = HIGH + LOW
    exact = r * reference.low(r, HIGH / r, N_MAX)
    exact[0] += 1 - r
    contenders = {
        "nppq-jax": _ours,
        "sparse chain, cut at 40 x 300": partial(_sparse_chain, 40, 300),
    }
    time = best_times(contenders)
    rows = [
        (
            name,
            seconds(time[name]),
            times(time[name] / time["nppq-jax"]),
            f"{np.abs(run() - exact).max():.0e}",
        )
        for name, run in contenders.items()
    ]
    show(
        f"The low class's law to n = {N_MAX}, with one server, r = {r} and nu = 0.5",
        ["Contender", "Time", "Time against ours", "Largest absolute error"],
        rows,
    )
