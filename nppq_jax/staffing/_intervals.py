"""Each interval of a table on its own: what it achieves, and what it needs."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model import _measures
from ..model._classes import Classes
from . import _search
from ._rows import over_rows
from ._targets import Target

QUANTILE = 0.95


class IntervalMeasures(NamedTuple):
    prob_wait: Array  # [interval]
    stable: Array  # [interval, class], as are the rest
    mean_wait: Array
    mean_queue: Array
    queue_quantile: Array
    service_level: Array


def per_second(handle_time: np.ndarray) -> np.ndarray:
    """The service rate. An interval with no arrivals may have no handle time, and gets 1."""
    return 1 / np.where(handle_time > 0, handle_time, 1.0)


def _measure(loads: Array, service_rate: Array, servers: Array, within: Array) -> IntervalMeasures:
    k = Classes.of(loads, service_rate, servers)
    return IntervalMeasures(
        prob_wait=k.prob_wait[:, 0],
        stable=k.stable,
        mean_wait=_measures.mean_wait(k),
        mean_queue=_measures.mean_queue_length(k),
        queue_quantile=_measures.queue_length_quantile(k, jnp.array(QUANTILE)),
        service_level=1 - _measures.wait_sf(k, within[None]),
    )


def measure_intervals(
    loads: np.ndarray, handle_time: np.ndarray, servers: np.ndarray, within: np.ndarray
) -> IntervalMeasures:
    """`loads` is `[interval, class]` in erlangs, and `within` has a time for each class."""
    return over_rows(_measure, (loads, per_second(handle_time), servers.astype(float)), (within,))


def _staff(
    loads: Array, service_rate: Array, present: Array, targets: tuple, occupancy: Array, unit: Array
) -> tuple[Array, Array]:
    return _search.whole(_search.Problem(loads, service_rate, present, targets, occupancy), unit)


def staff_intervals(
    loads: np.ndarray,
    handle_time: np.ndarray,
    arrivals: np.ndarray,
    targets: Sequence[Target],
    max_occupancy: float,
    unit: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest people for each interval, if each is `unit` of a server, and what binds."""
    rows = loads, per_second(handle_time), arrivals > 0
    return over_rows(_staff, rows, (tuple(targets), float(max_occupancy), float(unit)))


def rostered_for(servers: np.ndarray, shrinkage: float) -> np.ndarray:
    # 21 / (1 - 0.3) is 30.000000000000004 in floating point.
    return np.ceil(np.round(servers / (1 - shrinkage), 9))


def left_of(rostered: np.ndarray, shrinkage: float) -> np.ndarray:
    """The servers that shrinkage leaves, which may be fractional."""
    return np.round(rostered * (1 - shrinkage), 12)
