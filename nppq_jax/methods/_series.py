"""The Taylor coefficients `c(n, m)` of `lambda_1(p)**m`, at O(1) an entry.

They obey a three-term recurrence in `n` whose two solutions merge as `r_hi -> 0`, so that
rounding errors grow as `n**2`. This is the same recurrence as a first-order pair, in which
they grow as `n`. It also yields `c(n, m + 1)`, so no column needs its neighbour.
Everything is divided by `r**n`.
"""

from typing import NamedTuple

from jaxtyping import Array

from ._point import Point


class Terms(NamedTuple):
    """`u = c(n, m) / (m r**n)`, and the excess `v` of the next column over it.

    At `n = 1`, `u = t z1**m` and `v = 0`.
    """

    u: Array
    v: Array

    @property
    def next_column(self) -> Array:
        """`c(n, m + 1) / ((m + 1) r**n z1)`."""
        return self.u + self.v


class Recurrence(NamedTuple):
    t: Array  # nu_lo / D
    zeta: Array  # z1 / r
    coupling: Array  # 2 z1 / D

    @classmethod
    def at(cls, p: Point) -> "Recurrence":
        return cls(p.nu_lo / p.D, p.nu / p.z2, 2 * p.z1 / p.D)

    def step(self, terms: Terms, n: Array, m: Array | float) -> Terms:
        """From `n` to `n + 1`."""
        u, v = terms
        t = self.t * (1 / (n + 1))
        v = t * ((2 * n - 1) * u + (n - 1 - m) * v)
        return Terms(t * ((n + m) * u) + self.coupling * v, v)
