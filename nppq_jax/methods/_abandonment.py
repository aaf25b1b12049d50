"""Measures of a client who finds all servers busy, in a queue that clients leave.

Each takes the `Rows` of some such clients, and perhaps a place, such as a time, for each.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from . import _euler_inversion
from ._divided_differences import Divided
from ._elementary import Complex
from ._virtual_wait import Wait, wait_of

PerRow = Float[Array, " row"]

_CANDIDATES = 64  # lengths that one pass tries for a quantile
_FAINTEST = 1e-7  # the least tail whose quantile an absolute error of 1e-10 still fixes


class Rows(NamedTuple):
    served: Array  # 1 if the class is ever served, and else 0
    load: Array
    rate: Array
    above: tuple[Array, ...]  # as `wait_of` takes it


class _Client(NamedTuple):
    served: Array
    wait: Wait
    load: Array

    @classmethod
    def of(cls, rows: Rows) -> "_Client":
        return cls(rows.served, wait_of(rows.served * rows.load, rows.rate, *rows.above), rows.load)

    def tail(self, t: Array, shift: Array | float = 0.0) -> Array:
        """`[1, time, row]`: `P(V > t)`; or with the rate as `shift`, of no service by `t`."""

        def complement(s: Complex, least: Array) -> Complex:
            lost = self.wait.transform(s + shift, least + shift) * -self.served + 1.0
            return jax.tree.map(lambda x: x[None], lost)

        return _euler_inversion.tail(complement, t, 1)

    def more_than(self, lengths: Array, negligible: Array | float = 1e-11) -> Array:
        return _euler_inversion.more_than(
            self.tail, self.load, self.wait.rate, lengths, 1, negligible
        )[0]


def emptiness(rows: Rows) -> PerRow:
    return _Client.of(rows).wait.emptiness


def mean_wait(rows: Rows) -> PerRow:
    """`(1 - phi(rate)) / rate`."""
    served, wait, _ = _Client.of(rows)
    zero = jnp.zeros_like(served)
    delay = -wait.transform(Divided.between(zero, wait.rate), zero).slope
    return jnp.where(served > 0, delay, 1 / jnp.where(served > 0, 1.0, wait.rate))


def answered(rows: Rows) -> tuple[PerRow, PerRow]:
    """The chance of service, and the mean of the wait times its indicator."""
    served, wait, _ = _Client.of(rows)
    found = wait.transform(Divided.between(wait.rate, wait.rate), wait.rate)
    return served * found.left, -served * found.slope


def late(rows: Rows, place: PerRow) -> PerRow:
    client = _Client.of(rows)
    return client.tail(place[None], client.wait.rate)[0, 0]


def still_waiting(rows: Rows, place: PerRow) -> PerRow:
    client = _Client.of(rows)
    return client.tail(place[None])[0, 0] * jnp.exp(-client.wait.rate * place)


def wait_quantile(rows: Rows, place: PerRow) -> PerRow:
    """The time at which `still_waiting` falls to the place, by doubling and then bisection."""
    client = _Client.of(rows)

    def narrow(state: tuple) -> tuple:
        low, high, _, count = state
        t = jnp.where(jnp.isinf(high), 2 * low + 1, (low + high) / 2)
        tail = client.tail(t[None])[0, 0]
        below = ~(tail * jnp.exp(-client.wait.rate * t) > place)
        return jnp.where(below, low, t), jnp.where(below, t, high), tail, count + 1

    zero = jnp.zeros_like(place)
    low, high, tail, _ = lax.while_loop(
        lambda x: (x[0] < (1 - 1e-11) * x[1]).any() & (x[3] < 150),
        narrow,
        (zero, zero + jnp.inf, zero, 0),
    )
    return jnp.where(tail > _FAINTEST, (low + high) / 2, jnp.nan)


def longer_than(rows: Rows, place: PerRow) -> PerRow:
    client = _Client.of(rows)
    return client.more_than(place[None])[0]


def length_sf(n_max: int, rows: Rows) -> Float[Array, "row n"]:
    lengths = jnp.broadcast_to(jnp.arange(n_max + 1.0)[:, None], (n_max + 1, len(rows.load)))
    return _Client.of(rows).more_than(lengths).T


def length_quantile(rows: Rows, place: PerRow) -> PerRow:
    """The least length whose tail is at most the place: tried in steps of 1, of 64, and so on."""
    client, candidates = _Client.of(rows), jnp.arange(1.0, _CANDIDATES + 1)[:, None]

    def narrow(state: tuple) -> tuple:
        below, step, done = state
        lengths = jnp.where(done[None], 0.0, below[None] + step[None] * candidates)
        tails = client.more_than(lengths, jnp.maximum(1e-7 * place, 1e-11))
        passed = jnp.sum(tails > place[None], axis=0, dtype=float) + 0 * tails[0]
        beyond = passed == _CANDIDATES
        below = jnp.where(done, below, below + step * passed)
        done |= (~beyond & (step == 1)) | ~(below < 1e9)
        return (
            below,
            jnp.where(beyond, step * _CANDIDATES, jnp.maximum(step / _CANDIDATES, 1)),
            done,
        )

    one = jnp.ones_like(place)
    below, *_ = lax.while_loop(lambda x: ~x[2].all(), narrow, (-one, one, place >= 1))
    return jnp.where((below < 1e9) & (place > 1e-9), below + 1, jnp.nan)


def joint_pmf(m_max: int, n_max: int, rows: Rows) -> Float[Array, "row m n"]:
    """Of the class above and this one. `V`'s transform splits by the number waiting above."""
    wait = _Client.of(rows).wait
    above: Any = wait.above
    zero = jnp.zeros((1, 1, len(rows.load)))
    marginal = above.shares(Complex(zero, zero), m_max).real

    def complement(s: Complex, least: Array) -> Complex:
        whole = jax.tree.map(lambda x: x[None], wait.transform(s, least))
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
