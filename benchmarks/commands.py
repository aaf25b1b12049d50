"""`nppq staff` from start to exit, on synthetic tables."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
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
_FIRST_CALL = """
import time, nppq_jax
queue, start = nppq_jax.PriorityQueue([0.04] * 200, 1.0, 10), time.perf_counter()
queue.mean_wait().block_until_ready()
print(time.perf_counter() - start)
"""


def _write_table(path: Path, rows: int, minutes: int = 15, scale: float = 1.0) -> None:
    random, step = np.random.default_rng(0), np.arange(rows)
    demand = scale * (60 + 50 * np.sin(2 * np.pi * step * minutes / 1440))
    columns = {
        "start": np.datetime64("2027-01-04", "ms") + step * np.timedelta64(minutes, "m"),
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


def _write_three_classes(path: Path) -> None:
    calls, start = np.arange(40, 88), np.datetime64("2027-01-04", "ms")
    starts = start + np.arange(48) * np.timedelta64(30, "m")
    columns = {"start": starts, "a": calls, "b": calls, "c": 40, "handle_time": 200}
    pl.DataFrame(columns).write_csv(path, datetime_format="%Y-%m-%d %H:%M")


def against(trees: list[str]) -> Iterator[tuple[str, list[float]]]:
    """Each command's time with the package of each of these folders."""
    two = f"{TARGETS} --patience urgent:4min --patience standard:2min"
    three = "--classes a,b,c --patience a:20min --patience b:30min --patience c:40min"
    year, week = (partial(_write_table, rows=n, minutes=30, scale=6) for n in (17_520, 336))
    cases = {
        "ten years of quarter-hours": (partial(_write_table, rows=ROWS["ten years"]), TARGETS),
        "a year of half-hours, one patience": (year, f"{TARGETS} --patience 3min"),
        "the same, two": (year, two),
        "a week, two, from an empty cache": (week, two),
        "a day, three": (_write_three_classes, f"{three} --target c:50%@10min"),
    }
    for name, (write, options) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder, "in.csv"))
            line = _MAIN, f"staff in.csv {options} -o out.csv", folder
            for _ in range(1 if "empty" in name else 2):
                took = [_run(*line, PYTHONPATH=tree)[0] for tree in trees]
        yield f"`nppq staff`: {name}", took


def first_call(tree: str) -> float:
    line = [sys.executable, "-P", "-c", _FIRST_CALL]
    return float(subprocess.check_output(line, env=os.environ | {"PYTHONPATH": tree}))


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
