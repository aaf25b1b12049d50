"""A transform that is analytic for `Re s > -lo`, from its values at nodes on the imaginary axis.

The nodes are Zolotarev's for the scales from `lo` to `hi`. Each functional of the transform is then
a weighted sum of those values. Only the nodes above the real axis are kept.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc
from jaxtyping import Array

T = TypeVar("T")

GROUP, MOST_GROUPS = 8, 12  # nodes come in groups, and those that are not used have no weight
_LONGEST = 10**6  # of a queue
_STEP = 0.7  # of the trapezoid rule on Bromwich's line, under a smooth window
_HEIGHTS = _STEP * np.arange(201)


def as_in_numpy(function: Callable[..., T]) -> Callable[..., T]:
    """The formulas mix real and complex arrays of several ranks."""
    return jax.numpy_dtype_promotion("standard")(jax.numpy_rank_promotion("allow")(function))


class Rule(NamedTuple):
    """For one queue."""

    nodes: Array
    weights: Array

    @classmethod
    @as_in_numpy
    def of(cls, lo: Array, hi: Array, groups: Array) -> "Rule":
        lo, hi, groups = lax.stop_gradient((lo, hi, groups))
        products = []
        for _ in range(4):  # Landen's transformation
            products.append(lo * hi)
            lo, hi = jnp.sqrt(lo * hi), (lo + hi) / 2
        index = jnp.arange(MOST_GROUPS)[:, None]
        angle = (jnp.minimum(index, groups - 1) + 0.5) * np.pi / groups
        height = jnp.sqrt(lo * hi) / jnp.tan(angle)
        weight = jnp.sqrt(lo * hi) / (groups * jnp.sin(angle) ** 2) * (index < groups)
        for product in products[::-1]:
            larger = jnp.abs(height) + jnp.sqrt(height**2 + product)
            height = jnp.where(height > 0, larger, product / larger)
            weight = 2 * weight / (1 + product / height**2)
            height, weight = jnp.hstack([height, -height]), jnp.hstack([weight, weight])
        return cls(1j * height[:, :GROUP].ravel(), weight[:, :GROUP].ravel())

    @as_in_numpy
    def at(self, x: Array | float) -> Array:
        """The weights `w` for which `Re(w . values)` is the transform at a real `x >= 0`."""
        weights = 2 * self.weights / (x - self.nodes)
        return weights / (1 + weights.real.sum())

    @as_in_numpy
    def inverse_at(self, t: Array) -> Array:
        """Likewise for the function itself, at a time above 0."""
        s = (4 + 1j * _HEIGHTS[:, None]) / t
        upper, lower = (self.weights / (s - x) for x in (self.nodes, self.nodes.conj()))
        window = _STEP / np.pi * np.exp(4 + 1j * _HEIGHTS) * erfc((_HEIGHTS - 70) / 12) / 2
        factor = jnp.asarray(window).at[0].multiply(0.5) / t / (1 + (upper + lower).sum(axis=1))
        return factor @ upper + (factor @ lower).conj()

    @as_in_numpy
    def next_coefficient(self, rate: Array, weights: Array) -> Array:
        """From the weights of one coefficient in `z`, at `s = rate (1 - z)`, those of the next."""
        moved = weights * (rate / (rate - self.nodes))
        return moved - moved.real.sum() * self.at(rate)

    @as_in_numpy
    def coefficient(self, rate: Array, n: Array) -> Array:
        weights = self.at(rate) * jnp.where(n <= _LONGEST, 1.0, jnp.nan)
        steps = jnp.where(n <= _LONGEST, n, 0).astype(int)
        return lax.fori_loop(0, steps, lambda _, x: self.next_coefficient(rate, x), weights)

    @as_in_numpy
    def series(self, rate: Array, values: Array, n_max: int) -> Array:
        """`[n, ...]`: the first coefficients of transforms `[node, ...]`."""

        def step(weights: Array, _: None) -> tuple[Array, Array]:
            return self.next_coefficient(rate, weights), (weights @ values).real

        return lax.scan(step, self.at(rate), length=n_max + 1)[1]
