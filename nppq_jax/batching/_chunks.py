"""A concrete batch, computed a chunk at a time into one array of NumPy's.

NumPy asks for huge pages, which makes its fresh memory several times as quick to fill as XLA's.
Chunks come in two sizes, so a new size of batch needs no new program.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np

from .._progress import stage
from ._threads import share

ROWS = 384  # of a chunk of quadratures, which keep some 5 kB for each row in flight
_ALIGNMENT = 64  # XLA adopts a buffer on this boundary without a copy
_OPTIONS = {
    # A chunk is one thread's work. XLA would split its larger steps among threads of its own.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,  # if the CPU has it
}


class Chunk(NamedTuple):
    """What a thread takes at a time."""

    rows: int = ROWS
    # The function takes `columns=`: the numbers of `width` places of its last axis's `length`.
    width: int = 0
    length: int = 0
    is_brief: bool = False  # so that optimising its code would take longer than it saves


@lru_cache(maxsize=1024)
def _compiled(
    function: Callable, static: tuple, tree: Any, types: tuple, chunk: Chunk, device: Any
) -> Any:
    def call(columns: Any, *leaves: Any) -> Any:
        strip = {"columns": columns} if chunk.width else {}
        rows, shared = tree.unflatten(leaves)
        return function(*rows, *static, *shared, **strip)

    arguments = (jax.ShapeDtypeStruct(*x) for x in (((chunk.width,), float), *types))
    # Once it has freed a block this large, glibc stops handing smaller ones back to the system.
    # Otherwise each chunk's scratch memory may be mapped and faulted in anew.
    np.empty(2**24, np.uint8)
    options: Any = _OPTIONS | ({"xla_backend_optimization_level": 0} if chunk.is_brief else {})
    with stage("Compiling"), jax.disable_jit(False):
        return jax.jit(call, compiler_options=options).lower(*arguments).compile()


def in_chunks(
    function: Callable, static: tuple, rows: tuple, shape: tuple, chunk: Chunk, shared: Any = ()
) -> Any:
    """`function(*rows, *static, *shared)`, where every chunk takes the `shared` arrays whole."""
    count, tree, shared = prod(shape), jax.tree.structure((rows, shared)), jax.device_put(shared)
    leaves = [_on_the_host(x).reshape(count, *x.shape[len(shape) :]) for x in jax.tree.leaves(rows)]
    size, width = chunk.rows if count > chunk.rows // 8 else chunk.rows // 8, chunk.width
    types = tuple(((size, *x.shape[1:]), x.dtype) for x in leaves)
    types += tuple((x.shape, x.dtype) for x in shared)
    compiled = _compiled(function, static, tree, types, chunk, jax.default_device.value)
    parts, result_tree = jax.tree.flatten(compiled.out_info)
    tails = ((*x.shape[1:-1], chunk.length) if width else x.shape[1:] for x in parts)
    results = [_empty((count, *tail), x.dtype) for tail, x in zip(tails, parts, strict=True)]

    def fill(corner: tuple[int, int]) -> None:
        row, column = corner
        taken = np.minimum(np.arange(row, row + size), count - 1)  # spare rows repeat the last
        own = (x[taken] for x in leaves)
        found = compiled(np.arange(column, column + width, 1.0), *own, *shared)
        for result, part in zip(results, map(np.asarray, jax.tree.leaves(found)), strict=True):
            place = result[row : row + size]
            place = place[..., column : column + width] if width else place
            place[...] = part[tuple(map(slice, place.shape))]

    columns = range(0, chunk.length, width) if width else [0]
    share(fill, list(product(range(0, count, size), columns)))
    return jax.tree.unflatten(result_tree, [x.reshape(shape + x.shape[1:]) for x in results])


def _on_the_host(x: Any) -> Any:
    return np.asarray(x) if isinstance(x.dtype, np.dtype) else x  # NumPy holds no random keys


def _empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)
