"""Simulate a queue whose demand and servers do not change."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .. import _checks as checks
from .._pytree import tuple_with_attributes
from ..model import PriorityQueue, parameters_of
from . import _engine
from ._engine import Outcomes
from ._estimate import Estimate, ratio_estimate
from ._tallies import tally

# The share of the time left out at the start, which is empty, and at the end, where waiting
# clients meet no further arrivals.
_TRIMMED = 0.1


class _Five(NamedTuple):
    prob_wait: Estimate
    mean_wait: Estimate
    wait_cdf: Estimate
    queue_length_pmf: Estimate
    joint_pmf: Estimate | None


@tuple_with_attributes
class Simulation(_Five):
    """Estimates of the measures of `PriorityQueue` that have the same names and shapes.

    Attributes:
        prob_wait: The share of arrivals who find every server busy, a scalar.
        mean_wait: `[K]`.
        wait_cdf: `[K]`, at the time `within`.
        queue_length_pmf: `[K, n_max + 1]`.
        joint_pmf: `[n_max + 1, n_max + 1]` for two classes, and otherwise None.
        prob_abandon: `[K]`. Like the next two, it is not one of the tuple's five items.
        answered_within: `[K]`, at `within`.
        prob_delay: `[K]`.
    """

    prob_abandon: Estimate
    answered_within: Estimate
    prob_delay: Estimate


def estimands(
    fared: Outcomes, counted: Array, n_max: int, within: Array, is_held: bool = False
) -> dict[str, tuple[Array, Array]]:
    """A total and a count for each measure. Poisson arrivals see the queue's time averages."""
    lengths, weight = fared.found_waiting, counted.astype(float)
    classes, everyone = lengths.shape[1], weight.sum()
    marks = fared.wait <= within, fared.wait > 0
    waits = jnp.stack([fared.wait, *(x.astype(float) for x in marks)], axis=-1)
    each = jax.nn.one_hot(fared.priority, classes, dtype=bool)[..., None]
    figures = jnp.where(each, waits[:, None], 0.0).reshape(len(waits), -1)
    found = tally(fared, jnp.where(counted, 0, -1), 1, jnp.full(classes, within), figures)
    came, in_time, abandoned, _, totals = (x[0] for x in found)

    def histogram(*axes: Array) -> Array:
        return jnp.zeros((n_max + 1,) * len(axes)).at[axes].add(weight, mode="drop")

    return {
        "prob_wait": (totals[2], came[0]) if is_held else (totals[2::3].sum(), everyone),
        "prob_delay": (totals[2::3], came),
        "mean_wait": (totals[::3], came),
        "wait_cdf": (totals[1::3], came),
        "prob_abandon": (abandoned, came),
        "answered_within": (in_time, came),
        "queue_length_pmf": (jax.vmap(histogram)(lengths.T), everyone.reshape(1, 1)),
    } | ({"joint_pmf": (histogram(*lengths.T), everyone.reshape(1, 1))} if classes == 2 else {})


def _run(
    key: PRNGKeyArray, queue: PriorityQueue, span: Array, within: Array, *sizes: int
) -> dict[str, tuple[Array, Array]]:
    room, slots, n_max = sizes
    row, origin = parameters_of(queue)[None], jnp.zeros(1)
    expected, handle_time = span * row.arrival_rates, 1 / row.service_rates
    calls = _engine.poisson_calls(key, origin, span[None], expected, handle_time, room)
    schedule = _engine.Schedule(origin, queue.servers[None])
    fared = _engine.serve(key, calls, schedule, row, slots, until=jnp.inf)
    counted = jnp.abs(calls.time / span - 0.5) < 0.5 - _TRIMMED
    return estimands(fared, counted, n_max, within, row.reserve is not None)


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
    checks.require_own_runtime()
    checks.require_concrete("simulate", queue, within)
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
    vars(simulation).update({k: x for k, x in estimates.items() if k not in Simulation._fields})
    return simulation
