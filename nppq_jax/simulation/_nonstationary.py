"""Simulate a table whose demand and servers change, or replay real calls against it."""

from collections.abc import Callable
from functools import partial
from math import ceil, log2

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, PRNGKeyArray

from .. import _checks as checks
from .._checks import Numbers, for_each
from ..model import Intervals, Parameters, log_spread
from . import _engine
from ._engine import Calls, Outcomes
from ._tallies import IntervalRuns, Tallies, tally
from ._variation import VaryingTable

_CALLS_IN_ALL = 2_000_000  # sets the number of replications, unless the caller does
_MAX_TALLIES = 2**27

# A pytree that gives further figures to be summed, `[call, figure]`.
Measure = Callable[[Outcomes], Array]
NOTHING_MORE = Partial(lambda calls: jnp.zeros((len(calls.wait), 0)))


@partial(jax.jit, static_argnames="slots")
def _served(
    key: PRNGKeyArray,
    calls: Calls,
    starts: Array,
    servers: Array,
    within: Array,
    parameters: Parameters,
    measure: Measure,
    slots: int,
) -> Tallies:
    # A fractional level is rounded at random, so that its mean is kept.
    schedule = _engine.Schedule(starts, jnp.floor(servers + jax.random.uniform(key, servers.shape)))
    fared = _engine.serve(key, calls, schedule, parameters, slots, until=starts[-1])
    row = jnp.searchsorted(starts, calls.time, side="right") - 1
    row = jnp.where(calls.time < jnp.inf, row, -1)
    return tally(fared, row, len(starts), within, measure(fared))


def _run(each: tuple, demand: tuple, staffing: tuple, room: int, slots: int) -> Tallies:
    (key, factor), (starts, lengths, expected, handle_time, spread) = each, demand
    call_key, level_key = jax.random.split(key)
    expected *= factor[:, None]
    calls = _engine.poisson_calls(call_key, starts, lengths, expected, handle_time, room, spread)
    return _served(level_key, calls, starts, *staffing, slots)


@_engine.on_the_host()
def play(
    varying: VaryingTable,
    servers: Numbers,
    within: Numbers,
    seed: int,
    replications: int | None,
    measure: Measure = NOTHING_MORE,
) -> Tallies:
    counts = varying.table.arrivals
    levels = for_each("servers", servers, len(counts))
    limits = for_each("within", within, counts.shape[1])
    rows, times, lengths, share, counted = varying.played(levels[0], limits.max())
    expected = counts[rows] * share[:, None]
    room, slots = _engine.room_for(expected.sum()), _engine.slots_for(levels.max())
    if replications is None:
        least = 64 if varying.varies and room < _CALLS_IN_ALL // 4 else 8
        replications = int(np.clip(_CALLS_IN_ALL // max(room, counts.size), least, 400))
    keys = _engine.replication_keys(seed, replications)
    if replications > (most := _MAX_TALLIES // counts.size):
        raise ValueError(f"replications must be at most {most:,} for this table")
    factors = np.ones((replications, 1))
    if varying.varies:
        factors = varying.factors(rows, replications, seed)
        busiest = _engine.room_for((factors @ expected.sum(axis=1)).max())
        room = ceil(2 ** (ceil(4 * log2(busiest)) / 4))  # so that other seeds need not compile
    spread = None if varying.handle_time_cv is None else log_spread(varying.handle_time_cv[rows])
    demand = times, lengths, expected, varying.handle_time[rows], spread
    staffing = levels[rows], limits, varying.table.parameters[rows], measure
    tallies = _engine.replicate(_run, (keys, factors), (demand, staffing), (room, slots))
    return Tallies(*(x[:, counted] for x in tallies))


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
    days: Numbers = 0,
    day_cv: Numbers = 0.0,
    interval_cv: Numbers = 0.0,
    handle_time_cv: Numbers | None = None,
    reserve: Numbers | None = None,
) -> IntervalRuns:
    """Run a staffed table, by default with Poisson arrivals and exponential service.

    No service starts while the busy servers number the current level or more, and none is
    interrupted. A level holds through a gap after its interval, and the last holds until the
    queue is empty. If the first interval is stable, the run starts warmed up to it.

    Args:
        arrivals: `[interval, K]`, expected counts, most urgent class first.
        handle_time: One, one for each interval, or `[interval, K]`, in the unit of `interval`.
        interval: The length of each.
        servers: One level, or one for each interval. A fraction is rounded at random.
        within: The longest wait that is in time: one, or one for each class.
        starts: The start times, if there are gaps.
        seed: The same seed gives the same result.
        replications: The number of independent runs. By default it is from 8 to 400, for about two
            million calls in all.
        abandonment_rates: One over the mean patience: one number, `[K]` or `[interval, K]`.
        cyclic: Whether the table repeats, so that its end is played before it, and its start
            after it. A number is the period, if a gap follows the last interval.
        days: A number for each interval, which says what day it is in. By default all are one day.
        day_cv: The coefficient of variation of a lognormal factor on each day's arrivals. Like the
            next two, it is one number or one for each interval.
        interval_cv: That of a further factor on each interval's.
        handle_time_cv: If it is given, handle times are lognormal with this spread.
        reserve: `[K]` or `[interval, K]`: a class starts service only while more than so many
            servers are free. They are whole, start at 0 and never fall. One number is for every
            class but the first.

    Returns:
        Counts, `[replication, interval, K]`.

    Raises:
        ValueError: If an argument is out of range or has the wrong shape, or the run is too large.

    Examples:
        >>> runs = nppq.simulate_intervals([[100.0]] * 4, 180, 1800, servers=14, within=20)
        >>> print(runs.service_level(groups=[0, 0, 0, 0]).mean.round(1))
        [[0.9]]
    """
    checks.require_concrete("simulate_intervals", locals())
    by_class, handle_time = None, checks.as_floats("handle_time", handle_time)
    if handle_time.ndim == 2:
        by_class, counts = handle_time, checks.checked("arrivals", arrivals, checks.NON_NEGATIVE)
        if by_class.shape != counts.shape:
            raise ValueError(f"handle_time must have shape {counts.shape}, got {by_class.shape}")
        checks.checked("handle_time", by_class[counts > 0], checks.POSITIVE)
        work = (counts * np.where(counts > 0, by_class, 0.0)).sum(axis=1)
        handle_time = work / np.where(counts.any(axis=1), counts.sum(axis=1), 1.0)
    optional = {"abandonment_rates": abandonment_rates, "reserve": reserve}
    table = Intervals.checked(arrivals, handle_time, interval, starts, cyclic, **optional)
    varying = VaryingTable.checked(table, by_class, days, day_cv, interval_cv, handle_time_cv)
    return play(varying, servers, within, seed, replications).public()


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
    reserve: Numbers | None = None,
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
        abandonment_rates: One over the mean patience: one number, `[K]` or `[interval, K]`. Each
            call's patience is drawn at random.
        reserve: `[K]` or `[interval, K]`: a class starts service only while more than so many
            servers are free. They are whole, start at 0 and never fall. One number is for every
            class but the first.

    Returns:
        Counts, `[1, interval, K]`.

    Raises:
        ValueError: If an argument is out of range or has the wrong shape, or the run is too large.

    Examples:
        >>> nppq.replay([0, 1], [0, 0], [5, 5], starts=[0], servers=[1], within=[3]).in_time
        array([[[1.]]])
    """
    checks.require_concrete("replay", times, priorities, handle_times, starts, servers, within)
    edges, limits = checks.as_floats("starts", starts), np.atleast_1d(within)
    rising = edges.ndim == 1 and edges.size > 0 and np.diff(edges, prepend=-np.inf) > 0
    checks.refuse_unless(rising, "starts", edges if edges.ndim == 1 else np.nan, "a rising list")
    first, classes = edges[0], len(limits)
    levels, limits = for_each("servers", servers, len(edges)), for_each("within", limits, classes)
    is_late = checks.Range(f"finite and at least {first}", lambda t: np.isfinite(t) & (t >= first))
    time = checks.checked("times", times, is_late).ravel()
    is_class = checks.Range(f"an index below {classes}", lambda k: np.isin(k, range(classes)))
    priority = for_each("priorities", priorities, len(time), is_class)
    service, order = for_each("handle_times", handle_times, len(time)), time.argsort(kind="stable")
    _engine.room_for(len(time))
    optional = {"abandonment_rates": abandonment_rates, "reserve": reserve}
    table = Intervals.checked(np.zeros((len(edges), classes)), 1.0, 1.0, None, False, **optional)
    calls = Calls(*(x[order] for x in (time, priority.astype(int), service)))
    return replayed(calls, edges, levels, limits, table.parameters, seed).public()


@_engine.on_the_host()
def replayed(
    calls: Calls,
    starts: np.ndarray,
    servers: np.ndarray,
    within: np.ndarray,
    parameters: Parameters,
    seed: int,
    measure: Measure = NOTHING_MORE,
) -> Tallies:
    """The calls are in order of arrival."""
    (key,), slots = _engine.replication_keys(seed, 1), _engine.slots_for(servers.max())
    given = jax.device_get((calls, starts, servers, within, parameters))
    return Tallies(*(np.asarray(x)[None] for x in _served(key, *given, measure, slots)))
