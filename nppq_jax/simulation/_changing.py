"""Simulate a table whose demand and servers change, or replay real calls against it."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .. import _checks as checks
from .._checks import Numbers, one_or_each
from ..model import Intervals
from . import _engine
from ._engine import Calls, Keys
from ._estimate import Estimate, ratio_estimate

_WARM_UP = 10  # handle times of the first interval's demand, before the table starts
_CALLS_IN_ALL = 2_000_000  # sets the number of replications, unless the caller does
_MAX_TALLIES = 2**27


class _Pair(NamedTuple):
    arrivals: np.ndarray
    in_time: np.ndarray


class IntervalRuns(_Pair):
    """Counts by `[replication, interval, K]`, where a call belongs to the interval it came in.

    Attributes:
        arrivals: The calls that came.
        in_time: Those whose service started within their class's time.
        abandoned: Those who gave up. It is not one of the tuple's two items.
    """

    abandoned: np.ndarray

    def service_level(self, groups: Numbers | None = None) -> Estimate:
        """The share of calls answered in time, pooled over the replications.

        Args:
            groups: `[interval]`, each interval's group as a number from 0, to pool them.

        Returns:
            An `Estimate` of shape `[interval, K]`, or `[group, K]`. It is NaN where no call came.

        Examples:
            >>> import numpy as np
            >>> runs = nppq.IntervalRuns(np.array([[[10], [30]]]), np.array([[[9], [15]]]))
            >>> print(runs.service_level().mean.T, runs.service_level(groups=[0, 0]).mean)
            [[0.9 0.5]] [[0.6]]
        """
        labels = None if groups is None else np.asarray(groups)
        runs = self if labels is None else self._pooled(labels, labels.max() + 1)
        return ratio_estimate(runs.in_time, runs.arrivals)

    def _pooled(self, groups: np.ndarray, count: int) -> "IntervalRuns":
        def summed(x: np.ndarray) -> np.ndarray:
            totals = np.zeros((count, len(x), x.shape[-1]))
            np.add.at(totals, groups[groups >= 0].astype(int), x.swapaxes(0, 1)[groups >= 0])
            return totals.swapaxes(0, 1)

        runs = IntervalRuns(*map(summed, self))
        vars(runs).update({name: summed(x) for name, x in vars(self).items()})
        return runs


def _runs(arrivals: np.ndarray, in_time: np.ndarray, abandoned: np.ndarray) -> IntervalRuns:
    runs = IntervalRuns(arrivals, in_time)
    runs.abandoned = abandoned
    return runs


def _tally(
    key: PRNGKeyArray,
    calls: Calls,
    starts: Array,
    servers: Array,
    within: Array,
    leaving: Array | None,
    slots: int,
) -> tuple[Array, Array, Array]:
    calls = _engine.with_deadlines(key, calls, starts, leaving)
    # A fractional level is rounded at random, so that its mean is kept.
    level = jnp.floor(servers + jax.random.uniform(key, servers.shape))
    begins = _engine.service_starts(calls, _engine.Schedule(starts, level), len(within), slots)
    row = jnp.searchsorted(starts, calls.time, side="right") - 1

    def count(which: Array) -> Array:
        return (
            jnp.zeros((len(starts), len(within))).at[row, calls.priority].add(which.astype(float))
        )

    gave_up = jnp.isinf(begins) & (calls.deadline is not None and calls.deadline < jnp.inf)
    in_time = begins - calls.time <= within[calls.priority]
    return count(calls.time < jnp.inf), count(in_time), count(gave_up)


@partial(jax.jit, static_argnames=("room", "slots"))
def _replicate(
    keys: Keys, demand: tuple, servers: Array, within: Array, room: int, slots: int
) -> tuple[Array, ...]:
    starts, lengths, expected, handle_time, leaving = demand

    def run(key: PRNGKeyArray) -> tuple[Array, ...]:
        call_key, level_key = jax.random.split(key)
        calls = _engine.poisson_calls(call_key, starts, lengths, expected, handle_time, room)
        return _tally(level_key, calls, starts, servers, within, leaving, slots)

    return jax.lax.map(run, keys, batch_size=_engine.replications_at_once(room))


def _check_staffing(
    servers: Numbers, within: Numbers, intervals: int, classes: int
) -> tuple[np.ndarray, np.ndarray]:
    levels = one_or_each(
        "servers", checks.checked("servers", servers, checks.NON_NEGATIVE), intervals
    )
    return levels, one_or_each(
        "within", checks.checked("within", within, checks.NON_NEGATIVE), classes
    )


def _played(
    table: Intervals, levels: np.ndarray, within: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, slice]:
    """The rows to play, their starts and lengths, a factor on their demand, and which count."""
    first, handle, length = table.starts[0], table.handle_time, table.length
    if (period := table.period) is not None:
        before = min(max(_WARM_UP * handle.max(), min(period, 24 * length)), 100 * period)
        rows, times = table.repeated(first - before, first + period + min(within.max(), period))
        own = int(np.searchsorted(times, first))
        ones = np.ones(len(rows))
        return rows, times, length * ones, ones, slice(own, own + len(table))
    counts, leaving = table.arrivals[0], table.abandonment_rates
    patient = np.broadcast_to(True if leaving is None else leaving[0] == 0, len(counts))
    with np.errstate(over="ignore"):
        stable = counts.any() and counts @ patient * handle[0] / length < levels[0]
    warm_up, ones = _WARM_UP * handle[0] if stable else length, np.ones(len(table))
    return (
        np.append(0, np.arange(len(table))),
        np.append(first - warm_up, table.starts),
        np.append(warm_up, length * ones),
        np.append(stable * warm_up / length, ones),
        slice(1, None),
    )


def simulate_intervals(
    arrivals: Numbers,
    handle_time: Numbers,
    interval: float,
    servers: Numbers,
    within: Numbers,
    *,
    starts: Numbers | None = None,
    seed: int = 0,
    replications: int | None = None,
    abandonment_rates: Numbers | None = None,
    cyclic: bool | float = False,
) -> IntervalRuns:
    """Run a staffed table with Poisson arrivals and exponential service.

    No service starts while the busy servers number the current level or more, and none is
    interrupted. A level holds through a gap after its interval, and the last holds until the
    queue is empty. If the first interval is stable, the run starts warmed up to it.

    Args:
        arrivals: `[interval, K]`, expected counts, most urgent class first.
        handle_time: One, or one for each interval, in the unit of `interval`.
        interval: The length of each.
        servers: One level, or one for each interval. A fraction is rounded at random.
        within: The longest wait that is in time: one, or one for each class.
        starts: The start times, if there are gaps.
        seed: The same seed gives the same result.
        replications: The number of independent runs. By default it is from 8 to 400, for about two
            million calls in all.
        abandonment_rates: As for `PriorityQueue`, with perhaps a row for each interval.
        cyclic: Whether the table repeats, so that its end is played before it, and its start
            after it. A number is the period, if a gap follows the last interval.

    Returns:
        Counts, `[replication, interval, K]`.

    Raises:
        ValueError: If an argument is out of range or has the wrong shape, or the run is too large.

    Examples:
        >>> runs = nppq.simulate_intervals([[100.0]] * 4, 180, 1800, servers=14, within=20)
        >>> print(runs.service_level(groups=[0, 0, 0, 0]).mean.round(1))
        [[0.9]]
    """
    table = Intervals.checked(arrivals, handle_time, interval, starts, abandonment_rates, cyclic)
    counts, leaving = table.arrivals, table.abandonment_rates
    levels, limits = _check_staffing(servers, within, *counts.shape)
    rows, times, lengths, share, counted = _played(table, levels, limits)
    expected = counts[rows] * share[:, None]
    demand = (
        times,
        lengths,
        expected,
        table.handle_time[rows],
        None if leaving is None else leaving[rows],
    )
    room, slots = _engine.room_for(demand[2].sum()), _engine.slots_for(levels.max())
    if replications is None:
        replications = int(np.clip(_CALLS_IN_ALL // max(room, counts.size), 8, 400))
    keys = _engine.replication_keys(seed, replications)
    if replications * counts.size > _MAX_TALLIES:
        raise ValueError(
            f"replications must be at most {_MAX_TALLIES // counts.size:,} for this table"
        )
    runs = _replicate(keys, demand, levels[rows], limits, room, slots)
    return _runs(*(np.asarray(x)[:, counted] for x in runs))


def replay(
    times: Numbers,
    priorities: Numbers,
    handle_times: Numbers,
    starts: Numbers,
    servers: Numbers,
    within: Numbers,
    *,
    seed: int = 0,
    abandonment_rates: Numbers | None = None,
) -> IntervalRuns:
    """Serve real calls by the rule of `simulate_intervals`, from an empty system, once.

    Args:
        times: `[call]`, the arrival times, from `starts[0]` on, in any order.
        priorities: `[call]`, the index of each call's class.
        handle_times: `[call]`, in the unit of `times`.
        starts: `[interval]`, rising start times.
        servers: One level, or one for each interval.
        within: `[K]`, the longest wait that is in time. Its length sets the number of classes.
        seed: It matters only for rounding fractional servers.
        abandonment_rates: As for `simulate_intervals`. Each call's patience is drawn at random.

    Returns:
        Counts, `[1, interval, K]`.

    Raises:
        ValueError: If an argument is out of range or has the wrong shape, or the run is too large.

    Examples:
        >>> nppq.replay([0, 1], [0, 0], [5, 5], starts=[0], servers=[1], within=[3]).in_time
        array([[[1.]]])
    """
    edges, limits = checks.as_floats("starts", starts), np.atleast_1d(within)
    rising = edges.ndim == 1 and edges.size > 0 and np.diff(edges, prepend=-np.inf) > 0
    checks.refuse_unless(rising, "starts", edges if edges.ndim == 1 else np.nan, "a rising list")
    levels, limits = _check_staffing(servers, limits, len(edges), len(limits))
    from_start = checks.Range(
        f"finite and at least {edges[0]}", lambda t: np.isfinite(t) & (t >= edges[0])
    )
    time = checks.checked("times", times, from_start).ravel()
    is_class = checks.Range(
        f"an index below {len(limits)}", lambda k: np.isin(k, range(len(limits)))
    )
    priority = one_or_each(
        "priorities", checks.checked("priorities", priorities, is_class), len(time)
    )
    service = checks.checked("handle_times", handle_times, checks.NON_NEGATIVE)
    service, order = (
        one_or_each("handle_times", service, len(time)),
        np.argsort(time, kind="stable"),
    )
    _engine.room_for(len(time))
    shape = np.zeros((len(edges), len(limits)))
    leaving = Intervals.checked(shape, 1.0, 1.0, None, abandonment_rates).abandonment_rates
    calls = Calls(*(jnp.asarray(x[order]) for x in (time, priority.astype(int), service)))
    (key,), slots = _engine.replication_keys(seed, 1), _engine.slots_for(levels.max())
    counts = jax.jit(_tally, static_argnums=6)(key, calls, edges, levels, limits, leaving, slots)
    return _runs(*(np.asarray(x)[None] for x in counts))
