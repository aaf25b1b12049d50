"""A binary heap of numbers in an array, whose unused places hold infinity."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..methods._loops import get_row, set_row


class Heap(NamedTuple):
    """The root is at 1. Loops read ahead, after their write, or XLA would copy the array."""

    values: Array
    size: Array
    least: Array

    @classmethod
    def empty(cls, room: int) -> "Heap":
        values = jnp.full(2 * room + 4, jnp.inf).at[0].set(-jnp.inf)
        return cls(values, jnp.array(0), jnp.array(jnp.inf))

    def push(self, x: Array) -> "Heap":
        """Infinity is not kept."""

        def rise(state: tuple) -> tuple:
            values, i, parent = state
            values = set_row(values, i, parent)
            return values, i >> 1, get_row(values, i >> 2)

        i = self.size + 1
        start = self.values, i, get_row(self.values, i >> 1)
        values, i, _ = lax.while_loop(lambda state: state[2] > x, rise, start)
        size = self.size + (x < jnp.inf).astype(int)
        return Heap(set_row(values, i, x), size, jnp.minimum(self.least, x))

    def pop(self) -> "Heap":
        def lesser_child(values: Array, i: Array) -> tuple[Array, Array]:
            left, right = get_row(values, 2 * i), get_row(values, 2 * i + 1)
            return 2 * i + (right < left).astype(int), jnp.minimum(left, right)

        def sink(state: tuple) -> tuple:
            values, i, child, value = state
            values = set_row(values, i, value)
            return values, child, *lesser_child(values, child)

        last, root = get_row(self.values, self.size), jnp.ones_like(self.size)
        start = self.values, root, *lesser_child(self.values, root)
        values, i, *_ = lax.while_loop(lambda state: state[3] < last, sink, start)
        values = set_row(set_row(values, i, last), self.size, jnp.array(jnp.inf))
        return Heap(values, self.size - 1, get_row(values, 1))
