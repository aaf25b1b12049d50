"""What a planner reads off each interval of a table."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model import _measures
from ..model._classes import Classes
from ._rows import over_rows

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
