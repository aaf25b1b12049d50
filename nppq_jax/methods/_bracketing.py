"""Where a falling tail crosses a level, by grids that widen and then narrow."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


def last_above(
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
