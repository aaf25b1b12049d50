"""Whether fitted and refined plans deliver what they predict, and how fast the simulator is."""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np

import nppq_jax as nppq
from nppq_jax import planning, tables
from tests.centres import AMBULANCES, CALL_CENTRE, CALL_CENTRE_SERVERS

from .peers import ciw_run
from .timing import best_times, seconds, show, times

CENTRES = {"Ambulances": (AMBULANCES, None), "Call centre": (CALL_CENTRE, CALL_CENTRE_SERVERS)}
LOAD = 0.9


def _percents(shares: np.ndarray) -> str:
    return ", ".join(f"{100 * x:.1f}" for x in shares)


def predictions() -> None:
    rows = []
    for name, (centre, servers) in CENTRES.items():
        week = planning.fit(tables.read_calls(centre.log(12, 0, servers), centre.classes)).demand
        plans = {
            "exact, with no patience": (week, {"patience": "none"}),
            "exact": (week, {}),
            "refined": (week, {"refine": True}),
            "refined on the truth": (
                tables.read_demand(centre.table(), centre.classes),
                {"refine": True},
            ),
        }
        for label, (demand, keywords) in list(plans.items())[centre.patience is None :]:
            began = time.perf_counter()
            answer = planning.staff(demand, centre.target_texts, cyclic=True, **keywords)
            took, table = seconds(time.perf_counter() - began), answer.table
            column = "{}_simulated_service_level" if "refine" in keywords else "{}_service_level"
            predicted = [
                np.average(table[column.format(x)].fill_null(0), weights=table[x])
                for x in centre.classes
            ]
            overall, hourly = centre.judge(table["servers"], 300, seed=1)
            shares = map(_percents, (np.array(predicted), overall, np.nanmin(hourly, axis=0)))
            rows.append((name, label, f"{table['servers'].sum():,}", *shares, took))
    headers = ["Centre", "Plan", "Hours", "Predicted", "Delivered", "Worst hour of the day", "Time"]
    show("Fitted on twelve weeks and judged on 300, for targets of 90% and 80%", headers, rows)


def simulator() -> None:
    rows = []
    for servers in (10, 1000):
        rates, calls = [LOAD * servers / 2] * 2, 10**6
        span = calls / 8 / sum(rates)
        arrivals = [[rate * span for rate in rates]]
        contenders = {
            "ours": partial(
                nppq.simulate_intervals, arrivals, 1, span, servers, 0.1, replications=8
            )
        }
        if find_spec("ciw"):
            contenders["Ciw"] = partial(ciw_run, rates, servers, 20_000)
        took = best_times(contenders)
        ours, theirs = calls / took["ours"], 20_000 / took.get("Ciw", np.nan)
        rows.append((f"{servers:,}", f"{ours:,.0f}", f"{theirs:,.0f}", times(ours / theirs)))
    show(
        "Calls simulated a second, in two classes at 90% load",
        ["Servers", "nppq-jax", "Ciw", "Ratio"],
        rows,
    )
