"""Operations on truncated power series, whose coefficients lie on the first axis."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def shifted(series: Array) -> Array:
    """The series times `p`."""
    return jnp.pad(series, [(1, 0)] + [(0, 0)] * (series.ndim - 1))[: len(series)]


def constant(value: Array | float, length: int) -> Float[Array, " n"]:
    return jnp.zeros(length).at[0].set(value)


def multiplier(series: Float[Array, " n"]) -> Float[Array, "n n"]:
    """The Toeplitz matrix that convolves with `series`.

    An FFT would be cheaper, but its error is relative to the largest entry, not to each.
    """
    lag = jnp.arange(len(series))[:, None] - jnp.arange(len(series))[None]
    return jnp.where(lag >= 0, series[jnp.abs(lag)], 0.0)
