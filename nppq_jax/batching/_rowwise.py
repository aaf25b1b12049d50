"""A loop over independent rows, as one operation that JAX can batch and shard.

A loop that slices or tests a whole batch would make JAX gather it. Inside this operation the
function sees only a block of one device's rows, and is traced only for the platform that runs it.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.custom_partitioning import custom_partitioning
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import mlir
from jax.interpreters.partial_eval import dce_jaxpr
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree

from ._blocks import in_blocks

# `with accelerated(True):` runs an accelerator's code on any device, so that a CPU can test it.
accelerated = jax.make_user_context(False)


def on_accelerator() -> bool:
    """Inside `rowwise`: whether to trace the code for an accelerator."""
    return accelerated.value


def rowwise(
    function: Callable[[Any], Any], rows: PyTree[Array], rank: int, block: Callable[[], int]
) -> Any:
    """Apply `function`, of arrays `[row, ...]`, over the first `rank` axes of `rows`.

    It takes `block()` rows at a time. It may close over no tracer, and has no derivative.
    """
    leaves, tree = jax.tree.flatten(rows)
    function = jax.jit(function)  # traced once, for its shapes and for the loop
    size = min(prod(leaves[0].shape[:rank]), block())
    part = jax.tree.map(lambda x: jax.ShapeDtypeStruct((size, *x.shape[rank:]), x.dtype), rows)
    with jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh()):  # as when it is lowered
        parts, result_tree = jax.tree.flatten(jax.eval_shape(function, part))
    tails = tuple((x.shape[1:], x.dtype) for x in parts)

    def evaluate(*leaves: Array, rank: int, **_: Any) -> list[Array]:
        batch = leaves[0].shape[:rank]
        flat = jax.tree.unflatten(tree, [x.reshape(prod(batch), *x.shape[rank:]) for x in leaves])
        results = jax.tree.leaves(in_blocks(function, block(), flat))
        return [x.reshape(batch + x.shape[1:]) for x in results]

    return jax.tree.unflatten(result_tree, _bind(leaves, rank, tails, evaluate))


def _bind(leaves: Sequence[Array], rank: int, tails: tuple, evaluate: Callable) -> list[Array]:
    def local(*leaves: Array) -> list[Array]:
        return _rowwise_p.bind(*leaves, rank=rank, tails=tails, evaluate=evaluate)

    @jax.custom_batching.custom_vmap
    def operation(*leaves: Array) -> list[Array]:
        if jax.device_count() == 1 or jax.sharding.get_abstract_mesh().manual_axes:
            return local(*leaves)
        ranks = [x.ndim - rank for x in leaves], [len(shape) for shape, _ in tails]
        return _partitioned(local, rank, *ranks)(*leaves)

    @operation.def_vmap
    def _(size: int, batched: list[bool], *leaves: Array) -> tuple[list[Array], list[bool]]:
        led = [
            x if has_axis else jnp.broadcast_to(x, (size, *x.shape))
            for x, has_axis in zip(leaves, batched, strict=True)
        ]
        return _bind(led, rank + 1, tails, evaluate), [True] * len(tails)

    return operation(*leaves)


def _partitioned(local: Callable, rank: int, inputs: list[int], outputs: list[int]) -> Callable:
    """Tell the compiler that the batch axes may be split, and the others of each array may not."""

    def partition(mesh: Any, arguments: Any, results: Any) -> tuple:
        sharding = NamedSharding(mesh, PartitionSpec(*results[0].sharding.spec[:rank]))
        return mesh, local, [sharding] * len(results), (sharding,) * len(arguments)

    batch = [f"b{axis}" for axis in range(rank)]
    own = [[f"a{i}_{axis}" for axis in range(n)] for i, n in enumerate(inputs + outputs)]
    terms = [" ".join(batch + axes) for axes in own]
    operation = custom_partitioning(local)
    operation.def_partition(
        partition,
        sharding_rule=f"{', '.join(terms[: len(inputs)])} -> {', '.join(terms[len(inputs) :])}",
        need_replication_factors=tuple(name for axes in own for name in axes),
    )
    return operation


def _types(*leaves: Any, rank: int, tails: tuple, **_: Any) -> list[Any]:
    """Under `shard_map`, the results vary over the axes that the inputs vary over."""
    like = max(leaves, key=lambda x: len(x.manual_axis_type.varying))
    whole = like.sharding.update(spec=PartitionSpec())
    return [
        like.update(like.shape[:rank] + shape, dtype, False, sharding=whole)
        for shape, dtype in tails
    ]


def _pruned(function: Callable[..., list[Array]]) -> Callable[..., list[Array]]:
    """Without the work that no result needs. JAX drops that only from what it has traced."""

    def pruned(*leaves: Array) -> list[Array]:
        traced = jax.make_jaxpr(function)(*leaves)
        jaxpr, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)
        return jaxpr_as_fun(ClosedJaxpr(jaxpr, traced.consts))(*leaves)

    return pruned


def _lower(context: Any, *leaves: Any, on_cpu: bool, **parameters: Any) -> Any:
    def plain(types: Sequence[Any]) -> list[Any]:
        return [jax.core.ShapedArray(x.shape, x.dtype) for x in types]

    context = context.replace(avals_in=plain(context.avals_in), avals_out=plain(context.avals_out))
    with jax.disable_jit(False), nullcontext() if on_cpu else accelerated(True):
        evaluate = _pruned(partial(parameters["evaluate"], **parameters))
        return mlir.lower_fun(evaluate)(context, *leaves)


_rowwise_p = Primitive("rowwise")
_rowwise_p.multiple_results = True
_rowwise_p.def_impl(lambda *leaves, evaluate, **parameters: evaluate(*leaves, **parameters))
_rowwise_p.def_abstract_eval(_types)
mlir.register_lowering(_rowwise_p, partial(_lower, on_cpu=False))
mlir.register_lowering(_rowwise_p, partial(_lower, on_cpu=True), platform="cpu")
