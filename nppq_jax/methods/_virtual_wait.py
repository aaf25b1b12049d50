"""The wait `V` of an endlessly patient client who finds all servers busy, when others abandon.

`docs/abandonment.md` derives these. `emptiness` is the chance, given that all servers are busy,
that nobody of this class or above is waiting, if no less urgent class arrives.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ._busy_periods import (
    LONGEST,
    OneAbove,
    TwoAbove,
    count_down,
    depth,
    inverse,
    within_reach,
    zeros_like,
)
from ._loops import as_one_kernel

_MOST_WORK = 1e8  # terms of the nested sums


class OnePatience(NamedTuple):
    """The number ahead is a birth-death chain, and each step down is a first passage."""

    load: Array
    rate: Array
    load_above: Array

    @property
    def above(self) -> OneAbove:
        return OneAbove.of(self.load_above, self.rate)

    def _climb(self, m: Array, empty: Array) -> tuple[Array, Array]:
        """The chances of exactly `m` ahead, and of more, given at least `m`."""
        more = (self.load + self.load_above) / (1 + (m + 1) * self.rate)
        return empty / (empty + more), more / (empty + more)

    @property
    def emptiness(self) -> Array:
        levels, valid = within_reach(depth(self.load + self.load_above, self.rate))
        start = jnp.ones_like(self.load)
        return (
            as_one_kernel(lambda: count_down(lambda *x: self._climb(*x)[0], levels, start)) * valid
        )

    def transform(self, s: Any, least: Array) -> Any:
        """`E exp(-s V)`, for `s` whose real part is at `least` so much."""
        levels, valid = within_reach(depth(self.load + self.load_above, self.rate))

        def step(m: Array, state: tuple) -> tuple:
            empty, lost, later = state  # `lost` is 1 - b, which keeps its digits at small s
            (empty, more), leaving = self._climb(m, empty), 1 + m * self.rate
            y = s + lost * self.load_above
            over = inverse(y + leaving)
            return empty, y * over, over * (later * (more * leaving) + empty * leaving)

        start = jnp.ones_like(self.load), zeros_like(s), zeros_like(s)
        return as_one_kernel(lambda: count_down(step, levels, start))[2] * valid


class OwnPatience(NamedTuple):
    """A single server, whose services are the busy periods of the classes above.

    The transform is `F(s) / F(0)`, where `F(s) = g(s) (1 + load F(s + rate))`.
    """

    load: Array
    rate: Array
    above: OneAbove | TwoAbove
    terms: Array
    emptiness: Array

    @classmethod
    def of(cls, load: Array, rate: Array, above: OneAbove | TwoAbove) -> "OwnPatience":
        most = jnp.minimum(LONGEST, _MOST_WORK / (above.cost.astype(float) + 1))

        def unfinished(n: Array, term: Array, total: Array) -> Array:
            return (term > 1e-18 * total) | (n < 4)  # the first few are for the derivatives

        def step(state: tuple) -> tuple:
            n, term, total = state
            term *= jnp.where(n == 0, 1.0, load) * above.g(n * rate, n * rate)
            return n + 1, term, total + term

        start = jnp.array(0.0), above.valid, jnp.zeros_like(load)
        n, term, total = lax.while_loop(lambda x: unfinished(*x).any() & (x[0] < most), step, start)
        ok = ~unfinished(n, term, total) & (total < 1e300)
        return cls(load, rate, above, n.astype(int), jnp.where(ok, 1.0, jnp.nan) / total)

    def transform(self, s: Any, least: Array) -> Any:
        def step(n: Array, later: Any) -> Any:
            g = self.above.g(s + n * self.rate, least + n * self.rate)
            return g * (later * self.load + self.emptiness)

        terms = jnp.where(jnp.isnan(self.emptiness).all(), 0, self.terms)
        return count_down(step, terms, zeros_like(s), stride=2)  # each step is a loop itself


Wait = OnePatience | OwnPatience


def wait_of(load: Array, rate: Array, *above: Array) -> Wait:
    """`above` is a load of the same patience, or else a load and a rate for each class above."""
    if len(above) == 1:
        return OnePatience(load, rate, *above)
    return OwnPatience.of(load, rate, (OneAbove if len(above) == 2 else TwoAbove).of(*above))
