"""Turn a kernel over a few points into a distribution over any grid, with cheap derivatives.

Each result depends on its own point alone. Two forward passes therefore give the whole
Jacobian, and reverse mode is a product with it: no loop is ever run backwards or taped.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add, itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, PyTree

from ..batching import ROWS, in_blocks, on_accelerator, rowwise
from ._loops import as_one_kernel
from ._point import Point

_MANY = 2**16  # rows of a quadrature that fill an accelerator

# Maps points of shape [block] to a tree of arrays of shape [block, ...].
Kernel = Callable[[Point], PyTree[Array]]


@dataclass(frozen=True)
class InStrips:
    """A kernel whose last axis is taken a strip at a time, which bounds its scratch memory."""

    shared: Callable[[Point], Any]  # what all strips need
    strip: Callable[[Array, Any], PyTree[Array]]  # of indices along that axis, and the above
    length: int
    width: Callable[[], int]

    def __call__(self, p: Point) -> PyTree[Array]:
        shared, indices = self.shared(p), jnp.arange(float(self.length))
        strips = partial(in_blocks, lambda x: self.strip(x, shared), self.width(), indices, axis=-1)
        return strips() if self.length <= self.width() else as_one_kernel(strips)


@dataclass(frozen=True)
class WithPartials:
    """A kernel whose derivatives a CPU has in closed form."""

    value: Kernel
    all_three: Kernel

    def __call__(self, p: Point) -> PyTree[Array]:
        return self.value(p)


def _push(function: Callable[[Any], Any], x: Any, tangents: Any) -> tuple[Any, Any]:
    """A value, computed once, and a stack of its derivatives."""
    return jax.vmap(lambda dx: jax.jvp(function, (x,), (dx,)), out_axes=(None, 0))(tangents)


def _push_both(function: Callable[[Point], Any], p: Point) -> tuple[Any, Any]:
    zero, one = jnp.zeros_like(p.r), jnp.ones_like(p.r)
    directions = Point(jnp.stack([one, zero]), jnp.stack([zero, one]), jnp.stack([zero, -one]))
    return _push(function, p, directions)


def push_each(function: Callable[[Point], Any], p: Point) -> tuple[Any, Any, Any]:
    zero, one = jnp.zeros_like(p.r), jnp.ones_like(p.r)
    value, d_r = jax.jvp(function, (p,), (Point(one, zero, zero),))
    return value, d_r, jax.jvp(lambda *x: function(Point(p.r, *x)), p[1:], (one, -one))[1]


def _unstack(value: Any, partials: Any) -> tuple[Any, Any, Any]:
    return value, jax.tree.map(lambda x: x[0], partials), jax.tree.map(lambda x: x[1], partials)


def with_partials(kernel: Kernel) -> Kernel:
    """The kernel that returns `(value, d_r, d_nu)`."""
    if isinstance(kernel, WithPartials):
        return lambda p: push_each(kernel, p) if on_accelerator() else kernel.all_three(p)
    if not isinstance(kernel, InStrips):
        return partial(push_each, kernel)
    return replace(
        kernel,
        shared=partial(_push_both, kernel.shared),
        strip=lambda indices, shared: _unstack(*_push(partial(kernel.strip, indices), *shared)),
    )


def pointwise(kernel: Kernel, block: Callable[[], int], p: Point) -> PyTree[Array]:
    """Evaluate `kernel` at points of any shape, differentiably to any order."""

    @jax.custom_jvp
    def evaluate(p: Point) -> PyTree[Array]:
        return rowwise(kernel, p, p.r.ndim, block)

    @evaluate.defjvp
    def _(primals: tuple[Point], tangents: tuple[Point]) -> tuple[Any, Any]:
        (p,), (dp,) = primals, tangents
        value, d_r, d_nu = pointwise(with_partials(kernel), block, p)

        def chain(d_r: Array, d_nu: Array) -> Array:
            new_axes = range(p.r.ndim, d_r.ndim)
            return d_r * jnp.expand_dims(dp.r, new_axes) + d_nu * jnp.expand_dims(dp.nu, new_axes)

        return value, jax.tree.map(chain, d_r, d_nu)

    return evaluate(p)


def elementwise(
    function: Callable[..., Any], *arguments: Any, block: Callable[[], int] | None = None
) -> Any:
    """As `pointwise`, for arrays of one shape: a forward pass for each that the caller varies."""
    leaves, tree = jax.tree.flatten(arguments)
    rank, few = leaves[0].ndim, leaves[0].size <= _MANY

    def of_leaves(*leaves: Array) -> Any:
        return function(*jax.tree.unflatten(tree, leaves))

    @jax.custom_jvp
    def evaluate(*leaves: Array) -> Any:
        # XLA shares one block among a CPU's cores, but not the blocks of a loop.
        size = block or ((lambda: _MANY) if few else _in_cache)
        return rowwise(lambda rows: of_leaves(*rows), leaves, rank, size)

    def derivative(leaves: tuple, changes: tuple) -> tuple[Any, Any]:
        varied = [i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
        pushed = partial(_push_some, of_leaves, varied)
        value, *partials = elementwise(pushed, *leaves, block=block or _in_cache)

        def chain(*slopes: Array) -> Array:
            new_axes = range(rank, slopes[0].ndim)
            terms = zip(slopes, varied, strict=True)
            return reduce(add, (x * jnp.expand_dims(changes[i], new_axes) for x, i in terms))

        return value, jax.tree.map(chain, *partials)

    evaluate.defjvp(derivative, symbolic_zeros=True)
    return evaluate(*leaves)


def scalar_of_rows(
    function: Callable[[Any], Array], rows: PyTree[Array], rank: int, block: Callable[[], int]
) -> Array:
    """One number from each row of arrays of any size. A gradient keeps only its slopes."""
    leaves, tree = jax.tree.flatten(rows)

    @jax.custom_jvp
    def evaluate(*leaves: Array) -> Array:
        return rowwise(function, jax.tree.unflatten(tree, leaves), rank, block)

    def derivative(leaves: tuple, changes: tuple) -> tuple[Array, Array]:
        varied = [i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero)]

        def pulled(leaves: tuple) -> tuple[Array, tuple]:
            of_varied = _of_some(lambda *x: function(jax.tree.unflatten(tree, x)), varied, leaves)
            value, pull = jax.vjp(of_varied, *(leaves[i] for i in varied))
            return value, pull(jnp.ones_like(value))

        blocked = jax.custom_jvp(lambda leaves: rowwise(pulled, leaves, rank, block))
        blocked.defjvp(partial(jax.jvp, pulled))  # higher derivatives take all rows at once
        value, slopes = blocked(leaves)
        terms = (x * changes[i] for x, i in zip(slopes, varied, strict=True))
        return value, reduce(add, (x.sum(axis=range(rank, x.ndim)) for x in terms))

    evaluate.defjvp(derivative, symbolic_zeros=True)
    return evaluate(*leaves)


def _of_some(function: Callable[..., Any], varied: list[int], leaves: tuple) -> Callable[..., Any]:
    fixed = dict(enumerate(leaves))
    return lambda *some: function(*(fixed | dict(zip(varied, some, strict=True))).values())


def _in_cache() -> int:
    return _MANY if on_accelerator() else ROWS


def _push_some(function: Callable[..., Any], varied: list[int], *leaves: Array) -> list[Any]:
    """The value, and its derivative in each of these arguments. One program serves them all."""
    of_varied = _of_some(function, varied, leaves)

    def push(direction: Array) -> tuple[Any, Any]:
        tangents = [jnp.broadcast_to(x, leaves[0].shape) for x in direction]
        return jax.jvp(of_varied, [leaves[i] for i in varied], tangents)

    if len(varied) == 1:
        return list(push(jnp.ones(1)))
    values, partials = lax.map(push, jnp.eye(len(varied)))
    each = (jax.tree.map(itemgetter(i), partials) for i in range(len(varied)))
    return [jax.tree.map(itemgetter(0), values), *each]
