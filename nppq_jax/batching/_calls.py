"""How a public call reaches its function: in chunks on a CPU's threads, or as one program."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.sharding import NamedSharding, PartitionSpec

from .._checks import require_own_runtime, stays_in_jax
from ._chunks import Chunk, in_chunks
from ._devices import default_platform
from ._rowwise import on_accelerator

_QUADRATURES = Chunk()
with jax.core.eval_context():
    _NO_TRACE = get_opaque_trace_state()


def always_jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """`jax.disable_jit` is for a caller's own code. Our loops are long, and hold NaNs unused."""
    return jax.disable_jit(False)(jax.jit(function, **options))


def over_batch(
    function: Callable[..., Any],
    arguments: tuple,
    shape: tuple[int, ...],
    *,
    static: tuple[Hashable, ...] = (),
    tails: Hashable = 0,
    chunk: Chunk = _QUADRATURES,
) -> Any:
    """`function(*arguments, *static)`, with the arguments broadcast to the batch `shape`.

    `tails` is a prefix of the arguments' tree: how many last axes are not the batch's.
    """
    require_own_runtime()
    worth_sharing = prod(shape) > (0 if chunk.width else 1)
    if worth_sharing and _is_plain_cpu_call(jax.tree.leaves(arguments)):
        rows = _broadcast(np, arguments, tails, shape)
        results = in_chunks(function, static, rows, shape, chunk)
        return jax.device_put(results, may_alias=True)
    return _whole(function, static, tails, shape)(*arguments)


def over_rows(function: Callable[..., Any], *arguments: Any, chunk: Chunk) -> Any:
    """`function(*arguments)` from NumPy to NumPy. A scalar, or an array of one row, is for all."""
    require_own_runtime()
    arguments = jax.tree.map(np.atleast_1d, arguments)
    shape = (max(map(len, jax.tree.leaves(arguments))),)
    rows = jax.tree.map(lambda x: np.broadcast_to(x, shape + x.shape[1:]), arguments)
    chunk = chunk if default_platform() == "cpu" else Chunk(64 * chunk.rows)
    return in_chunks(function, (), rows, shape, chunk)


def _broadcast(library: Any, arguments: tuple, tails: Any, shape: tuple[int, ...]) -> tuple:
    def spread(x: Any, tail: int) -> Any:
        return library.broadcast_to(x, shape + np.shape(x)[np.ndim(x) - tail :])

    return jax.tree.map(spread, arguments, jax.tree.broadcast(tails, arguments))


@lru_cache(maxsize=1024)
def _whole(function: Callable, static: tuple, tails: Any, shape: tuple[int, ...]) -> Callable:
    def call(*arguments: Any) -> Any:
        rows = _broadcast(jnp, arguments, tails, shape)
        split = split_in_types(jax.tree.leaves(rows), len(shape))
        if split is None:
            return function(*rows, *static)
        on_each = jax.shard_map(
            lambda rows: function(*rows, *static),
            mesh=split.mesh,
            in_specs=split.spec,
            out_specs=split.spec,
            axis_names=set(split.mesh.explicit_axes),
        )
        return on_each(jax.sharding.reshard(rows, split))

    return always_jit(call)


def split_in_types(leaves: list, rank: int) -> NamedSharding | None:
    """How a mesh with explicit axes splits the batch. Other meshes are left to the compiler."""
    shardings = [x for x in (jax.typeof(leaf).sharding for leaf in leaves) if x.mesh.explicit_axes]
    if not shardings:
        return None
    spec: list = [None] * rank
    for sharding, axis in product(shardings, range(rank)):
        is_free = set(jax.tree.leaves(sharding.spec[axis])).isdisjoint(jax.tree.leaves(spec))
        if spec[axis] is None and is_free:
            spec[axis] = sharding.spec[axis]
    return NamedSharding(shardings[0].mesh, PartitionSpec(*spec))


def _is_plain_cpu_call(leaves: list) -> bool:
    return is_plain_call(leaves) and default_platform() == "cpu" and not on_accelerator()


def is_plain_call(leaves: list) -> bool:
    """Whether nothing is being traced or debugged, and JAX would compute on its default device."""
    if get_opaque_trace_state() != _NO_TRACE or any(map(stays_in_jax, leaves)):
        return False
    is_checked = jax.debug_nans.value or jax.debug_infs.value  # only `jit` reports those properly
    return jax.sharding.get_abstract_mesh().empty and not is_checked
