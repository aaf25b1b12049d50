"""The wait `V` of an endlessly patient client who finds all servers busy, when others abandon.

Its transform is `F(s) / F(0)`, which `docs/abandonment.md` derives. `1 / F(0)` is the emptiness:
the chance, given that all servers are busy, that nobody of this class or above is waiting, if no
less urgent class arrives. In overload `F` leaves the range of a float, so it is `Scaled`.
"""

from collections.abc import Callable
from functools import partial
from math import log
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ._busy_periods import (
    LONGEST,
    NEGLIGIBLE,
    OneAbove,
    TwoAbove,
    count_down,
    depth,
    within_reach,
    zeros_like,
)
from ._divided_differences import Divided
from ._elementary import Complex, binary_exponent, inverse, size_of, two_to
from ._loops import as_guarded_kernel, loop_while
from ._reserve import Held, PatientReserved, Reserved

_MOST_WORK = 1e8  # terms of the nested sums
_STRIDE = 4  # terms between looks at what is left; the first few are for the derivatives
TINY = 1e-150  # added to s, so that the mean of a busy period cannot overflow

# `E exp(-s V)`, for `s` whose real part is at least the second argument.
Transform = Callable[[Complex, Array], Complex]


class Scaled(NamedTuple):
    """`value * 2**exponent`"""

    value: Any
    exponent: Array

    def log(self, value: Array) -> Array:
        """Of the value, or of a part of it."""
        return jnp.log(value) + log(2) * self.exponent.astype(float)


def _scaled_zero(s: Any) -> Scaled:
    return Scaled(zeros_like(s), jnp.zeros(size_of(s).shape, int))


class OnePatience(NamedTuple):
    """The number ahead is a birth-death chain, and each step down is a first passage."""

    load: Array
    rate: Array
    load_above: Array

    @property
    def above(self) -> OneAbove:
        return OneAbove.of(self.load_above, self.rate)

    def _rising(self, m: Array) -> Array:
        return (self.load + self.load_above) / (1 + (m + 1) * self.rate)

    def mass(self, s: Any, least: Array) -> Scaled:
        """`F(s)`, for `s` whose real part is at `least` so much."""
        levels, valid = within_reach(depth(self.load + self.load_above, self.rate))

        def step(m: Array, state: tuple) -> tuple:
            lost, (later, exponent) = state  # `lost` is 1 - b, which keeps its digits at small s
            y, leaving = s + lost * self.load_above, 1 + m * self.rate
            over = inverse(y + leaving)
            later = over * leaving * (later * self._rising(m) + two_to(-exponent))
            shift = jnp.maximum(binary_exponent(size_of(later)), -exponent)
            return y * over, Scaled(later * two_to(-shift), exponent + shift)

        start = zeros_like(s), _scaled_zero(s)
        found = as_guarded_kernel(lambda: count_down(step, levels, start))[1]
        return found._replace(value=found.value * valid)

    def transformer(self) -> Transform:
        return self._transform

    def _transform(self, s: Complex, least: Array) -> Complex:
        """Those who find a long queue count only through its chance."""
        all_levels = depth(self.load + self.load_above, self.rate)
        levels, valid = within_reach(all_levels)
        near, _ = within_reach(jnp.fmin(self._levels_that_count(least), all_levels * valid))

        def climb(m: Array, empty: Array) -> tuple[Array, Array]:
            """The chances of exactly `m` ahead, and of more, given at least `m`."""
            share = 1 / (empty + self._rising(m))
            return empty * share, self._rising(m) * share

        def step(m: Array, state: tuple) -> tuple:
            empty, lost, later = state
            (empty, more), leaving = climb(m, empty), 1 + m * self.rate
            y = s + lost * self.load_above
            over = inverse(y + leaving)
            return empty, y * over, over * (later * (more * leaving) + empty * leaving)

        def both() -> Complex:
            first, one = near.astype(float) + 1, jnp.ones_like(self.load)
            empty = count_down(lambda m, x: climb(m + first, x)[0], levels - near - 1, one)
            return count_down(step, near, (empty, zeros_like(s), zeros_like(s)))[2]

        return as_guarded_kernel(both) * valid

    def _levels_that_count(self, s: Array) -> Array:
        """Each level's part in the transform is smaller than the last's, by a known factor."""
        load, rate, above, s = lax.stop_gradient((*self, s))
        levels = jnp.zeros_like(load)
        for _ in range(3):  # these lie above and below the solution in turn
            leaving = 1 + 0.4 * levels * rate
            x = leaving + s + above
            fall = jnp.log((x + jnp.sqrt(x**2 - 4 * above * leaving)) / (2 * (load + above)))
            levels = jnp.where(fall > 0, NEGLIGIBLE / fall, jnp.nan)
        return jnp.ceil(levels) + 4


class OwnPatience(NamedTuple):
    """A single server, whose services are the busy periods of the classes above.

    `F(s) = g(s) (1 + load F(s + rate))`, which is a series of products.
    """

    load: Array
    rate: Array
    above: OneAbove | TwoAbove | Reserved

    def mass(self, s: Any, least: Array, tolerance: float = 1e-18) -> Scaled:
        most = jnp.minimum(LONGEST, _MOST_WORK / (self.above.cost.astype(float) + 1))

        def add(above: Any, _: Array, state: tuple) -> tuple:
            n, term, (total, exponent) = state
            term = term * above.g(s + (n * self.rate + TINY), least + n * self.rate)
            shift = jnp.maximum(binary_exponent(size_of(total := total + term)), 0)
            down = two_to(-shift)
            return n + 1, term * down * self.load, Scaled(total * down, exponent + shift)

        def some_terms(state: tuple) -> tuple:
            n, term, (total, _) = state
            weight = (size_of(term) / size_of(total)).reshape(-1, len(self.load)).max(axis=0)
            above = self.above.from_on(least + n * self.rate, weight)
            return as_guarded_kernel(lambda: lax.fori_loop(0, _STRIDE, partial(add, above), state))

        def unfinished(state: tuple) -> Array:
            return size_of(state[1]) > tolerance * size_of(state[2].value)

        # A row that is out of reach is NaN from the start, and so keeps no other iterating.
        start = jnp.array(0.0), zeros_like(s) + self.above.valid, _scaled_zero(s)
        # Each step holds loops itself, so a stride of 1 will do.
        end = loop_while(lambda x: unfinished(x).any() & (x[0] < most), some_terms, start, 1)
        return end[2]._replace(value=end[2].value * jnp.where(unfinished(end), jnp.nan, 1.0))

    def transformer(self) -> Transform:
        whole = self.mass(zero := jnp.zeros_like(self.load), zero)
        valid = jnp.where(jnp.isnan(whole.value), jnp.nan, 1.0)
        reached = self._replace(above=self.above._replace(valid=valid))

        def transform(s: Complex, least: Array) -> Complex:
            value, exponent = reached.mass(s, least, 3e-16)
            exponent -= jnp.broadcast_to(whole.exponent, exponent.shape)
            return value * two_to(exponent) * (1 / whole.value)

        return transform


class NoPatience(NamedTuple):
    """As `OwnPatience`, for a class that never abandons: `F = g / (1 - load g)`."""

    load: Array
    above: Reserved

    def mass(self, s: Any, least: Array) -> Scaled:
        g = as_guarded_kernel(lambda: self.above.g(s + TINY, least))
        return _scaled_zero(s)._replace(value=g * inverse(g * -self.load + 1.0))

    def transformer(self) -> Transform:
        def transform(s: Complex, least: Array) -> Complex:
            """Near full load `1 - load g` cancels, so the change in `g` is taken without that."""
            ends = Divided(zeros_like(s), s, zeros_like(s) + 1.0)
            g = as_guarded_kernel(lambda: self.above.g(ends + TINY, least))
            spare = (g.left * -self.load + 1.0).real
            return g.right * inverse(s * g.slope * -self.load + spare) * (spare / g.left.real)

        return transform


Wait = OnePatience | OwnPatience | NoPatience


def reserved(held: Held, *rate: Array) -> Reserved:
    """With the rate at which the classes that have no reserve abandon, if any class may."""
    if rate:
        return Reserved.of(held, *rate)
    return PatientReserved.of(held, jnp.zeros_like(held.unit))


def wait_of(load: Array, rate: Array, above: tuple[Array, ...], held: Held | None) -> Wait:
    """`above` is a load of the same patience, or else a load and a rate for each class above."""
    if held is not None:
        levels = reserved(held, *above)
        return OwnPatience(load, rate, levels) if above else NoPatience(load, levels)
    if len(above) == 1:
        return OnePatience(load, rate, *above)
    return OwnPatience(load, rate, (OneAbove if len(above) == 2 else TwoAbove).of(*above))
