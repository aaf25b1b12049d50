"""Each interval of a table on its own: what it achieves, and what it needs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..batching import over_rows
from ..model import Work
from . import _search
from ._servers import check_load
from ._targets import Target

QUANTILE = 0.95


class IntervalMeasures(NamedTuple):
    prob_wait: Any  # [interval]
    stable: Any  # [interval, class], as are the rest
    mean_wait: Any
    mean_queue: Any
    queue_quantile: Any
    service_level: Any


def _measure(work: Work, servers: Array, within: Array) -> IntervalMeasures:
    state = work.served_by(servers)
    return IntervalMeasures(
        prob_wait=state.prob_wait(),
        stable=state.stable,
        mean_wait=state.mean_wait(),
        mean_queue=state.mean_queue_length(),
        queue_quantile=state.queue_length_quantile(jnp.full((1, 1), QUANTILE)),
        service_level=1 - state.wait_sf(within),
    )


def measure_intervals(work: Work, servers: np.ndarray, within: np.ndarray) -> IntervalMeasures:
    """NumPy arrays. `within` has a time for each class."""
    return over_rows(_measure, work, servers.astype(float), within[None])


def _staff(
    work: Work, present: Array, targets: tuple, occupancy: Array, unit: Array
) -> tuple[Array, Array]:
    return _search.whole(_search.Problem(work, present, targets, occupancy), unit)


def staff_intervals(
    work: Work,
    arrivals: np.ndarray,
    targets: Sequence[Target],
    max_occupancy: float,
    unit: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest people for each interval, if each is `unit` of a server, and what binds."""
    check_load(work.load / max_occupancy / unit)
    return over_rows(_staff, work, arrivals > 0, tuple(targets), float(max_occupancy), float(unit))


def rostered_for(servers: np.ndarray, shrinkage: float) -> np.ndarray:
    # 21 / (1 - 0.3) is 30.000000000000004 in floating point.
    return np.ceil(np.round(servers / (1 - shrinkage), 9))


def left_of(rostered: np.ndarray, shrinkage: float) -> np.ndarray:
    """The servers that shrinkage leaves, which may be fractional."""
    return np.round(rostered * (1 - shrinkage), 12)
