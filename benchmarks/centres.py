"""`staff --refine` in centres of every size, judged by a simulator of its own."""

import heapq
import time
from itertools import product

import numpy as np
import polars as pl

from nppq_jax import planning, tables

from .timing import seconds, show

SHAPE = np.array([3000, 3600, 4200, 4200, 3600, 3000]) / 4200
HANDLE_TIME, WITHIN, DAY_CV, INTERVAL_CV = 300.0, 20.0, 0.1, 0.15


def _day(rates: np.ndarray, servers: np.ndarray, patience: float) -> np.ndarray:
    """The calls of each hour, and those answered in time, after an hour of warming up."""
    counts, busy, now = np.zeros((2, len(rates))), [0.0], 0.0
    for hour, rate in enumerate(rates):
        arrival = 3600.0 * hour
        while (arrival := arrival + np.random.exponential(3600 / rate)) < 3600 * (hour + 1):
            now = max(now, arrival)
            while True:  # until a server is free for this call
                while busy and busy[0] <= now:
                    heapq.heappop(busy)
                if len(busy) < servers[min(int(now // 3600), len(rates) - 1)]:
                    break
                now = min(busy[0], (now // 3600 + 1) * 3600)
            answered = now - arrival <= patience * np.random.exponential(1.0)
            if answered:
                heapq.heappush(busy, now + np.random.exponential(HANDLE_TIME))
            counts[0, hour] += 1
            counts[1, hour] += answered and now - arrival <= WITHIN
    return counts[:, 1:]


def centres() -> None:
    import numba
    from scipy.stats import norm, qmc

    day, rows = numba.njit(_day), []
    sigma = np.sqrt(np.log1p(np.array([DAY_CV] + [INTERVAL_CV] * 7) ** 2))
    for size, patience in product((5, 50, 500, 3000), (None, 300.0)):
        calls = SHAPE * 12 * (0.5 if size == 5 else 0.8) * size
        columns = {"start": [f"{8 + h}:00" for h in range(6)], "A": calls, "aht": HANDLE_TIME}
        frame = pl.DataFrame(columns | {"day_cv": DAY_CV, "interval_cv": INTERVAL_CV})
        began, demand = time.perf_counter(), tables.read_demand(frame, ["A"])
        answer = planning.staff(demand, "A:80%@20s", patience=patience, refine=True)
        took, servers = time.perf_counter() - began, answer.table["servers"].to_numpy()
        normal = norm.ppf(qmc.Sobol(8, seed=1).random(512 if size > 500 else 2048))
        factors, played = np.exp(sigma * (normal - sigma / 2)), [0, *range(6)]
        days = factors[:, :1] * factors[:, 1:] * calls[played]
        came, in_time = sum(day(rates, servers[played], patience or 1e30) for rates in days)
        (check,), hourly = answer.checks, in_time / came
        figures = check.value, in_time.sum() / came.sum(), hourly.min(), hourly.max()
        shown = (f"{x:.1%}" for x in figures)
        rows.append((f"{servers.max():,}", "5 min" if patience else "none", *shown, seconds(took)))
    headers = ["Peak servers", "Patience", "Predicted", "Delivered", "Worst hour", "Best hour"]
    show("Six hours refined for 80% in 20 s", [*headers, "Time"], rows)
