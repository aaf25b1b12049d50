"""How time, compile time and memory grow with the result. Each size has its own process."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import prod

import numpy as np

import nppq_jax as nppq

from .timing import once, peak_bytes, seconds, show, times

SIZES = [
    (1, 10**6), (1, 10**7),
    (1, 1000, 1000), (1, 2500, 2500), (1, 5000, 5000),
    (10**4, 32, 32), (10**6, 32, 32),
]  # fmt: skip


def _measure(points: int, *lengths: int) -> tuple[str, ...]:
    function = nppq.joint_pmf if len(lengths) == 2 else nppq.low_pmf
    r, nu = np.linspace(0.9999, 0.5, points), np.linspace(0.95, 0.1, points)
    function(r[:1], nu[:1], *(40 for _ in lengths)).block_until_ready()  # JAX's own memory
    before = peak_bytes()
    run = partial(function, r, nu, *lengths)
    first = once(run)
    memory = peak_bytes() - before
    warm = min(once(run) for _ in range(2))
    entries = points * prod(n + 1 for n in lengths)
    return (
        f"{points:,} x {' x '.join(f'{n + 1:,}' for n in lengths)}",
        seconds(first),
        seconds(warm),
        f"{warm / entries * 1e9:.1f} ns",
        times(memory / (8 * entries)),
    )


def growth() -> None:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rows = [pool.submit(_measure, *size).result() for size in SIZES]
    headers = ["Points x entries", "First call", "Warm", "An entry", "Extra memory over result"]
    show("Growth with size", headers, rows)
