"""Sweep a function over a grid, chunk by chunk."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike
from rich.console import Console
from rich.progress import track

from .. import _checks as checks
from . import _store
from ._devices import Runner, on_device
from ._grid import Chunks, check_axes
from ._store import Settings, Store, Variable
from ._task import Task

_PROBES = 61


@dataclass(frozen=True, kw_only=True)
class SweepSummary:
    """What one process did."""

    chunks: int  # its share of the store's
    computed: int  # the others were already there
    devices: int


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, ArrayLike],
    store: str | os.PathLike,
    *,
    fixed: Mapping[str, Any] | None = None,
    dims: Sequence[str] | None = None,
    memory: int = 2**29,
    devices: Sequence[Any] | None = None,
    progress: bool = True,
) -> SweepSummary:
    """Write `function(**point, **fixed)` at every point of a grid to a Zarr store.

    The same call resumes an unfinished store, whose missing entries read as NaN. A store made
    with other settings is refused. After `jax.distributed.initialize`, each process writes its
    own chunks, so they must share a file system.

    Args:
        function: a JAX function of one point. An array result is stored under the function's
            name; a dict or named tuple of arrays, under its keys.
        grid: the values of each argument that varies.
        dims: names for the results' own axes, in order.
        memory: the bytes that this process may use for chunks, above JAX's own.
        devices: by default, all of this process's.
        progress: show a bar on standard error.

    >>> import xarray
    >>> path = getfixture("tmp_path") / "laws.zarr"
    >>> sweep(nppq.high_pmf, {"r": [0.5, 0.9], "nu": [0, 0.5, 1]}, path, fixed={"m_max": 9})
    SweepSummary(chunks=1, computed=1, devices=1)
    >>> xarray.open_zarr(path).high_pmf.dims
    ('r', 'nu', 'm')
    """
    axes, task = check_axes(grid), Task(function, fixed or {})
    path = Path(os.path.realpath(os.path.expanduser(store)))
    shapes = task.variables(axes)
    names = task.dimensions(shapes, dims)
    variables = {k: Variable(names[k], list(x.shape), x.dtype.name) for k, x in shapes.items()}
    settings = Settings(axes, variables, task.arguments)
    point_bytes = sum(x.point_bytes for x in variables.values())
    memory = checks.whole_number("memory", memory, 1)
    runner = Runner(task, axes, devices or jax.local_devices(), memory)
    probe = cache(lambda shape: _probe(runner, Chunks(axes, shape)))

    if not _store.exists(path):
        _store.check_space(path, point_bytes * prod(map(len, axes.values())))
        shape = runner.choose_shape(point_bytes)
        _store.create(path, settings, shape, probe(shape))
    opened = Store(path, settings)
    chunks = opened.chunks
    opened.check_probe(probe(chunks.shape))  # a new store too may be another process's

    # A fixed share of all chunks, so that processes need not agree on which are finished.
    share = range(jax.process_index(), len(chunks), jax.process_count())
    todo = [chunk for chunk in share if not opened.is_finished(chunk)]
    width = min(runner.devices_for(prod(chunks.shape)), len(todo))
    console = Console(stderr=True)
    for chunk, results in track(
        _computed(runner, chunks, todo, width),
        "Sweeping",
        total=len(share),
        completed=len(share) - len(todo),
        console=console,
        disable=not progress,
    ):
        opened.write(chunk, results)
    return SweepSummary(chunks=len(share), computed=len(todo), devices=width)


def _probe(runner: Runner, chunks: Chunks) -> list[float]:
    """A few sums of results, which tell one function from another of the same name."""
    runner.devices_for(prod(chunks.shape))  # refuses a chunk that does not fit
    results = on_device(runner.start([chunks.probes(_PROBES)], 1), 0)
    # Positive, so that no sum cancels, and still different for the two signs.
    values = (x[:_PROBES].ravel() for _, x in sorted(results.items()))
    sizes = (np.abs(x) * np.where(x.real < 0, 0.5, 1.0) for x in values)
    return [float(np.sum(x * np.linspace(1, 2, len(x)), where=x < 1e300)) for x in sizes]


def _computed(
    runner: Runner, chunks: Chunks, todo: list[int], width: int
) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """Each chunk's results. The devices run one round ahead of the caller, who writes."""
    rounds = [todo[i : i + width] for i in range(0, len(todo), width or 1)]
    started = (runner.start([chunks.points(chunk) for chunk in each], width) for each in rounds)
    ahead = next(started, {})
    for each in rounds:
        results, ahead = jax.block_until_ready(ahead), next(started, {})
        for device, chunk in enumerate(each):
            yield chunk, on_device(results, device)
