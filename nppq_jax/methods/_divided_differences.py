"""Arithmetic on a function's values at two points, and on their divided difference.

`(1 - phi(theta)) / theta` cancels as `theta` goes to zero. Carried through a recurrence by these
rules, the difference is never taken. At equal points it is the derivative.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ._elementary import inverse, square_root


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Divided:
    """`f(a)`, `f(b)` and `(f(b) - f(a)) / (b - a)`. The second operand may be a constant."""

    left: Any
    right: Any
    slope: Any

    @classmethod
    def between(cls, a: Array, b: Array) -> "Divided":
        return cls(a, b, jnp.ones_like(a))

    def __add__(self, other: Any) -> "Divided":
        if isinstance(other, Divided):
            return jax.tree.map(jnp.add, self, other)
        return Divided(self.left + other, self.right + other, self.slope)

    def __mul__(self, other: Any) -> "Divided":
        if isinstance(other, Divided):
            slope = self.left * other.slope + self.slope * other.right
            return Divided(self.left * other.left, self.right * other.right, slope)
        return Divided(self.left * other, self.right * other, self.slope * other)

    def inverse(self) -> "Divided":
        left, right = inverse(self.left), inverse(self.right)
        return Divided(left, right, -self.slope * left * right)

    def sqrt(self) -> "Divided":
        left, right = square_root(self.left), square_root(self.right)
        return Divided(left, right, self.slope * inverse(left + right))
