"""The recurrence of `_series` in about `3 sqrt(N)` sequential steps, for an accelerator.

Cut the rows into blocks. Step both unit vectors through every block at once, which gives each
block's 2 x 2 matrix; carry the start across the blocks by those; then replay every block at once.
That is three times the arithmetic, which an accelerator has to spare.
"""

from math import isqrt
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ._elementary import binary_exponent, two_to
from ._series import Recurrence, Terms

_ROOM = 400  # scaling a tiny number further up could make its derivative overflow


class _Scaled(NamedTuple):
    """`terms * 2**exponent`, since a column may start far below the range of a float."""

    terms: Terms
    exponent: Array

    def in_range(self) -> "_Scaled":
        """The same numbers, with terms below 2 and, unless they are 0, above `2**-_ROOM`."""
        size = jnp.maximum(*map(jnp.abs, self.terms))
        octave = jnp.where(size > 0, binary_exponent(size), 0)
        shift = octave - jnp.clip(octave, -_ROOM, 0)
        return _Scaled(Terms(*(x * two_to(-shift) for x in self.terms)), self.exponent + shift)


def orbit(recurrence: Recurrence, first: Array, exponent: Array, m: Array, rows: int) -> Terms:
    """The terms `[n - 1, ...]` of `rows` values of `n`, from `u = first * 2**exponent` at 1."""
    steps = isqrt(rows - 1) + 1
    blocks = -(-rows // steps)
    n = jnp.arange(1.0, blocks * steps + 1).reshape(blocks, steps).T
    n = jnp.expand_dims(n, range(2, 2 + first.ndim))
    recurrence, m = jax.tree.map(itemgetter(None), (recurrence, m))

    def step(x: _Scaled, n: Array) -> _Scaled:
        return _Scaled(recurrence.step(x.terms, n, m), x.exponent).in_range()

    def cross(x: _Scaled, images: tuple[_Scaled, ...]) -> tuple[_Scaled, _Scaled]:
        top = jnp.maximum(images[0].exponent, images[1].exponent)
        u, v = (y * two_to(image.exponent - top) for y, image in zip(x.terms, images, strict=True))
        terms = jax.tree.map(lambda a, b: a * u + b * v, images[0].terms, images[1].terms)
        return _Scaled(terms, x.exponent + top).in_range(), x

    def replay(x: _Scaled, n: Array) -> tuple[_Scaled, Terms]:
        return step(x, n), Terms(*(y * two_to(x.exponent) for y in x.terms))

    zero = jnp.zeros((blocks, *first.shape))
    units = tuple(_Scaled(Terms(zero + u, zero + 1 - u), zero.astype(int)) for u in (1, 0))
    images, _ = lax.scan(lambda pair, n: (tuple(step(x, n) for x in pair), None), units, n)
    start = _Scaled(Terms(first, zero[0]), exponent.astype(int)).in_range()
    _, starts = lax.scan(cross, start, images)
    _, terms = lax.scan(replay, starts, n)
    return Terms(*(x.swapaxes(0, 1).reshape(blocks * steps, *first.shape)[:rows] for x in terms))


def sums_from_the_end(terms: Array, beyond: Array, decay: Array | None = None) -> Array:
    """`S(n) = terms[n] + decay * S(n + 1)`, where `S` is `beyond` just past the end."""

    def compose(later: tuple[Array, Array], earlier: tuple[Array, Array]) -> tuple[Array, Array]:
        return earlier[0] * later[0], earlier[1] + earlier[0] * later[1]

    if decay is None:
        return lax.associative_scan(jnp.add, terms.at[-1].add(beyond), reverse=True)
    maps = jnp.broadcast_to(decay, terms.shape), terms.at[-1].add(decay * beyond)
    return lax.associative_scan(compose, maps, reverse=True)[1]
