"""`nppq staff` from start to exit, on synthetic quarter-hours."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from .timing import seconds, show, times

PROMISE = "--classes urgent,standard --target urgent:90%@10s --target standard:80%@1min"
ROWS = {"a week": 672, "a year": 35_040, "ten years": 350_400}


def _write_table(path: Path, rows: int) -> None:
    random, step = np.random.default_rng(0), np.arange(rows)
    demand = 60 + 50 * np.sin(2 * np.pi * step / 96)
    columns = {
        "start": np.datetime64("2027-01-04", "ms") + step * np.timedelta64(15, "m"),
        "urgent": random.poisson(0.2 * demand),
        "standard": random.poisson(0.8 * demand),
        "handle_time": random.integers(150, 250, rows),
    }
    pl.DataFrame(columns).write_csv(path, datetime_format="%Y-%m-%d %H:%M")


def _run(arguments: list[str], folder: str) -> tuple[float, float]:
    """Seconds, and peak bytes as Linux counts them."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"NPPQ_CACHE_DIR": f"{folder}/cache"},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, 1024 * usage.ru_maxrss


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:
        lines = {"import jax": ["-c", "import jax"]}
        for name, count in ROWS.items():
            _write_table(Path(folder, f"{count}.csv"), count)
            lines[f"staff {name}"] = f"-m nppq_jax staff {count}.csv {PROMISE} -o out.csv".split()
        rounds = [{name: _run(line, folder) for name, line in lines.items()} for _ in range(4)]
    warm = {name: min(each[name][0] for each in rounds[1:]) for name in lines}
    rows = [
        (
            name,
            seconds(rounds[0][name][0]),
            seconds(warm[name]),
            times(warm[name] / warm["import jax"]),
            f"{max(each[name][1] for each in rounds) / 2**20:,.0f} MiB",
        )
        for name in lines
    ]
    headers = ["Command", "Empty cache", "Warm cache", "Against the import", "Peak memory"]
    show("Commands, from start to exit", headers, rows)
