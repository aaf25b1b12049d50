"""The low class's marginal distribution in linear time.

`F(n) = f_lo(n) / r**n` falls by `(1 - r) a_n / r**n` at each step, where `a_n r_lo` is the
n-th coefficient of `lambda_1`. The falls are stable upwards, but subtracting them is not.
So we take `F(N)` from a contour integral and add them going down, where all terms are
positive. Tables are `[n, point]`, which puts the points in the vector lanes.
"""

from collections.abc import Callable
from math import isqrt
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..batching import on_accelerator
from . import _blocked_scan, _contour
from ._loops import as_one_kernel, get_row, repeat, rewrite_backwards, set_row
from ._point import Point, power, safe_log
from ._pointwise import push_each
from ._series import Recurrence, Terms

Table = Float[Array, "n point"]


class _Sum(NamedTuple):
    """`S(n) = term(n) + decay * S(n + 1)`, which is `beyond` just past the last row."""

    beyond: Array
    decay: Array | None = None  # for 1


def _falls(p: Point, recurrence: Recurrence, rows: int) -> Table:
    """Row `n` is `F(n) - F(n + 1)`."""

    def climb(n: Array, carry: tuple[Terms, Table]) -> tuple[Terms, Table]:
        terms, table = carry
        table = set_row(table, n, terms.next_column)
        return recurrence.step(terms, n.astype(float) + 1, 0.0), table

    first = Terms((1 - p.r) * recurrence.zeta / p.D, jnp.zeros_like(p.r))
    if on_accelerator():
        return _blocked_scan.orbit(recurrence, first.u, first.v, first.v, rows).next_column
    return repeat(climb, rows, (first, jnp.zeros((rows, *p.r.shape))))[1]


def _powers(r: Array, rows: int) -> Callable[[Array], Array]:
    """`n -> r**n` from two short tables. A running product would start from an underflow."""
    bits = isqrt(rows).bit_length()
    fine = power(r[None], jnp.arange(2.0**bits)[:, None])
    coarse = power(r[None], jnp.arange(0.0, rows, 2.0**bits)[:, None])
    return lambda n: get_row(fine, n & (2**bits - 1)) * get_row(coarse, n >> bits)


def rows_for(n_max: int) -> int:
    """How many entries to compute, so that the contour can give the next one."""
    return max(n_max + 1, _contour.SHORTEST)


def _descend(
    p: Point, recurrence: Recurrence, n_max: int, sums: list[_Sum], scale: Callable | None = None
) -> Table:
    """Sum the falls from the end, then those sums in turn, and multiply row `n` by `scale(n)`.

    Row 0 is `f_lo(0)` in closed form, whatever is summed: a sum could round to above 1.
    """
    rows, first = rows_for(n_max), p.low_empty()

    def step(above: list[Array], n: Array, row: Array) -> tuple[list[Array], Array]:
        here = []
        for later, (_, decay) in zip(above, sums, strict=True):
            here.append(row := row + (later if decay is None else decay * later))
        return here, row if scale is None else row * scale(n)

    def both_passes() -> Table:
        beyond = [each.beyond for each in sums]
        table = rewrite_backwards(step, beyond, _falls(p, recurrence, rows), rows - 1, 1)
        return set_row(table, 0, first)

    if not on_accelerator():
        return as_one_kernel(both_passes)[: n_max + 1]
    table = _falls(p, recurrence, rows)
    for each in sums:
        table = _blocked_scan.sums_from_the_end(table, *each)
    table = table if scale is None else table * jax.vmap(scale)(jnp.arange(rows))
    return set_row(table, 0, first)[: n_max + 1]


def scaled_pmf(p: Point, n_max: int, scale: Callable[[Array], Array] | None = None) -> Table:
    """`F(n) * scale(n)`."""
    entries = _Sum(_contour.far_pmf(p, rows_for(n_max)))
    return _descend(p, Recurrence.at(p), n_max, [entries], scale)


def pmf(p: Point, n_max: int) -> Float[Array, "point n"]:
    return scaled_pmf(p, n_max, _powers(p.r, rows_for(n_max))).T


def pmf_and_partials(p: Point, n_max: int) -> tuple[Array, Array, Array]:
    """`f_lo` with its derivatives in `r` and `nu`, from one run of the recurrence.

    The coefficients of `lambda_1` depend on `1 + r` and `r_hi` alone. Their derivatives in those
    are the next coefficients of `lambda_1` and of its logarithm, which the recurrence gives anyway.
    Terms are carried over `zeta nu_lo`, and the derivative in `r` times `r`, since each may be 0.
    """
    rows, recurrence = rows_for(n_max), Recurrence.at(p)._replace(t=1 / p.D)
    z1, zeta, powers = p.z1, recurrence.zeta, _powers(p.r, rows)

    def climb(n: Array, carry: tuple) -> tuple:
        (ahead, before), tables = carry  # the terms of the next row, and the fall of this one
        k, fall = n.astype(float) + 1, before * p.nu_lo  # but in row 0, which is not used
        in_r = (k + 1) * (p.nu * ahead.u - z1 * ahead.next_column) - fall / (1 - p.r)
        falls = fall, in_r, (k + 1) * ahead.u - (k - 1) * before
        later = recurrence.step(Terms(*(x * p.nu_lo for x in ahead)), k + 1, 0.0)
        return (later, zeta * ahead.next_column), set_row(tables, n, falls)

    def descend(above: tuple, n: Array, falls: tuple) -> tuple[tuple, tuple]:
        scaled, in_r, in_nu = here = jax.tree.map(jnp.add, above, falls)
        in_r = powers(n - 1) * (n.astype(float) * scaled + in_r)
        return here, (scaled * powers(n), in_r, in_nu * powers(n))

    def both_passes() -> tuple:
        tables = repeat(climb, rows, (start, (jnp.zeros((rows, *p.r.shape)),) * 3))[1]
        return set_row(rewrite_backwards(descend, beyond, tables, rows - 1, 1), 0, first)

    u, first = (1 - p.r) / p.D, push_each(Point.low_empty, p)
    start = recurrence.step(Terms(u, jnp.zeros_like(u)), jnp.array(1.0), 0.0), zeta * u
    far, far_in_r, far_in_nu = push_each(lambda p: _contour.far_pmf(p, rows), p)
    beyond = far, p.r * far_in_r, far_in_nu
    return jax.tree.map(lambda table: table[: n_max + 1].T, as_one_kernel(both_passes))


def sf(p: Point, n_max: int) -> Float[Array, "point n"]:
    rows = rows_for(n_max + 1)
    sums = [_Sum(_contour.far_pmf(p, rows)), _Sum(_contour.far_tail(p, rows), p.r)]
    return _descend(p, Recurrence.at(p), n_max + 1, sums, _powers(p.r, rows))[1:].T


def logpmf(p: Point, n_max: int) -> Float[Array, "point n"]:
    # Without a pole F itself underflows, so carry F(n) * (r chi)**n, which falls as n**-1.5.
    rows, cut_only = rows_for(n_max), p.nu > p.r
    edge = lax.stop_gradient(p.cut_edge)
    recurrence = Recurrence.at(p)
    recurrence = recurrence._replace(t=jnp.where(cut_only, edge / p.D, recurrence.t))
    decay = jnp.where(cut_only, p.nu_lo / edge, 1.0)
    pole, cut = _contour.far_pmf_parts(p, rows)
    beyond = pole + cut * jnp.where(cut_only, 1.0, _contour.cut_decay(p, rows))
    scaled = _descend(p, recurrence, n_max, [_Sum(beyond, decay)])[1:].T

    log_rate = safe_log(p.r) + jnp.where(cut_only, _contour.log_cut_decay(p), 0.0)
    rest = jnp.log(scaled) + jnp.arange(1.0, n_max + 1)[None] * log_rate[:, None]
    # f_lo(0) = 1 / (1 + x), with an x that keeps its digits in light traffic.
    first = -jnp.log1p(p.r_lo / ((1 - p.r) * p.z1_gap))
    no_arrivals = ((p.r == 0) | (p.nu_lo == 0))[:, None]
    return jnp.concatenate([first[:, None], jnp.where(no_arrivals, -jnp.inf, rest)], axis=1)
