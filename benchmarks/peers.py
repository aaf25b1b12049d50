"""Other ways to get the same distribution, each with its error."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import nppq_jax as nppq
from tests import chain, reference

from .timing import best_times, seconds, show, times

# One server, which is all that BuTools' solver takes.
HIGH, LOW, N_MAX = 0.45, 0.45, 100


def _ours() -> np.ndarray:
    return np.asarray(nppq.PriorityQueue([HIGH, LOW], 1.0, 1).queue_length_pmf(N_MAX)[1])


def _sparse_chain(m_max: int, n_max: int) -> np.ndarray:
    solved = chain.Chain([HIGH, LOW], 1, (m_max, n_max))
    idle, busy = solved.idle, solved.busy
    pmf = busy.sum(axis=0)[: N_MAX + 1]
    pmf[0] += idle.sum()
    return pmf


def _butools() -> np.ndarray:
    from line_solver.lib.thirdparty.butools.queues.npprio import MMAPPH1NPPR

    arrivals = [np.asmatrix(x) for x in (-HIGH - LOW, LOW, HIGH)]  # it lists the low class first
    service = [np.asmatrix(1.0)] * 2, [np.asmatrix(-1.0)] * 2
    present = np.ravel(MMAPPH1NPPR(arrivals, *service, "classes", [1], "ncDistr", N_MAX + 1))
    # It counts the client in service too. Those present are those waiting plus the arrivals
    # during one service, whose distribution is geometric and divides out.
    return (1 + LOW) * present - LOW * np.append(0.0, present[:-1])


def ciw_run(rates: list[float], servers: int, calls: int) -> Any:
    import ciw

    ciw.seed(0)
    classes = dict(zip(("high", "low"), rates, strict=True))
    network = ciw.create_network(
        arrival_distributions={k: [ciw.dists.Exponential(rate)] for k, rate in classes.items()},
        service_distributions={k: [ciw.dists.Exponential(1.0)] for k in classes},
        priority_classes={"high": 0, "low": 1},
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(calls)
    return simulation


def _ciw(calls: int) -> np.ndarray:
    simulation = ciw_run([HIGH, LOW], 1, calls)
    low = [x for x in simulation.get_all_records() if x.customer_class == "low"]
    joins, leaves = np.sort([(x.arrival_date, x.service_start_date) for x in low], axis=0).T
    seen = np.arange(len(joins)) - np.searchsorted(leaves, joins)  # waiting, at each arrival
    return np.bincount(seen, minlength=N_MAX + 1)[: N_MAX + 1] / len(seen)


def peers() -> None:
    r = HIGH + LOW
    exact = r * reference.low(r, HIGH / r, N_MAX)
    exact[0] += 1 - r
    contenders = {
        "nppq-jax": _ours,
        "sparse chain, cut at 40 x 300": partial(_sparse_chain, 40, 300),
    }
    if find_spec("line_solver"):
        contenders["BuTools, MMAPPH1NPPR"] = _butools
    if find_spec("ciw"):
        contenders["Ciw, 100,000 calls"] = partial(_ciw, 100_000)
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
        f"The low class's distribution to n = {N_MAX}, with one server, r = {r} and nu = 0.5",
        ["Contender", "Time", "Time against ours", "Largest absolute error"],
        rows,
    )
