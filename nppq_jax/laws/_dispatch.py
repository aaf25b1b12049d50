"""Which kernel computes a law, and how a call reaches it."""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .. import _checks as checks
from .._checks import Numbers
from ..methods import (
    _asymptotics,
    _convolution,
    _geometric,
    _linear_joint,
    _linear_low,
    _parallel,
    _quadratic,
    _r_integral,
)
from ..methods._batching import InStrips, Kernel, pointwise, with_partials
from ..methods._point import Point


class Method(NamedTuple):
    kernel: Callable[..., Kernel]  # of the lengths
    block: Callable[..., int]  # (*lengths) -> points that a CPU takes at a time
    longest: float = inf  # the largest n_max that it accepts


# Enough for LLVM to vectorise rather than unroll, and few enough for a table of a thousand
# rows to stay in the second-level cache. Powers of two alias there.
_LANES = 96
_ROW = 1024  # entries of small laws, enough to outweigh the cost of starting a block


def _in_lanes(kernel: Callable[[Point, int], Array]) -> Method:
    """A method written for a vector of points."""
    return Method(lambda length: lambda p: kernel(p, length), lambda length: _LANES)


_BY_COLUMNS = Method(
    lambda n_max, m_max: InStrips(
        partial(_linear_joint.Shared.at, n_max=n_max), _linear_joint.columns, m_max + 1
    ),
    lambda n_max, m_max: max(1, min(_ROW // (m_max + 1), _LANES)),
)


def _one_by_one(kernel: Callable[..., Array], longest: float) -> Method:
    """A method written for a single point, with matrices of side about `n_max + m_max`."""

    def mapped(*lengths: int) -> Kernel:
        return jax.vmap(lambda point: kernel(point, *lengths))

    return Method(mapped, lambda *lengths: max(1, 2**18 // (sum(lengths) + 32) ** 2), longest)


# The paper's methods need time or memory that grows as n_max**2, and past _MATRIX the
# R-integrals' left matrix would start to underflow.
_MATRIX, _VECTOR = 5_000, 100_000

METHODS: dict[str, dict[str, Method]] = {
    "joint_pmf": {
        "auto": _BY_COLUMNS,
        "parallel": _one_by_one(_parallel.joint_pmf, _MATRIX),
        "quadratic": _one_by_one(_quadratic.joint_pmf, _MATRIX),
        "r_integral": _one_by_one(_r_integral.joint_pmf, _MATRIX),
        "convolution": _one_by_one(_convolution.joint_pmf, _MATRIX),
    },
    "low_pmf": {
        "auto": _in_lanes(_linear_low.pmf),
        "parallel": _one_by_one(_parallel.low_pmf, inf),
        "quadratic": _one_by_one(_quadratic.low_pmf, _VECTOR),
        "r_integral": _one_by_one(_r_integral.low_pmf, _MATRIX),
        "convolution": _one_by_one(_convolution.low_pmf, _VECTOR),
    },
    "low_logpmf": {"auto": _in_lanes(_linear_low.logpmf)},
    "low_sf": {"auto": _in_lanes(_linear_low.sf)},
    "high_pmf": {"auto": _in_lanes(_geometric.high_pmf)},
    "exclusively_high_pmf": {"auto": _in_lanes(_geometric.exclusively_high_pmf)},
    "scaled_r_integrals": {"auto": _one_by_one(_r_integral.scaled_integrals, _MATRIX)},
    "low_asymptote": {
        part.__name__: _one_by_one(part, inf)
        for part in (_asymptotics.total, _asymptotics.pole, _asymptotics.cut, _asymptotics.critical)
    },
}


def at_points(
    law: str, p: Point, *lengths: int, method: str = "auto", partials: bool = False
) -> Any:
    """A law at points that are already valid, or already NaN."""
    chosen = METHODS[law][method]
    kernel = chosen.kernel(*lengths)
    return pointwise(with_partials(kernel) if partials else kernel, chosen.block(*lengths), p)


def check_point(r: Numbers, nu: Numbers) -> tuple[Any, Any, tuple[int, ...]]:
    """`r` and `nu` as float64 arrays, with their common shape."""
    r_, nu_ = checks.checked("r", r, checks.INTENSITY), checks.checked("nu", nu, checks.FRACTION)
    return r_, nu_, checks.batch_shape(r=r_.shape, nu=nu_.shape)


def to_point(r: Array, nu: Array) -> Point:
    """Broadcast, and turn every element that is out of range into NaN."""
    r, nu = jnp.broadcast_arrays(r, nu)
    valid = checks.one_or_nan(checks.INTENSITY.holds(r) & checks.FRACTION.holds(nu))
    return Point(r * valid, nu * valid, 1 - nu * valid)


@partial(jax.jit, static_argnames=("law", "lengths", "method", "partials"))
def _compiled(
    r: Array, nu: Array, law: str, lengths: tuple[int, ...], method: str, partials: bool
) -> Any:
    result = at_points(law, to_point(r, nu), *lengths, method=method, partials=partials)
    if partials and method == "convolution":
        # Inside the kernel they must be zeros, or reverse mode would spread them to good entries.
        return tuple(jnp.where(jnp.isnan(result[0]), jnp.nan, x) for x in result)
    return result


def call(
    law: str, r: Numbers, nu: Numbers, method: str = "auto", partials: bool = False, **last: int
) -> Any:
    """Check a user's arguments and evaluate a law. `last` holds `n_max`, `m_max` or both."""
    checks.one_of("method", method, METHODS[law])
    last = {name: checks.whole_number(name, n) for name, n in last.items()}
    if last.get("n_max", 0) > (longest := METHODS[law][method].longest):
        raise ValueError(
            f"n_max must be at most {longest:,} for {law} with method={method!r}, "
            f"got {last['n_max']:,}"
        )
    r, nu, shape = check_point(r, nu)
    checks.check_result_size(shape, **last)
    return _compiled(r, nu, law, tuple(last.values()), method, partials)
