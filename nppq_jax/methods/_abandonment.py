"""Measures of a client who finds all servers busy, in a queue with abandonment.

Each takes the `Rows` of some such clients, and perhaps a place, such as a time, for each.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from . import _euler_inversion
from ._divided_differences import Divided
from ._elementary import Complex
from ._virtual_wait import Transform, Wait, wait_of

PerRow = Float[Array, " row"]

_CANDIDATES = 64  # lengths that one pass tries for a quantile
_FAINTEST = 1e-7  # the least tail whose quantile an absolute error of 1e-10 still fixes


class Rows(NamedTuple):
    served: Array  # 1 if the class is ever served, and else 0
    load: Array
    rate: Array
    above: tuple[Array, ...]  # as `wait_of` takes it


def _wait(rows: Rows) -> Wait:
    return wait_of(rows.served * rows.load, rows.rate, *rows.above)


class _Client(NamedTuple):
    rows: Rows
    transform: Transform

    @classmethod
    def of(cls, rows: Rows) -> "_Client":
        return cls(rows, _wait(rows).transformer())

    def tail(self, t: Array, shift: Array | float = 0.0) -> Array:
        """`[1, time, row]`: `P(V > t)`; or with the rate as `shift`, of no service by `t`."""

        def complement(s: Complex, least: Array) -> Complex:
            lost = self.transform(s + shift, least + shift) * -self.rows.served + 1.0
            return jax.tree.map(lambda x: x[None], lost)

        return _euler_inversion.tail(complement, t, 1)

    def more_than(self, lengths: Array, negligible: Array | float = 1e-11) -> Array:
        return _euler_inversion.more_than(
            self.tail, self.rows.load, self.rows.rate, lengths, 1, negligible
        )[0]


def log_emptiness(rows: Rows) -> PerRow:
    zero = jnp.zeros_like(rows.load)
    whole = _wait(rows).mass(zero, zero)
    return -whole.log(whole.value)


def mean_wait(rows: Rows) -> PerRow:
    """`(1 - phi(rate)) / rate`."""
    served, wait = rows.served, _wait(rows)
    zero = jnp.zeros_like(served)
    found = wait.mass(Divided.between(zero, wait.rate), zero).value
    return jnp.where(
        served > 0, -found.slope / found.left, 1 / jnp.where(served > 0, 1.0, wait.rate)
    )


def answered(rows: Rows) -> tuple[PerRow, PerRow]:
    """The logarithm of the chance of service, and the mean wait of those who get it."""
    found = _wait(rows).mass(Divided.between(rows.rate, rows.rate), rows.rate)
    return found.log(found.value.left) + log_emptiness(rows), -found.value.slope / found.value.left


def late(rows: Rows, place: PerRow) -> PerRow:
    return _Client.of(rows).tail(place[None], rows.rate)[0, 0]


def still_waiting(rows: Rows, place: PerRow) -> PerRow:
    return _Client.of(rows).tail(place[None])[0, 0] * jnp.exp(-rows.rate * place)


def _bracket(
    tail_at: Callable[[Array], Array], level: Array, start: float, ways: int, is_fine: Callable
) -> tuple[Array, Array]:
    """The last point of a grid at which a falling tail is above `level`, and the grid's step.

    The step grows `ways`-fold from 1 until it passes that point, and then shrinks until `is_fine`.
    """
    marks = jnp.arange(1.0, ways)[:, None]

    def narrow(state: tuple) -> tuple:
        below, step, passed, done = state
        tails = tail_at(jnp.where(done[None], 0.0, below[None] + step[None] * marks))
        above = jnp.sum(tails > level[None], axis=0, dtype=float) + 0 * tails.sum(axis=0)
        below, passed = jnp.where(done, below, below + step * above), passed | (above < ways - 1)
        done |= passed & is_fine(below, step) | ~(below < 1e40) | (step < 1e-40)
        return below, step * jnp.where(done, 1, jnp.where(passed, 1 / ways, ways)), passed, done

    one = jnp.ones_like(level)
    first = start * one, one, level >= 1, level >= 1
    below, step, passed, _ = lax.while_loop(lambda state: ~state[3].all(), narrow, first)
    return jnp.where(passed, below, jnp.nan), step


def wait_quantile(rows: Rows, place: PerRow) -> PerRow:
    """The time at which `still_waiting` falls to the place."""
    client, rate = _Client.of(rows), rows.rate

    def tail_at(t: Array) -> Array:
        return client.tail(t)[0] * jnp.exp(-rate[None] * t)

    below, step = _bracket(tail_at, place, 0.0, 2, lambda t, step: step < 1e-11 * t)
    return jnp.where(place * jnp.exp(rate * below) > _FAINTEST, below + step / 2, jnp.nan)


def longer_than(rows: Rows, place: PerRow) -> PerRow:
    return _Client.of(rows).more_than(place[None])[0]


def length_sf(n_max: int, rows: Rows) -> Float[Array, "row n"]:
    lengths = jnp.broadcast_to(jnp.arange(n_max + 1.0)[:, None], (n_max + 1, len(rows.load)))
    return _Client.of(rows).more_than(lengths).T


def length_quantile(rows: Rows, place: PerRow) -> PerRow:
    """The least length whose tail is at most the place."""
    tail_at = partial(_Client.of(rows).more_than, negligible=jnp.maximum(1e-7 * place, 1e-11))
    below, _ = _bracket(tail_at, place, -1.0, _CANDIDATES, lambda _, step: step == 1)
    return jnp.where((below < 1e9) & (place > 1e-9), below + 1, jnp.nan)


def joint_pmf(m_max: int, n_max: int, rows: Rows) -> Float[Array, "row m n"]:
    """Of the class above and this one. `V`'s transform splits by the number waiting above."""
    wait = _wait(rows)
    above: Any = wait.above
    transform = wait.transformer()
    zero = jnp.zeros((1, 1, len(rows.load)))
    marginal = above.shares(Complex(zero, zero), m_max).real

    def complement(s: Complex, least: Array) -> Complex:
        whole = jax.tree.map(lambda x: x[None], transform(s, least))
        return -(above.shares(s, m_max) * whole) + marginal

    lengths = jnp.broadcast_to(jnp.arange(n_max + 1.0)[:, None], (n_max + 1, len(rows.load)))
    sf = _euler_inversion.more_than(
        lambda t: _euler_inversion.tail(complement, t, m_max + 1),
        wait.load,
        wait.rate,
        lengths,
        m_max + 1,
    )
    return -jnp.moveaxis(jnp.diff(sf, axis=1, prepend=marginal[:, 0]), -1, 0)
