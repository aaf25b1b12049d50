"""The joint law in linear time, a row of `n` at a time.

Down a column, `F(n) = f(n, m) / r**n` changes by `(1 - r) [c(n, m) - c(n - 1, m + 1)] / r**n`.
It rises, and then may fall. We sum the rises from the first row and the falls from the last,
so that no sum cancels. The last row is the convolution of column 0 with `c(., m)`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ._linear_low import scaled_pmf
from ._loops import as_one_kernel, get_row, rewrite_backwards, set_row
from ._point import EXACT_POWERS, Point, power, safe_log
from ._series import Recurrence, Terms

# z1**m can underflow at the top of a column that grows large further down. Such a column is
# carried multiplied by _LIFT, as many times as it needs, and counts as zero until it has shed
# them all, which it does on reaching _FLOOR (about 3e-290).
_LIFT = 2.0**512
_FLOOR = 2.0**-962
# Taken from a fall, so that its sign tells it from a finished entry even when it is zero.
_MARK = 2.0**-1022


class _Climb(NamedTuple):
    terms: Terms
    lifts: Array
    rising: Array  # F(n), for as long as it rises
    last: Array  # the convolution so far
    table: Array


def _column_tops(p: Point, m: Array) -> tuple[Array, Array]:
    """`z1**m` as a number in range and a count of lifts."""
    log_top = m * safe_log(p.z1)
    deficit = lax.stop_gradient((jnp.log(_FLOOR) - log_top) / jnp.log(_LIFT))
    lifts = jnp.where((m < EXACT_POWERS) | (deficit < 0), 0.0, jnp.ceil(deficit))
    return jnp.where(lifts > 0, jnp.exp(log_top + lifts * jnp.log(_LIFT)), power(p.z1, m)), lifts


def pmf(p: Point, n_max: int, m_max: int) -> Float[Array, "point n m"]:
    slack = (1 - p.r)[:, None]
    shape = (len(p.r), m_max + 1)
    m = jnp.broadcast_to(jnp.arange(m_max + 1.0), shape)
    column = jax.tree.map(lambda x: x[:, None], p)
    top, lifts = _column_tops(column, m)
    first_row = jnp.where(lifts > 0, 0.0, slack * top)
    if n_max == 0:
        return first_row[:, None]

    recurrence = Recurrence.at(column)
    first_column = jnp.concatenate([slack.T, p.nu_lo[None] * scaled_pmf(p, n_max - 1)])[..., None]
    r_powers = power(p.r[None], jnp.arange(n_max + 1.0)[:, None])[..., None]

    def climb(n: Array, state: _Climb) -> _Climb:
        terms, live = state.terms, state.lifts == 0
        after = recurrence.step(terms, n.astype(float), m)
        change = slack * (m * after.u - (m + 1) * recurrence.next_column(terms))
        change = jnp.where(live, change, 0.0)
        entry = jnp.where((change > 0) | ~live, state.rising, change - _MARK)
        shed = ~live & (terms.u > _FLOOR * _LIFT)
        return _Climb(
            Terms(*(jnp.where(shed, x / _LIFT, x) for x in after)),
            jnp.where(shed, state.lifts - 1, state.lifts),
            state.rising + change,
            state.last + jnp.where(live, m * terms.u, 0.0) * get_row(first_column, n_max - n),
            set_row(state.table, n, entry),
        )

    def descend(below: Array, n: Array, entry: Array) -> tuple[Array, Array]:
        value = jnp.where(entry < 0, below - (entry + _MARK), entry)
        return value, value * get_row(r_powers, n)

    live_top = jnp.where(lifts > 0, 0.0, top)
    start = (
        Terms(recurrence.t * top, jnp.zeros(shape)),
        lifts,
        first_row * (1 + m * recurrence.t - recurrence.zeta),
        live_top * first_column[n_max],
    )

    def both_passes() -> Array:
        state = lax.fori_loop(1, n_max + 1, climb, _Climb(*start, jnp.zeros((n_max + 1, *shape))))
        table = set_row(state.table, n_max, state.last * r_powers[n_max])
        table = rewrite_backwards(descend, state.last, table, n_max - 1, 1)
        return set_row(table, 0, first_row)

    return jnp.moveaxis(as_one_kernel(both_passes), 0, 1)
