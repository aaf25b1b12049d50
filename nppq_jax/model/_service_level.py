"""The four ways in which platforms count abandoned calls in a service level."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from .. import _checks as checks

# What each counts as missed, and what it leaves out, of: those not answered in time; those still
# waiting then; and all who abandon. The level is `1 - missed / (arrivals - left out)`.
_RULES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "missed": lambda late, waiting, lost: (late(), None),
    "early-met": lambda late, waiting, lost: (waiting(), None),
    "early-excluded": lambda late, waiting, lost: (still := waiting(), late() - still),
    "excluded": lambda late, waiting, lost: (late() - (all_lost := lost()), all_lost),
}
DEFINITIONS = tuple(_RULES)
_FEWEST = 1e-7


def missed_and_left_out(
    definition: str | None,
    late: Callable[[], Any],
    waiting: Callable[[], Any],
    lost: Callable[[], Any],
) -> tuple[Any, Any]:
    """As shares or as counts. Only those that are needed are computed."""
    checks.one_of("abandoned", definition or "missed", DEFINITIONS)
    missed, left_out = _RULES[definition or "missed"](late, waiting, lost)
    return missed, 0 * missed if left_out is None else left_out


def share_missed(missed: Array, left_out: Array) -> Array:
    """Of those who count. If next to none do, their errors would decide, so it is all of them."""
    some = ~(left_out > 1 - _FEWEST)
    return jnp.where(some, missed / jnp.where(some, 1 - left_out, 1.0), 1.0)
