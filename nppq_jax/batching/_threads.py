"""The threads that share a large call on a CPU."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from math import ceil, inf
from pathlib import Path
from typing import TypeVar

import jax

from .. import _checks as checks
from .._progress import stage

T = TypeVar("T")

_chosen: int | None = None


def set_threads(count: int | None) -> None:
    """Set how many threads share a large call on a CPU.

    Args:
        count: At least 1. `None` restores the default: `NPPQ_THREADS` if it is set, and otherwise
            the cores that CPU affinity and a container's quota allow.

    Raises:
        ValueError: If `count` is not a whole number of at least 1.

    Examples:
        >>> nppq.set_threads(None)
    """
    global _chosen
    _chosen = None if count is None else checks.whole_number("count", count, 1)


def thread_count() -> int:
    if _chosen is not None:
        return _chosen
    if text := os.environ.get("NPPQ_THREADS"):
        return checks.whole_number("NPPQ_THREADS", int(text) if text.isdecimal() else text, 1)
    return ceil(min(_cores(), _quota()))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _quota(root: Path = Path("/")) -> float:
    """The least number of cores that this process's control group, or one above it, allows."""
    mount, folders, quotas = root / "sys/fs/cgroup", [], [inf]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(group.lstrip("/"))
                folders += [mount / controllers / x for x in (own, *own.parents)]
    for folder in folders:
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # no limit is `max` or -1
                time, period = " ".join((folder / name).read_text() for name in names).split()
                quotas.append(int(time) / int(period))
    return min(quota for quota in quotas if quota > 0)


@cache
def _pool(helpers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(helpers, "nppq")


def share(work: Callable[[T], None], tasks: list[T]) -> None:
    """Do every task, on this thread and its helpers. An error or Ctrl-C stops them all."""
    helpers = thread_count() - 1
    if 0 < helpers == _cores() - 1:
        helpers += 2  # no core is free to be overused, and these fill the waits for XLA
    # Tasks that run at once lie far apart, or their threads would each clear the same huge page.
    run = ceil(len(tasks) / (helpers + 1))
    tasks = [task for first in range(run) for task in tasks[first::run]]
    left, device = iter(tasks), jax.default_device.value

    def take() -> None:
        try:
            # The caller's settings may be for its own thread alone.
            with jax.enable_x64(True), jax.default_device(device), jax.disable_jit(False):
                for task in left:
                    work(task)
                    counted.done += 1
        finally:
            tasks.clear()

    with stage(parts=len(tasks)) as counted:
        others = [_pool(helpers).submit(take) for _ in tasks[1 : helpers + 1]]
        take()
        for other in others:
            if not other.cancel():
                other.result()
