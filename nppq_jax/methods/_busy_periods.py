"""The time for which more urgent classes keep the next free server from a client.

It is one service and the busy period that follows. For its Laplace transform `b`, each kind gives
`g(s) = (1 - b(s)) / s`. Time is in units of `1 / (c mu)`, and arrays have a last axis of rows. A
number `s` may be real, `Complex` or `Divided`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ._elementary import Complex, inverse
from ._loops import get_row, loop_while, set_row

LONGEST = 1e6  # terms of one sum. Past that a result is NaN.
NEGLIGIBLE = 38  # minus the logarithm of a part that is left out
_GRIDS = 2**10, 2**12, 2**14, 2**17  # states of the chain of two classes
_MOST_STEPS = 2**18
_MOST_WORK = 2**32  # steps times states, which take some seconds
_STRIDE = 64  # steps between looks at what is left


def zeros_like(x: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, x)


def depth(load: Array, rate: Array) -> Array:
    """A length that a queue of this load and rate of abandonment passes with a chance of 1e-17."""
    load, rate = lax.stop_gradient((load, rate))
    with_leaving = jnp.maximum(load - 1, 0) / rate + 10 * jnp.sqrt(load / rate) + 12
    without = jnp.where(load < 1, 8 - NEGLIGIBLE / jnp.log(load), jnp.inf)
    return jnp.ceil(jnp.fmin(with_leaving, without))


def within_reach(terms: Array, longest: float = LONGEST) -> tuple[Array, Array]:
    """The terms to take for all rows, and a factor that is NaN for a row that needs too many."""
    ok = terms <= longest
    return jnp.where(ok, terms, 0).max(initial=0).astype(int), jnp.where(ok, 1.0, jnp.nan)


def count_down(
    step: Callable[[Array, Any], Any], count: Array, state: Any, stride: int = 16
) -> Any:
    """`step(m, state)` for `m` from `count` down to 0."""

    def down(x: tuple[Array, Any]) -> tuple[Array, Any]:
        return x[0] - 1, step(x[0].astype(float), x[1])

    return loop_while(lambda x: x[0] >= 0, down, (count, state), stride)[1]


class OneAbove(NamedTuple):
    """Classes of one patience make a birth-death chain, and `g` a continued fraction."""

    load: Array
    rate: Array
    levels: Array
    valid: Array

    @classmethod
    def of(cls, load: Array, rate: Array) -> "OneAbove":
        return cls(load, rate, *within_reach(depth(load, rate)))

    @property
    def cost(self) -> Array:
        return self.levels

    def from_on(self, least: Array, weight: Array) -> "OneAbove":
        """Fewer levels will do for `s` with a real part of at `least` so much, or little weight."""
        load, s, weight = lax.stop_gradient((self.load, least, weight))
        leaving = jnp.maximum(load + s, 1.0)  # where a level's error shrinks the least
        x = leaving + s + load
        fall = jnp.log((x + jnp.sqrt(x**2 - 4 * load * leaving)) ** 2 / (4 * load * leaving))
        needed = 3 + (NEGLIGIBLE + jnp.log(weight.clip(1e-16, 1))) / fall
        needed = jnp.where(fall > 0, needed, jnp.inf) * self.valid
        return self._replace(levels=within_reach(jnp.minimum(needed, self.levels.astype(float)))[0])

    def g(self, s: Any, least: Array) -> Any:
        def step(m: Array, g: Any) -> Any:
            """Four levels, as a numerator and a denominator, for the price of one division."""
            top = g * self.load + 1.0
            bottom = s * top + (1 + (4 * m + 3) * self.rate)
            for level in (2, 1, 0):
                top = top * self.load + bottom
                bottom = s * top + bottom * (1 + (4 * m + level) * self.rate)
            return top * inverse(bottom)

        return count_down(step, self.levels // 4, zeros_like(s), stride=4)

    def shares(self, s: Complex, m_max: int) -> Complex:
        """`[m, ...]`: the part of `g` that is spent with `m` of these clients waiting."""

        def step(m: Array, state: tuple) -> tuple[tuple, tuple]:
            """`1 - b` for the step down from `m`, and the share of `m - 1` among it and above."""
            lost, share = state
            y = s + lost * self.load
            over = (y + (1 + m * self.rate)).inverse()
            rest = over * self.load
            total = (share + rest).inverse()
            return (y * over, share * total), (share * total, rest * total)

        state = zeros_like(s), zeros_like(s) + 1.0
        beyond = jnp.maximum(self.levels - m_max, 0)
        state = count_down(lambda m, x: step(m + m_max + 2, x)[0], beyond, state)
        _, parts = lax.scan(
            lambda x, m: step(m, x), state, jnp.arange(1.0, m_max + 2), reverse=True
        )
        return lax.scan(lambda left, x: (left * x[1], left * x[0]), zeros_like(s) + 1.0, parts)[1]


class TwoAbove(NamedTuple):
    """Two classes of different patience, for one row: their chain, stepped at a uniform `pace`.

    The known series for `b` cancels without bound at complex `s`. This has positive terms only.
    """

    pace: Array
    survival: Array  # after each step
    steps: Array
    hazard: Array  # of the end, from then on
    valid: Array

    @classmethod
    def of(cls, first: Array, first_rate: Array, second: Array, second_rate: Array) -> "TwoAbove":
        together = depth(first + second, jnp.minimum(first_rate, second_rate))
        height = jnp.fmin(depth(first, first_rate), 1e4)
        width = jnp.fmin(together, depth(second + 1, second_rate))
        width = jnp.fmin(width, jnp.minimum(_GRIDS[-1] // height, 1500))
        grid = jnp.sum(height * width > jnp.array(_GRIDS[:-1], float))
        rows = first, first_rate, second, second_rate, height, width
        return lax.switch(grid, [partial(_stepped, size) for size in _GRIDS], *rows)

    @property
    def cost(self) -> Array:
        return self.steps // 8

    def from_on(self, least: Array, weight: Array) -> "TwoAbove":
        return self

    def g(self, s: Any, least: Array) -> Any:
        """`least` is below the real part of `s`, which makes late steps negligible."""
        over = inverse(s + self.pace)
        needed = jnp.minimum(self.steps, jnp.fmin(45 + 45 * self.pace / least, 1e9)[0].astype(int))

        def step(k: Array, later: Any) -> Any:
            return (later * self.pace + get_row(self.survival, k.astype(int))) * over

        tail = inverse(s + self.hazard) * get_row(self.survival, needed)
        return count_down(step, needed - 1, tail)


def _stepped(
    size: int, up: Array, rate: Array, across: Array, other_rate: Array, height: Array, width: Array
) -> TwoAbove:
    """The state with `i` of the first class and `j` of the second lies at `i * width + j`."""
    i, j = jnp.divmod(jnp.arange(float(size)), width)
    inside, stride = i < height, width[0].astype(int)
    pace = lax.stop_gradient(1 + up + across + height * rate + width * other_rate)
    moves = [
        jnp.where(inside & allowed, speed / pace, 0.0)
        for allowed, speed in (
            (i < height - 1, up),
            (i > 0, 1 + i * rate),
            (j < width - 1, across),
            (j > 0, jnp.where(i == 0, 1.0, 0.0) + j * other_rate),
        )
    ]
    stay = 1 - sum(moves) - jnp.where(i + j == 0, 1 / pace, 0.0)

    def moved(x: Array, by: Array | int) -> Array:
        return lax.dynamic_slice_in_dim(jnp.pad(x, 1500), 1500 - by, size)

    def step(mass: Array, _: None) -> tuple[Array, Array]:
        offsets: list[Array | int] = [stride, -stride, 1, -1]
        arriving = (moved(mass * x, by) for x, by in zip(moves, offsets, strict=True))
        return mass * stay + sum(arriving), mass[0]

    def stride_on(state: tuple) -> tuple:
        k, mass, survival, hazard, _, at_edge = state
        mass, at_origin = lax.scan(step, mass, length=_STRIDE)
        left = mass.sum()
        before = left + lax.cumsum(at_origin, reverse=True) / pace
        survival = lax.dynamic_update_slice_in_dim(survival, before, k, 0)
        at_edge += jnp.where((j == width - 1) | (i == height - 1), mass, 0.0).sum()
        now = jnp.where(left > 0, mass[0] / jnp.where(left > 0, left, 1.0), 1.0)
        # What is left decays at a rate that is known to this much.
        done = jnp.abs(now / hazard - 1) * jnp.minimum(left / now, 1.0) < 1e-14
        return k + _STRIDE, mass, set_row(survival, k + _STRIDE, left), now, done, at_edge

    mass, most = jnp.where(i + j == 0, 1.0, 0.0), min(_MOST_STEPS, _MOST_WORK // size)
    start = jnp.array(0), mass, jnp.zeros(_MOST_STEPS + 1), jnp.array(2.0), False, jnp.array(0.0)
    steps, _, survival, hazard, done, at_edge = lax.while_loop(
        lambda state: ~state[4] & (state[0] < most) & ~jnp.isnan(pace[0]), stride_on, start
    )
    valid = jnp.where(done & (at_edge < 1e-13 * (1 + steps.astype(float) / _STRIDE)), 1.0, jnp.nan)
    return TwoAbove(pace, survival, steps, hazard[None], valid[None])
