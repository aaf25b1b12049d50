"""`python -m tests.generate` computes the reference files again, from the inputs that they hold.

`python -m tests.generate release` writes `tests/release/`. Run that with the release on the path.
"""

import json
import subprocess
import sys
from fractions import Fraction
from math import factorial
from pathlib import Path

import numpy as np

from .chain import Chain, EventChain
from .product_form import many_classes

HERE = Path(__file__).parent
_TABLE = "--classes urgent,standard"
_STAFF = f"staff demand.csv {_TABLE} --target urgent:90%@10s --target standard:80%@1min"
RELEASE = [
    *(f"{_STAFF} --shrinkage 20% -o staffed.{kind}" for kind in ("csv", "xlsx", "parquet")),
    f"simulate staffed.csv {_TABLE} --replications 20 -o simulated.tsv",
    f"evaluate demand.csv {_TABLE} --servers 14 -o evaluated.json",
    f"evaluate demand.csv {_TABLE} --servers 14 --distributions laws.npz --n-max 3",
]


def abandonment(case):
    """From the Markov chain, cut where no class's longest queue has a chance above 1e-16."""
    mu, rates = case["service_rate"], np.array(case["arrival_rates"])
    thetas, classes = np.array(case["abandonment_rates"]), range(len(rates))
    lengths = np.full(len(rates), 12)
    while True:
        chain = Chain(rates / mu, case["servers"], lengths, thetas / mu)
        if not (short := np.array([chain.pmf(k)[-1] > 1e-16 for k in classes])).any():
            break
        lengths += short * (lengths // 2)
    queue = np.array([chain.mean_queue(k) for k in classes])
    after = np.array([[chain.after(k, t * mu) for k in classes] for t in case["times"]])
    return {
        "prob_wait": chain.busy.sum(),
        "prob_abandon": queue * thetas / rates,
        "mean_queue_length": queue,
        "mean_wait": queue / rates,
        "answered_within": after[..., 1],
        "still_waiting": after[..., 0],
        "mean_wait_answered": [chain.mean_wait_answered(k) / mu for k in classes],
        "queue_length_pmf": [chain.pmf(k)[: len(case["queue_length_pmf"][0])] for k in classes],
    }


def joint(case):
    """From power series in extended precision, and Erlang C in fractions."""
    c, loads = case["servers"], np.longdouble(case["arrival_rates"]) / case["service_rate"]
    a = sum(map(Fraction, case["arrival_rates"])) / Fraction(case["service_rate"])
    last = a**c / factorial(c) / (1 - a / c)
    busy = float(last / (last + sum(a**n / factorial(n) for n in range(c))))
    r = loads.sum() / c
    pmf = busy / r * many_classes(loads / c, case["max_lengths"])
    pmf.flat[0] += 1 - busy / r
    return {"entries": [[place, float(pmf[*place])] for place, _ in case["entries"]]}


def by_events(case):
    """From the chain of single events, cut where no longest queue has a chance above 1e-15."""
    rates, servers = np.array(case["arrival_rates"]), case["servers"]
    speeds, classes = case.get("service_rates") or case["service_rate"], range(len(rates))
    reserve, thetas = np.array(case.get("reserve", 0)), np.array(case.get("abandonment_rates") or 0)
    lengths = np.full(len(rates), 20)
    while True:
        chain = EventChain(rates, speeds, servers, lengths, reserve, thetas)
        if not (short := np.array([chain.pmf(k)[-1] > 1e-15 for k in classes])).any():
            break
        lengths += short * (lengths // 2)
    after = np.array([chain.after(k, case["t"]) for k in classes])
    found = {
        "prob_wait": chain.p @ (chain.busy == servers),
        "prob_empty": chain.p[0],
        "prob_delay": chain.p @ (chain.busy[:, None] >= servers - reserve),
        "mean_wait": chain.mean_wait(),
        "prob_abandon": chain.mean_wait() * thetas,
        "wait_sf": after[:, 0],
        "answered_within": after[:, 1],
    }
    if "joint_pmf" in case:
        found["joint_pmf"] = chain.pmf(*classes)[*map(slice, np.shape(case["joint_pmf"]))]
    if "queue_length_pmf" in case:
        count = len(case["queue_length_pmf"][0])
        found["queue_length_pmf"] = [chain.pmf(k)[:count] for k in classes]
    return {name: x for name, x in found.items() if name in case}


GENERATORS = {
    "abandonment.json": abandonment,
    "many_classes.json": joint,
    "reserve.json": by_events,
    "unequal_rates.json": by_events,
}

if __name__ == "__main__" and sys.argv[1:] == ["release"]:
    from . import test_release_stores as stores

    for line in RELEASE:
        command = [sys.executable, "-m", "nppq_jax", *line.split()]
        subprocess.run(command, cwd=HERE / "release", check=True)
    for write in (stores.laws, stores.method, stores.targets):
        write(HERE / "release" / f"{write.__name__}.zarr")
elif __name__ == "__main__":
    for name, generate in GENERATORS.items():
        cases = (case | generate(case) for case in json.loads((HERE / name).read_text()))
        lines = [json.dumps(case, default=np.ndarray.tolist) for case in cases]
        (HERE / name).write_text("[\n" + ",\n".join(lines) + "\n]\n")
