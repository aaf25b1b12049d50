"""Simulate a queue whose demand and servers do not change."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .. import _checks as checks
from ..model import PriorityQueue
from . import _engine
from ._engine import Calls
from ._estimate import Estimate, ratio_estimate

# The share of the time left out at the start, which is empty, and at the end, where waiting
# clients meet no further arrivals.
_TRIMMED = 0.1


class _Five(NamedTuple):
    prob_wait: Estimate
    mean_wait: Estimate
    wait_cdf: Estimate
    queue_length_pmf: Estimate
    joint_pmf: Estimate | None


class Simulation(_Five):
    """Estimates of the measures of `PriorityQueue` that have the same names and shapes.

    Attributes:
        prob_wait: The share of arrivals who wait, a scalar.
        mean_wait: `[K]`.
        wait_cdf: `[K]`, at the time `within`.
        queue_length_pmf: `[K, n_max + 1]`.
        joint_pmf: `[n_max + 1, n_max + 1]` for two classes, and otherwise None.
        prob_abandon: `[K]`. Like the next, it is not one of the tuple's five items.
        answered_within: `[K]`, at `within`.
    """

    prob_abandon: Estimate
    answered_within: Estimate


def tally(
    calls: Calls, starts: Array, counted: Array, classes: int, n_max: int, within: Array
) -> dict[str, tuple[Array, Array]]:
    """A total and a count for each measure. Poisson arrivals see the queue's time averages."""
    fared = _engine.outcomes(calls, starts, classes, until=jnp.inf)
    weight, wait = counted.astype(float), jnp.where(counted, fared.wait, 0.0)
    lengths, served = fared.found_waiting, jnp.where(fared.answered, weight, 0.0)

    def by_class(x: Array) -> Array:
        return jnp.zeros(classes).at[calls.priority].add(x)

    def histogram(*axes: Array) -> Array:
        return jnp.zeros((n_max + 1,) * len(axes)).at[axes].add(weight, mode="drop")

    tallies = {
        "prob_wait": (jnp.sum(wait > 0, dtype=float), weight.sum()),
        "mean_wait": (by_class(wait), by_class(weight)),
        "wait_cdf": (by_class(jnp.where(wait <= within, weight, 0.0)), by_class(weight)),
        "prob_abandon": (by_class(weight - served), by_class(weight)),
        "answered_within": (by_class(jnp.where(wait <= within, served, 0.0)), by_class(weight)),
        "queue_length_pmf": (jax.vmap(histogram)(lengths.T), weight.sum().reshape(1, 1)),
    }
    if classes == 2:
        tallies["joint_pmf"] = histogram(*lengths.T), weight.sum().reshape(1, 1)
    return tallies


def _run(
    key: PRNGKeyArray,
    queue: PriorityQueue,
    span: Array,
    within: Array,
    room: int,
    slots: int,
    n_max: int,
) -> dict[str, tuple[Array, Array]]:
    classes, origin = len(queue.arrival_rates), jnp.zeros(1)
    expected, handle_time = span * queue.arrival_rates[None], 1 / queue.service_rate[None, None]
    calls = _engine.poisson_calls(key, origin, span[None], expected, handle_time, room)
    leaving = jax.tree.map(lambda x: x[None], queue.abandonment_rates)
    calls = _engine.with_deadlines(key, calls, origin, leaving)
    starts = _engine.service_starts(
        calls, _engine.Schedule(origin, queue.servers[None]), classes, slots
    )
    counted = jnp.abs(calls.time / span - 0.5) < 0.5 - _TRIMMED
    return tally(calls, starts, counted, classes, n_max, within)


def simulate(
    queue: PriorityQueue,
    *,
    seed: int = 0,
    replications: int = 32,
    calls: int = 50_000,
    n_max: int = 20,
    within: float = 0.0,
) -> Simulation:
    """Run one queue, with whole servers, for about `calls` arrivals in each replication.

    Near full load a queue takes of the order of `1 / (1 - r)**2` calls to forget its empty start,
    so `calls` should be well above ten times that.

    Args:
        queue: One queue, not a batch.
        seed: The same seed gives the same result.
        replications: The number of independent runs.
        calls: The expected arrivals in each. The first and last tenth of the time do not count.
        n_max: The longest queue in the pmfs.
        within: The time of `wait_cdf`.

    Returns:
        An `Estimate` of each measure, in NumPy arrays of the shapes that `Simulation` lists.

    Raises:
        ValueError: If the queue is a batch, has no arrivals or has fractional servers, or the run
            is too large.

    Examples:
        >>> queue = nppq.PriorityQueue([1.0, 2.0], 1.0, 5)
        >>> estimate = nppq.simulate(queue, calls=5000).prob_wait
        >>> print(estimate.low < queue.prob_wait() < estimate.high)
        True
    """
    if queue.batch_shape != ():
        raise ValueError(f"queue must be a single queue, got batch shape {queue.batch_shape}")
    servers, rate = float(queue.servers), float(queue.arrival_rates.sum())
    if servers < 1 or not servers.is_integer():
        raise ValueError(f"servers must be a whole number of at least 1 to simulate, got {servers}")
    if rate == 0:
        raise ValueError("arrival_rates are all zero, so there is nothing to simulate")
    calls, n_max = checks.whole_number("calls", calls, 1), checks.whole_number("n_max", n_max)
    sizes = _engine.room_for(calls), _engine.slots_for(servers), n_max
    time = checks.checked("within", within, checks.TIME)
    with _engine.on_the_host():
        keys = _engine.replication_keys(seed, replications)
        checks.check_result_size((replications, n_max + 1), n_max=n_max)
        tallies = _engine.replicate(_run, keys, (queue, np.float64(calls / rate), time), sizes)
    estimates = {name: ratio_estimate(*pair) for name, pair in tallies.items()}
    simulation = Simulation._make(estimates.get(name) for name in Simulation._fields)
    vars(simulation).update(estimates)
    return simulation
