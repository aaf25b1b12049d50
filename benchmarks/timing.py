"""Timing on a noisy machine: contenders take turns, and each keeps its best time."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import jax

_ROUNDS = 7
_TURN = 0.15  # seconds
_PATIENCE = 6.0  # a slow contender sits out once it has used this much


def best_times(contenders: dict[str, Callable[[], Any]]) -> dict[str, float]:
    """Warm seconds for one call of each."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for run in contenders.values():
        jax.block_until_ready(run())
    for _ in range(_ROUNDS):
        for name, run in contenders.items():
            turn_ends = time.perf_counter() + _TURN
            while sum(times[name]) < _PATIENCE and time.perf_counter() < turn_ends:
                times[name].append(once(run))
    return {name: min(samples) for name, samples in times.items()}


def once(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def peak_bytes(status: str | None = None) -> float:
    """Linux's high-water mark. That of `getrusage` would include the parent process's."""
    if status is None and (own := Path("/proc/self/status")).exists():
        status = own.read_text()
    found = re.search(r"VmHWM:\s*(\d+)", status or "")
    return 1024 * int(found[1]) if found else float("nan")


def seconds(time: float) -> str:
    size, unit = next((s, u) for s, u in ((1, "s"), (1e-3, "ms"), (0, "µs")) if time >= s)
    return f"{time / (size or 1e-6):.3g} {unit}"


def times(ratio: float) -> str:
    return f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.2g}x"


def show(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, ready for the docs."""
    print(f"\n### {title}\n")
    for row in chain([headers, ["---"] * len(headers)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((x.split(":")[1].strip() for x in lines if "model name" in x), platform.machine())
    return (
        f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"JAX {jax.__version__} on {jax.devices()[0].device_kind}"
    )
