"""Each interval of a table on its own: what it achieves, and what it needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._progress import stage
from ..batching import Chunk, over_rows
from ..model import (
    Averaged,
    Intervals,
    Parameters,
    SteadyState,
    check_reach,
    model_for,
    share_missed,
    steady_state,
)
from . import _secant
from ._servers import check_load
from ._targets import Target, cap, parts

QUANTILE = 0.95
MOST_ROUNDS = 30  # of an iteration between the work that is carried over and those who abandon


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Level:
    """The service level that is reported."""

    within: Any  # [1, class]
    definition: str | None = field(metadata={"static": True})

    def missed(self, state: SteadyState) -> tuple[Array, Array]:
        return state.missed(jnp.broadcast_to(self.within, state.stable.shape), self.definition)


class IntervalMeasures(NamedTuple):
    prob_wait: Any  # [interval]
    occupancy: Any
    overloaded: Any  # [interval, class], as are the rest
    prob_delay: Any
    mean_wait: Any
    mean_queue: Any
    queue_quantile: Any
    service_level: Any
    counted: Any  # the share of arrivals that the service level is over
    abandon_share: Any
    mean_wait_answered: Any


def _each(function: Callable[..., Any], queues: Parameters, *arguments: Any) -> Any:
    chunk = model_for(queues).chunk(queues) if queues.scenarios is None else Chunk(8)
    # With abandonment, all the measures of a short table compile for far longer than they run.
    is_once = function is _measure and not model_for(queues).serves_all and chunk.rows > 8
    chunk = chunk._replace(is_brief=is_once and len(queues.service_rate) <= 400)
    return over_rows(function, queues, *arguments, chunk=chunk)


def _with_servers(
    function: Callable[..., Any], queues: Parameters, servers: np.ndarray, *more: Any
) -> Any:
    sized = model_for(queues).sized_for(queues, servers)
    return _each(function, sized, servers.astype(float), *more)


def _measure(queues: Parameters, servers: Array, level: Level) -> IntervalMeasures:
    averaged = Averaged(queues, servers)
    state, (missed, left_out) = averaged.forecast, averaged.mean(level.missed)
    found = IntervalMeasures(
        prob_wait=averaged.mean(lambda x: x.prob_wait()[..., None])[..., 0],
        prob_delay=averaged.mean(lambda x: x.prob_delay()),
        occupancy=state.occupancy(),
        overloaded=state.overloaded,
        mean_wait=state.mean_wait(),
        mean_queue=state.mean_queue_length(),
        queue_quantile=state.queue_length_quantile(jnp.full((1, 1), QUANTILE)),
        service_level=1 - share_missed(missed, left_out),
        counted=1 - left_out,
        abandon_share=averaged.mean(lambda x: x.prob_abandon()),
        mean_wait_answered=state.mean_wait_answered(),
    )
    if queues.scenarios is None or state.serves_all:
        return found

    def of_answered(x: SteadyState) -> Array:
        wait = jnp.nan_to_num(x.mean_wait_answered(), nan=jnp.nan, posinf=0)
        return (1 - x.prob_abandon()) * wait

    # A class that never abandons has no finite mean over the scenarios, and keeps the forecast's.
    wait = jnp.where(queues.abandons, averaged.mean(lambda x: x.mean_wait()), found.mean_wait)
    some = queues.abandons & (found.abandon_share < 1)
    answered = averaged.mean(of_answered) / (1 - found.abandon_share)
    return found._replace(
        mean_wait=wait,
        mean_queue=jnp.where(queues.abandons, queues.arrival_rates * wait, found.mean_queue),
        mean_wait_answered=jnp.where(some, answered, found.mean_wait_answered),
    )


@stage("Computing waits and queue lengths")
def measures_of(queues: Parameters, servers: np.ndarray, level: Level) -> IntervalMeasures:
    check_reach(queues, "servers", servers)
    return _with_servers(_measure, queues, servers, level)


def _slope(queues: Parameters, servers: Array, level: Level) -> Array:
    def missed(servers: Array) -> Array:
        return share_missed(*Averaged(queues, servers).mean(level.missed))

    return -jax.jvp(missed, (servers,), (jnp.ones_like(servers),))[1]


def level_per_server(queues: Parameters, servers: np.ndarray, level: Level) -> np.ndarray:
    """`[interval, class]`: the derivative of the service level in the servers."""
    return _with_servers(_slope, queues, servers, level)


def _parts(queues: Parameters, servers: Array, targets: tuple[Target, ...]) -> tuple[Array, Array]:
    return parts(targets, Averaged(queues, servers))


def ratios_of(
    queues: Parameters, servers: np.ndarray, targets: tuple[Target, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """`[interval, target]`: each measure of all arrivals over its cap, and the share that counts.

    A target is met where the first is at most the second, in one interval or in their totals.
    """
    measures, left_out = _with_servers(_parts, queues, servers, targets)
    return measures / list(map(cap, targets)), 1 - left_out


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
        lost = _each(_lost, replace(queues, scenarios=None), servers + 0.0)
        before, queues = queues, table.queues(True, np.nan_to_num(lost))
        if np.allclose(before.loads, queues.loads, rtol=1e-7, atol=0):
            return queues, not np.isnan(lost).any()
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
def fewest(
    table: Intervals,
    queues: Parameters,
    targets: Sequence[Target],
    max_occupancy: float,
    unit: np.ndarray | float = 1.0,
) -> Staffing:
    """The fewest people for these queues of the table, if each is `unit` of a server."""
    check_load(queues, queues.load / max_occupancy)
    queues = queues if targets else replace(queues, scenarios=None)
    limits = tuple(targets), float(max_occupancy), unit
    people, binding = _each(_staff, queues, table.arrivals > 0, *limits)
    if (unknown := ~np.isfinite(people)).any():
        ample = unknown * (queues.load + 6 * np.sqrt(queues.load) + 20).round()
        check_reach(queues, "the servers that may be needed", ample)
        raise ValueError(
            f"interval {unknown.argmax() + 1} has longer queues than can be computed: give a "
            "stricter target, or one patience and one handle time for all classes"
        )
    return Staffing(people, binding, True)


def staff_intervals(
    table: Intervals,
    carry_over: bool,
    targets: Sequence[Target],
    max_occupancy: float,
    unit: np.ndarray | float = 1.0,
    at_least: np.ndarray | float = 0.0,
) -> Staffing:
    """The `fewest` people, with the work that they leave to be carried over.

    `at_least` so many servers will be there in any case, which matters to that work.
    """
    found = fewest(table, table.queues(carry_over), targets, max_occupancy, unit)
    if not is_circular(table, carry_over):
        return found
    people = found.people
    for turn in range(MOST_ROUNDS):
        queues, settled = queues_with(table, carry_over, np.fmax(people * unit, at_least))
        needed, binding, _ = fewest(table, queues, targets, max_occupancy, unit)
        # Later the numbers may only rise, or two neighbours could trade a server for ever.
        people, before = needed if turn < 3 else np.maximum(needed, people), people
        if np.array_equal(people, before):
            return Staffing(people, binding, settled)
    return Staffing(people, binding, False)


def rostered_for(servers: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    # 21 / (1 - 0.3) is 30.000000000000004 in floating point.
    return np.ceil(np.round(servers / (1 - shrinkage), 9))


def left_of(rostered: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    """The servers that shrinkage leaves, which may be fractional."""
    return np.round(rostered * (1 - shrinkage), 12)
