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

from ..batching import in_blocks, rowwise
from ._loops import as_one_kernel
from ._point import Point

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


def _push(function: Callable[[Any], Any], x: Any, tangents: Any) -> tuple[Any, Any]:
    """A value, computed once, and a stack of its derivatives."""
    return jax.vmap(lambda dx: jax.jvp(function, (x,), (dx,)), out_axes=(None, 0))(tangents)


def _push_both(function: Callable[[Point], Any], p: Point) -> tuple[Any, Any]:
    zero, one = jnp.zeros_like(p.r), jnp.ones_like(p.r)
    directions = Point(jnp.stack([one, zero]), jnp.stack([zero, one]), jnp.stack([zero, -one]))
    return _push(function, p, directions)


def _push_each(function: Callable[[Point], Any], p: Point) -> tuple[Any, Any, Any]:
    zero, one = jnp.zeros_like(p.r), jnp.ones_like(p.r)
    value, d_r = jax.jvp(function, (p,), (Point(one, zero, zero),))
    return value, d_r, jax.jvp(lambda *x: function(Point(p.r, *x)), p[1:], (one, -one))[1]


def _unstack(value: Any, partials: Any) -> tuple[Any, Any, Any]:
    return value, jax.tree.map(lambda x: x[0], partials), jax.tree.map(lambda x: x[1], partials)


def with_partials(kernel: Kernel) -> Kernel:
    """The kernel that returns `(value, d_r, d_nu)`."""
    if not isinstance(kernel, InStrips):
        return partial(_push_each, kernel)
    return replace(
        kernel,
        shared=partial(_push_both, kernel.shared),
        strip=lambda indices, shared: _unstack(*_push(partial(kernel.strip, indices), *shared)),
    )


def pointwise(kernel: Kernel, block: Callable[[], int], p: Point) -> PyTree[Array]:
    """Evaluate `kernel` at points of any shape, differentiably to any order."""

    @jax.custom_jvp
    def law(p: Point) -> PyTree[Array]:
        return rowwise(kernel, p, p.r.ndim, block)

    @law.defjvp
    def _(primals: tuple[Point], tangents: tuple[Point]) -> tuple[Any, Any]:
        (p,), (dp,) = primals, tangents
        value, d_r, d_nu = pointwise(with_partials(kernel), block, p)

        def chain(d_r: Array, d_nu: Array) -> Array:
            new_axes = range(p.r.ndim, d_r.ndim)
            return d_r * jnp.expand_dims(dp.r, new_axes) + d_nu * jnp.expand_dims(dp.nu, new_axes)

        return value, jax.tree.map(chain, d_r, d_nu)

    return law(p)


def of_parameters(function: Callable[[Array], Any], block: Callable[[], int], rows: Array) -> Any:
    """As `pointwise`, for a function of `[row, parameter]`: a forward pass for each parameter."""

    def with_jacobian(rows: Array) -> tuple[Any, Any]:
        def push(direction: Array) -> tuple[Any, Any]:
            return jax.jvp(function, (rows,), (jnp.broadcast_to(direction, rows.shape),))

        values, partials = lax.map(push, jnp.eye(rows.shape[1]))
        return jax.tree.map(lambda x: x[0], values), jax.tree.map(
            lambda x: x.swapaxes(0, 1), partials
        )

    @jax.custom_jvp
    def evaluate(rows: Array) -> Any:
        return rowwise(function, rows, rows.ndim - 1, block)

    @evaluate.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
        (rows,), (change,) = primals, tangents
        value, jacobian = of_parameters(with_jacobian, block, rows)

        def chain(x: Array) -> Array:
            return jnp.sum(x * jnp.expand_dims(change, range(rows.ndim, x.ndim)), rows.ndim - 1)

        return value, jax.tree.map(chain, jacobian)

    return evaluate(rows)
