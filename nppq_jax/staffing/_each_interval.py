"""Each interval of a table on its own: what it achieves, and what it needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._progress import stage
from ..batching import over_rows
from ..model import Intervals, Work, chunk_of
from . import _secant
from ._servers import check_load
from ._targets import Target, usage

QUANTILE = 0.95
_MOST_ROUNDS = 30


class IntervalMeasures(NamedTuple):
    prob_wait: Any  # [interval]
    occupancy: Any
    stable: Any  # [interval, class], as are the rest
    mean_wait: Any
    mean_queue: Any
    queue_quantile: Any
    service_level: Any
    abandon_share: Any
    mean_wait_answered: Any


def of_work(function: Callable[..., Any], work: Work, *arguments: Any) -> Any:
    return over_rows(function, work, *arguments, chunk=chunk_of(work))


def _measure(work: Work, servers: Array, within: Array) -> IntervalMeasures:
    state = work.served_by(servers)
    return IntervalMeasures(
        prob_wait=state.prob_wait(),
        occupancy=state.occupancy(),
        stable=state.stable,
        mean_wait=state.mean_wait(),
        mean_queue=state.mean_queue_length(),
        queue_quantile=state.queue_length_quantile(jnp.full((1, 1), QUANTILE)),
        service_level=1 - state.prob_late(within),
        abandon_share=state.prob_abandon(),
        mean_wait_answered=state.mean_wait_answered(),
    )


@stage("Computing waits and queue lengths")
def measure_intervals(work: Work, servers: np.ndarray, within: np.ndarray) -> IntervalMeasures:
    """NumPy arrays. `within` has a time for each class."""
    return of_work(_measure, work, servers.astype(float), within[None])


def _slope(work: Work, servers: Array, within: Array) -> Array:
    def answered(servers: Array) -> Array:
        return 1 - work.served_by(servers).prob_late(within)

    return jax.jvp(answered, (servers,), (jnp.ones_like(servers),))[1]


def level_per_server(work: Work, servers: np.ndarray, within: np.ndarray) -> np.ndarray:
    """`[interval, class]`: the derivative of the service level in the servers."""
    return of_work(_slope, work, servers.astype(float), within[None])


def _usage(work: Work, servers: Array, targets: tuple[Target, ...]) -> Array:
    return usage(targets, work.served_by(servers))


def usage_of(work: Work, servers: np.ndarray, targets: tuple[Target, ...]) -> np.ndarray:
    """`[interval, target]`: each measure over its cap."""
    return of_work(_usage, work, servers.astype(float), targets)


def _lost(work: Work, servers: Array) -> Array:
    return work.served_by(servers).prob_abandon()


def work_with(table: Intervals, carry_over: bool, servers: np.ndarray) -> Work:
    """Those who give up carry no work over, and how many do depends on the work and the servers."""
    work = table.work(carry_over)
    for _ in range(0 if work.is_all_served or not carry_over else _MOST_ROUNDS):
        before, work = work, table.work(True, np.nan_to_num(of_work(_lost, work, servers + 0.0)))
        if np.allclose(before.loads, work.loads, rtol=1e-7, atol=0):
            break
    return work


def _staff(
    work: Work, present: Array, targets: tuple, occupancy: Array, unit: Array
) -> tuple[Array, Array]:
    return _secant.whole(_secant.Problem(work, present, targets, occupancy), unit)


@stage("Finding the fewest servers")
def staff_intervals(
    table: Intervals,
    carry_over: bool,
    targets: Sequence[Target],
    max_occupancy: float,
    unit: np.ndarray | float = 1.0,
    at_least: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest people for each interval, if each is `unit` of a server, and what binds.

    `at_least` so many servers will be there in any case, which matters to the work carried over.
    """
    work, limits = table.work(carry_over), (tuple(targets), float(max_occupancy), unit)
    check_load(work.load / max_occupancy / unit)
    people, binding = of_work(_staff, work, table.arrivals > 0, *limits)
    for turn in range(0 if work.is_all_served or not carry_over else _MOST_ROUNDS):
        work = work_with(table, carry_over, np.fmax(people * unit, at_least))
        needed, binding = of_work(_staff, work, table.arrivals > 0, *limits)
        # Later the numbers may only rise, or two neighbours could trade a server for ever.
        people, before = needed if turn < 3 else np.maximum(needed, people), people
        if np.array_equal(people, before, equal_nan=True):
            break
    if (unknown := ~np.isfinite(people)).any():
        raise ValueError(
            f"interval {unknown.argmax() + 1} has longer queues than can be computed with a "
            "patience for each class: give one patience for all, or a stricter target"
        )
    return people, binding


def rostered_for(servers: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    # 21 / (1 - 0.3) is 30.000000000000004 in floating point.
    return np.ceil(np.round(servers / (1 - shrinkage), 9))


def left_of(rostered: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    """The servers that shrinkage leaves, which may be fractional."""
    return np.round(rostered * (1 - shrinkage), 12)
