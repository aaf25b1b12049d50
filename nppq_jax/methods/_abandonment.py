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
from ._bracketing import last_above
from ._divided_differences import Divided
from ._elementary import Complex
from ._loops import as_guarded_kernel
from ._reserve import Held
from ._virtual_wait import TINY, Transform, Wait, reserved, wait_of
from ._weeks_inversion import Laguerre

PerRow = Float[Array, " row"]

_CANDIDATES = 64  # lengths that one pass tries for a quantile
_TILT = 1e-7  # a step in s that gives a variance
_FAINTEST = 1e-7  # the least tail whose quantile an absolute error of 1e-10 still fixes


class Rows(NamedTuple):
    served: Array  # 1 if the class is ever served, and else 0
    load: Array
    rate: Array
    above: tuple[Array, ...]  # as `wait_of` takes it, like the next
    held: Held | None = None


def _wait(rows: Rows) -> Wait:
    return wait_of(rows.served * rows.load, rows.rate, rows.above, rows.held)


class _Client(NamedTuple):
    rows: Rows
    wait: Wait
    transform: Transform

    @classmethod
    def of(cls, rows: Rows) -> "_Client":
        return cls(rows, wait := _wait(rows), wait.transformer())

    def tail(self, t: Array, shift: Array | float = 0.0) -> Array:
        """`[1, time, row]`: `P(V > t)`; or with the rate as `shift`, of no service by `t`."""

        def complement(s: Complex, least: Array) -> Complex:
            lost = self.transform(s + shift, least + shift) * -self.rows.served + 1.0
            return jax.tree.map(lambda x: x[None], lost)

        return _euler_inversion.tail(complement, t, 1)

    def tail_at_any_time(self, tolerance: Array | float) -> Callable[[Array], Array]:
        """`tail`, from one series if that is so accurate. Euler's method takes any other row."""
        served, fixed = self.rows.served[None], lax.stop_gradient(self.wait)
        means = lax.map(partial(_tilted_mean, fixed), jnp.array([0.0, _TILT]))
        series = Laguerre.of(self.transform, means[0], jnp.sqrt((means[0] - means[1]) / _TILT))
        will_do = (series.error < tolerance) | (served[0] == 0) | jnp.isnan(means[0])

        def by_series(t: Array) -> Array:
            return jnp.where(served > 0, series.at(t), 1.0)[None]

        def by_either(t: Array) -> Array:
            by_euler = self.tail(jnp.where(will_do[None], 1e-3, t))
            return jnp.where(will_do[None, None], by_series(t), by_euler)

        return partial(lax.cond, will_do.all(), by_series, by_either)


def _tilted_mean(wait: Wait, s: Array) -> PerRow:
    """The mean of `V` with the weight `exp(-s V)`."""
    s = jnp.full_like(wait.load, s)
    found = wait.mass(Divided.between(s, s), s).value
    return -found.slope / found.left


def _longer_than(rows: Rows, negligible: Array | float = 1e-11) -> Callable[[Array], Array]:
    """A function of lengths, `[n, row]`."""
    tail = _Client.of(rows).tail_at_any_time(negligible)
    return lambda n: _euler_inversion.more_than(tail, rows.load, rows.rate, n, 1, negligible)[0]


def at_zero(rows: Rows) -> tuple[PerRow, PerRow, PerRow]:
    assert rows.held is not None
    levels = reserved(rows.held, *rows.above)
    return as_guarded_kernel(lambda: levels.at_zero(TINY))


def _log_emptiness(wait: Wait) -> PerRow:
    whole = wait.mass(zero := jnp.zeros_like(wait.load), zero)
    return -whole.log(whole.value)


def log_emptiness(rows: Rows) -> PerRow:
    return _log_emptiness(_wait(rows))


def mean_wait(rows: Rows) -> PerRow:
    """`(1 - phi(rate)) / rate`."""
    served, wait, rate = rows.served, _wait(rows), rows.rate
    zero = jnp.zeros_like(served)
    found = wait.mass(Divided.between(zero, rate), zero).value
    return jnp.where(served > 0, -found.slope / found.left, 1 / jnp.where(served > 0, 1.0, rate))


def answered(rows: Rows) -> tuple[PerRow, PerRow]:
    """The logarithm of the chance of service, and the mean wait of those who get it."""
    found = (wait := _wait(rows)).mass(Divided.between(rows.rate, rows.rate), rows.rate)
    return found.log(found.value.left) + _log_emptiness(wait), -found.value.slope / found.value.left


def late(rows: Rows, place: PerRow) -> PerRow:
    return _Client.of(rows).tail(place[None], rows.rate)[0, 0]


def still_waiting(rows: Rows, place: PerRow) -> PerRow:
    return _Client.of(rows).tail(place[None])[0, 0] * jnp.exp(-rows.rate * place)


def wait_quantile(rows: Rows, place: PerRow) -> PerRow:
    """The time at which `still_waiting` falls to the place."""
    tail, rate = _Client.of(rows).tail_at_any_time(1e-11), rows.rate

    def tail_at(t: Array) -> Array:
        return tail(t)[0] * jnp.exp(-rate[None] * t)

    below, step = last_above(tail_at, place, 0.0, 2, lambda t, step: step < 1e-11 * t)
    return jnp.where(place * jnp.exp(rate * below) > _FAINTEST, below + step / 2, jnp.nan)


def longer_than(rows: Rows, place: PerRow) -> PerRow:
    return _longer_than(rows)(place[None])[0]


def length_sf(n_max: int, rows: Rows) -> Float[Array, "row n"]:
    lengths = jnp.broadcast_to(jnp.arange(n_max + 1.0)[:, None], (n_max + 1, len(rows.load)))
    return _longer_than(rows)(lengths).T


def length_quantile(rows: Rows, place: PerRow) -> PerRow:
    """The least length whose tail is at most the place."""
    tail_at = _longer_than(rows, jnp.maximum(1e-7 * place, 1e-11))
    below, _ = last_above(tail_at, place, -1.0, _CANDIDATES, lambda _, step: step == 1)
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
        rows.rate,
        lengths,
        m_max + 1,
    )
    return -jnp.moveaxis(jnp.diff(sf, axis=1, prepend=marginal[:, 0]), -1, 0)
