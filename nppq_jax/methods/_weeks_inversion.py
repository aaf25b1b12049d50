"""A tail at all times from one set of its transform's values (Weeks, 1966). Errors are absolute."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ._elementary import Complex
from ._loops import as_guarded_kernel, get_row, repeat

_NODES = 128
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_COSINES, _SINES = (f(np.outer(range(_NODES), _ANGLES)) / _NODES for f in (np.cos, np.sin))
# In standard deviations: how far below its mean a wait is taken to begin, and the series' scale.
_BELOW, _SCALE = 7.0, 6.5
_SCALE_IF_LONG = 9.0  # a wait of many services keeps sharp features near 0


class Laguerre(NamedTuple):
    """`P(V > start + x) = exp(-b x) sum(a_n L_n(2 b x))`"""

    coefficients: Float[Array, "n row"]
    b: Array
    start: Array

    @classmethod
    def of(
        cls, transform: Callable[[Complex, Array], Complex], mean: Array, sd: Array
    ) -> "Laguerre":
        scale = jnp.where((sd > 20) & (sd < mean), _SCALE_IF_LONG, _SCALE)
        b, start = scale / sd, jnp.maximum(mean - _BELOW * sd, 0.0)
        frequency = b[None] / np.tan(_ANGLES / 2)[:, None]
        s = Complex(jnp.zeros_like(frequency), frequency)
        lost = -(transform(s, jnp.zeros_like(b)) * (s * start).exp()) + 1.0
        values = lost * (s + b) / s
        return cls(jnp.dot(_COSINES, values.real) + jnp.dot(_SINES, values.imag), b, start)

    @property
    def error(self) -> Array:
        """An estimate, from the last coefficients."""
        return jnp.abs(self.coefficients[-8:]).sum(axis=0)

    def at(self, t: Float[Array, "time row"]) -> Float[Array, "time row"]:
        y = jnp.clip(2 * self.b[None] * (t - self.start[None]), 0.0, 1e4)

        def step(n: Array, state: tuple) -> tuple:
            before, here, total = state
            k = n.astype(float)
            after = ((2 * k + 1 - y) * here - k * before) * (1 / (k + 1))
            return here, after, total + get_row(self.coefficients, n)[None] * here

        first = jnp.zeros_like(y), jnp.exp(-y / 2), jnp.zeros_like(y)
        return as_guarded_kernel(lambda: repeat(step, _NODES, first))[2]
