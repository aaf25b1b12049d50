"""Turn a kernel over a few points into a law over any grid, with cheap derivatives.

Each result depends on its own point alone. Two forward passes therefore give the whole
Jacobian, and reverse mode is a product with it: no loop is ever run backwards or taped.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from ._loops import as_one_kernel
from ._point import Point

# Maps points of shape [block] to a tree of arrays of shape [block, ...].
Kernel = Callable[[Point], PyTree[Array]]


@dataclass(frozen=True)
class InStrips:
    """A kernel whose last axis a CPU takes a strip at a time, so that it stays in the cache."""

    shared: Callable[[Point], Any]  # what all strips need
    strip: Callable[[Array, Any], PyTree[Array]]  # of indices along that axis, and the above
    length: int
    width: int = 128

    def __call__(self, p: Point) -> PyTree[Array]:
        shared, indices = self.shared(p), jnp.arange(float(self.length))

        def strip(indices: Array) -> PyTree[Array]:
            return self.strip(indices, shared)

        if self.length <= self.width:
            return strip(indices)
        even = -(-self.length // -(-self.length // self.width))
        strips = partial(as_one_kernel, partial(in_blocks, strip, even, indices, axis=-1))
        return lax.platform_dependent(cpu=strips, default=partial(strip, indices))


def _push(function: Callable[[Any], Any], x: Any, tangents: Any) -> tuple[Any, Any]:
    """A value, computed once, and a stack of its derivatives."""
    return jax.vmap(lambda dx: jax.jvp(function, (x,), (dx,)), out_axes=(None, 0))(tangents)


def _push_both(function: Callable[[Point], Any], p: Point) -> tuple[Any, Any]:
    zero, one = jnp.zeros_like(p.r), jnp.ones_like(p.r)
    directions = Point(jnp.stack([one, zero]), jnp.stack([zero, one]), jnp.stack([zero, -one]))
    return _push(function, p, directions)


def _unstack(value: Any, partials: Any) -> tuple[Any, Any, Any]:
    return value, jax.tree.map(lambda x: x[0], partials), jax.tree.map(lambda x: x[1], partials)


def with_partials(kernel: Kernel) -> Kernel:
    """The kernel that returns `(value, d_r, d_nu)`."""
    if not isinstance(kernel, InStrips):
        return lambda p: _unstack(*_push_both(kernel, p))
    return replace(
        kernel,
        shared=partial(_push_both, kernel.shared),
        strip=lambda indices, shared: _unstack(*_push(partial(kernel.strip, indices), *shared)),
    )


def in_blocks(
    function: Callable[[Any], Any], block: int, points: PyTree[Array], axis: int = 0
) -> Any:
    """Apply a batched function to `block` points at a time, filling `axis` of the result."""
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
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=axis)
        return jax.tree.map(put, result, function(take(start)))

    def empty(part: jax.ShapeDtypeStruct) -> Array:
        shape = list(part.shape)
        shape[axis] = size
        return jnp.zeros(shape, part.dtype)

    return lax.fori_loop(0, steps, write, jax.tree.map(empty, jax.eval_shape(function, take(0))))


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
