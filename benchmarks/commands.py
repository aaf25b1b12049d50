"""`nppq staff` from start to exit, on synthetic quarter-hours."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from .timing import peak_bytes, seconds, show, times

TARGETS = "--classes urgent,standard --target urgent:90%@10s --target standard:80%@1min"
ROWS = {"a week": 672, "a year": 35_040, "ten years": 350_400}
_MAIN = "from nppq_jax.cli import main; main()"
_STATUS_AT_EXIT = """
import atexit, pathlib
if (status := pathlib.Path("/proc/self/status")).exists():
    atexit.register(lambda: print(status.read_text()))
"""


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


def _run(code: str, arguments: str, folder: str, **settings: str) -> tuple[float, float]:
    """Seconds, and peak bytes."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _STATUS_AT_EXIT + code, *arguments.split()],
        cwd=folder,
        env=os.environ | settings | {"NPPQ_CACHE_DIR": f"{folder}/cache"},
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - start, peak_bytes(done.stdout)


def ten_years(trees: list[str]) -> list[float]:
    """The warm time with the package of each of these folders."""
    with tempfile.TemporaryDirectory() as folder:
        _write_table(Path(folder, "in.csv"), ROWS["ten years"])
        line = _MAIN, f"staff in.csv {TARGETS} -o out.csv", folder
        rounds = [[_run(*line, PYTHONPATH=tree)[0] for tree in trees] for _ in range(3)]
    return [min(each) for each in zip(*rounds, strict=True)]


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:
        lines = {"import jax": ("import jax", "")}
        for name, count in ROWS.items():
            _write_table(Path(folder, f"{count}.csv"), count)
            lines[f"staff {name}"] = _MAIN, f"staff {count}.csv {TARGETS} -o out.csv"
        rounds = [{name: _run(*line, folder) for name, line in lines.items()} for _ in range(4)]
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
