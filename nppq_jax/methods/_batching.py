"""Turn a kernel over a few points into a law over any grid, with cheap derivatives.

Each result depends on its own point alone. Two forward passes therefore give the whole
Jacobian, and reverse mode is a product with it: no loop is ever run backwards or taped.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from ._point import Point

# Maps points of shape [block] to a tree of arrays of shape [block, ...].
Kernel = Callable[[Point], PyTree[Array]]


def with_partials(kernel: Kernel) -> Kernel:
    """The kernel that returns `(value, d_r, d_nu)`."""

    def differentiated(p: Point) -> tuple[Any, Any, Any]:
        zero, one = jnp.zeros_like(p.r), jnp.ones_like(p.r)
        directions = Point(jnp.stack([one, zero]), jnp.stack([zero, one]), jnp.stack([zero, -one]))
        push = jax.vmap(lambda d: jax.jvp(kernel, (p,), (d,)), out_axes=(None, 0))
        value, partials = push(directions)
        return value, jax.tree.map(lambda x: x[0], partials), jax.tree.map(lambda x: x[1], partials)

    return differentiated


def in_blocks(function: Callable[[Any], Any], block: int, points: PyTree[Array]) -> Any:
    """Apply a batched function to `block` points at a time, writing the result in place."""
    size = len(jax.tree.leaves(points)[0])
    if size <= block:
        return function(points)
    steps = -(-size // block)
    function = jax.jit(function)  # traced once, for its shapes and for the loop

    def take(start: Array | int) -> PyTree[Array]:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, block), points)

    def write(step: Array, result: Any) -> Any:
        # The last block overlaps its neighbour: padding would cost a copy of the result.
        start = jnp.minimum(step * block, size - block)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, result, function(take(start)))

    shapes = jax.eval_shape(function, take(0))
    empty = jax.tree.map(lambda x: jnp.zeros((size, *x.shape[1:]), x.dtype), shapes)
    return lax.fori_loop(0, steps, write, empty)


def _over_any_shape(kernel: Kernel, block: int) -> Kernel:
    """Flatten every batch axis, those of `vmap` too, into the kernel's one."""

    @jax.custom_batching.custom_vmap
    def law(p: Point) -> PyTree[Array]:
        # A CPU wants blocks that stay in its cache; an accelerator wants every point at once.
        flat = lax.platform_dependent(
            jax.tree.map(jnp.ravel, p), cpu=partial(in_blocks, kernel, block), default=kernel
        )
        return jax.tree.map(lambda x: x.reshape(p.r.shape + x.shape[1:]), flat)

    @law.def_vmap
    def _(size: int, batched: list[Point], p: Point) -> tuple[Any, Any]:
        def lead(x: Array, has_axis: bool) -> Array:
            return x if has_axis else jnp.broadcast_to(x, (size, *x.shape))

        result = law(jax.tree.map(lead, p, batched[0]))
        return result, jax.tree.map(lambda _: True, result)

    return law


def pointwise(kernel: Kernel, block: int, p: Point) -> PyTree[Array]:
    """Evaluate `kernel` at points of any shape, differentiably to any order."""

    @jax.custom_jvp
    def law(p: Point) -> PyTree[Array]:
        return _over_any_shape(kernel, block)(p)

    @law.defjvp
    def _(primals: tuple[Point], tangents: tuple[Point]) -> tuple[Any, Any]:
        (p,), (dp,) = primals, tangents
        value, d_r, d_nu = pointwise(with_partials(kernel), block, p)

        def chain(d_r: Array, d_nu: Array) -> Array:
            new_axes = range(p.r.ndim, d_r.ndim)
            return d_r * jnp.expand_dims(dp.r, new_axes) + d_nu * jnp.expand_dims(dp.nu, new_axes)

        return value, jax.tree.map(chain, d_r, d_nu)

    return law(p)
