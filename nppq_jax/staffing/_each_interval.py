"""Each interval of a table on its own: what it achieves, and what it needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._progress import stage
from ..batching import over_rows
from ..model import Intervals, Parameters, model_for, steady_state
from . import _secant
from ._servers import check_load
from ._targets import Target, ratios

QUANTILE = 0.95
MOST_ROUNDS = 30  # of an iteration between the work that is carried over and those who abandon


class IntervalMeasures(NamedTuple):
    prob_wait: Any  # [interval]
    occupancy: Any
    overloaded: Any  # [interval, class], as are the rest
    mean_wait: Any
    mean_queue: Any
    queue_quantile: Any
    service_level: Any
    abandon_share: Any
    mean_wait_answered: Any


def _each(function: Callable[..., Any], queues: Parameters, *arguments: Any) -> Any:
    return over_rows(function, queues, *arguments, chunk=model_for(queues).chunk(queues))


def _measure(queues: Parameters, servers: Array, within: Array) -> IntervalMeasures:
    state = steady_state(queues, servers)
    return IntervalMeasures(
        prob_wait=state.prob_wait(),
        occupancy=state.occupancy(),
        overloaded=state.overloaded,
        mean_wait=state.mean_wait(),
        mean_queue=state.mean_queue_length(),
        queue_quantile=state.queue_length_quantile(jnp.full((1, 1), QUANTILE)),
        service_level=1 - state.prob_late(within),
        abandon_share=state.prob_abandon(),
        mean_wait_answered=state.mean_wait_answered(),
    )


@stage("Computing waits and queue lengths")
def measures_of(queues: Parameters, servers: np.ndarray, within: np.ndarray) -> IntervalMeasures:
    """NumPy arrays. `within` has a time for each class."""
    return _each(_measure, queues, servers.astype(float), within[None])


def _slope(queues: Parameters, servers: Array, within: Array) -> Array:
    def answered(servers: Array) -> Array:
        return 1 - steady_state(queues, servers).prob_late(within)

    return jax.jvp(answered, (servers,), (jnp.ones_like(servers),))[1]


def level_per_server(queues: Parameters, servers: np.ndarray, within: np.ndarray) -> np.ndarray:
    """`[interval, class]`: the derivative of the service level in the servers."""
    return _each(_slope, queues, servers.astype(float), within[None])


def _ratios(queues: Parameters, servers: Array, targets: tuple[Target, ...]) -> Array:
    return ratios(targets, steady_state(queues, servers))


def ratios_of(queues: Parameters, servers: np.ndarray, targets: tuple[Target, ...]) -> np.ndarray:
    """`[interval, target]`: each measure over its cap."""
    return _each(_ratios, queues, servers.astype(float), targets)


def _lost(queues: Parameters, servers: Array) -> Array:
    return steady_state(queues, servers).prob_abandon()


def is_circular(table: Intervals, carry_over: bool) -> bool:
    """Those who abandon carry no work over, and how many do depends on that work."""
    return carry_over and not model_for(table.parameters).serves_all


def queues_with(table: Intervals, carry_over: bool, servers: np.ndarray) -> tuple[Parameters, bool]:
    """Each interval's queue with these servers, and whether the iteration for it converged."""
    queues = table.queues(carry_over)
    if not is_circular(table, carry_over):
        return queues, True
    for _ in range(MOST_ROUNDS):
        lost = np.nan_to_num(_each(_lost, queues, servers + 0.0))
        before, queues = queues, table.queues(True, lost)
        if np.allclose(before.loads, queues.loads, rtol=1e-7, atol=0):
            return queues, True
    return queues, False


class Staffing(NamedTuple):
    people: np.ndarray
    binding: np.ndarray  # as in `Requirement`
    converged: bool


def _staff(
    queues: Parameters, present: Array, targets: tuple, occupancy: Array, unit: Array
) -> tuple[Array, Array]:
    return _secant.whole(_secant.Problem(queues, present, targets, occupancy), unit)


@stage("Finding the fewest servers")
def staff_intervals(
    table: Intervals,
    carry_over: bool,
    targets: Sequence[Target],
    max_occupancy: float,
    unit: np.ndarray | float = 1.0,
    at_least: np.ndarray | float = 0.0,
) -> Staffing:
    """The fewest people for each interval, if each is `unit` of a server.

    `at_least` so many servers will be there in any case, which matters to the work carried over.
    """
    queues, limits = table.queues(carry_over), (tuple(targets), float(max_occupancy), unit)
    check_load(queues.load / max_occupancy / unit)
    people, binding = _each(_staff, queues, table.arrivals > 0, *limits)
    converged = not is_circular(table, carry_over)
    for turn in range(0 if converged else MOST_ROUNDS):
        queues, settled = queues_with(table, carry_over, np.fmax(people * unit, at_least))
        needed, binding = _each(_staff, queues, table.arrivals > 0, *limits)
        # Later the numbers may only rise, or two neighbours could trade a server for ever.
        people, before = needed if turn < 3 else np.maximum(needed, people), people
        if np.array_equal(people, before, equal_nan=True):
            converged = settled
            break
    if (unknown := ~np.isfinite(people)).any():
        raise ValueError(
            f"interval {unknown.argmax() + 1} has longer queues than can be computed with a "
            "patience for each class: give one patience for all, or a stricter target"
        )
    return Staffing(people, binding, converged)


def rostered_for(servers: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    # 21 / (1 - 0.3) is 30.000000000000004 in floating point.
    return np.ceil(np.round(servers / (1 - shrinkage), 9))


def left_of(rostered: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    """The servers that shrinkage leaves, which may be fractional."""
    return np.round(rostered * (1 - shrinkage), 12)
