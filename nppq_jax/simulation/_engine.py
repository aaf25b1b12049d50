"""The simulator: Poisson calls, and the rule that decides when each is served."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from math import ceil, sqrt
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Key, PRNGKeyArray

from .. import _checks as checks
from .._progress import stage
from ..batching import computing_on, share
from ..methods._loops import as_guarded_kernel, get_row, set_row
from ..model import Parameters
from ._heap import Heap

# A replication keeps about 150 bytes a call, and takes under a microsecond for each.
MAX_CALLS = 20_000_000
MAX_SERVERS = 100_000
MAX_REPLICATIONS = 100_000
_CALLS_AT_ONCE, _CALLS_IN_A_TASK = 4_000_000, 100_000

Keys = Key[Array, " replication"]


class Calls(NamedTuple):
    """In order of arrival. Unused places at the end arrive at infinity."""

    time: Float[Array, " call"]
    priority: Int[Array, " call"]
    service: Float[Array, " call"]
    deadline: Float[Array, " call"] | None = None  # when the caller abandons, if not yet served


class Outcomes(NamedTuple):
    """How each call fared."""

    priority: Int[Array, " call"]
    wait: Float[Array, " call"]  # in the queue, however that ended
    answered: Bool[Array, " call"]
    abandoned: Bool[Array, " call"]
    found_waiting: Int[Array, "call K"]

    def outwaits(self, time: Array) -> Bool[Array, " call"]:
        """Neither answered nor abandoned by then."""
        return (self.wait > time) | ~(self.answered | self.abandoned)


class Schedule(NamedTuple):
    """Each level holds from its start to the next one's. The last holds for ever."""

    start: Float[Array, " interval"]
    level: Float[Array, " interval"]


class _State(NamedTuple):
    now: Array  # some call is waiting then
    row: Array
    heads: list[Array]  # the first call of each class that has not been dealt with
    busy: Heap  # when the services in progress end
    starts: Array


@contextmanager
def on_the_host() -> Iterator[None]:
    """Each event waits for the last, so a GPU would launch kernels for one call at a time."""
    with stage("Simulating"), computing_on("cpu"), jax.disable_jit(False):
        yield


def room_for(expected: float) -> int:
    """Places enough for a Poisson number of calls, but for a chance of about 1e-15."""
    if expected > MAX_CALLS:
        raise ValueError(f"a run would have {expected:,.0f} calls, and the limit is {MAX_CALLS:,}")
    return ceil(expected + 8 * sqrt(expected)) + 32


def slots_for(most: float) -> int:
    if most > MAX_SERVERS:
        raise ValueError(f"servers must be at most {MAX_SERVERS:,} to simulate, got {most:,}")
    return max(1 << ceil(most).bit_length(), 256)  # few sizes, and so few compilations


def replication_keys(seed: int, replications: int) -> Keys:
    if checks.whole_number("replications", replications, 1) > MAX_REPLICATIONS:
        raise ValueError(f"replications must be at most {MAX_REPLICATIONS:,}, got {replications:,}")
    return jax.random.split(jax.random.key(checks.whole_number("seed", seed) % 2**63), replications)


@partial(jax.jit, static_argnums=(0, 3))
def _mapped(run: Callable[..., Any], each: Any, common: tuple, static: tuple) -> Any:
    return lax.map(lambda own: run(own, *common, *static), each)


def replicate(run: Callable[..., Any], each: Any, common: tuple, static: tuple) -> Any:
    """`run(row of each, *common, *static)` on every core, in NumPy. `static[0]` is the room."""
    count, found = len(jax.tree.leaves(each)[0]), {}
    size = min(count, max(_CALLS_IN_A_TASK // static[0], 1))
    common = jax.device_get(common)  # an array that lies on a GPU would take the run there

    def task(first: int) -> None:
        rows = (first + np.arange(size)) % count
        own = jax.tree.map(itemgetter(rows), each)
        found[first] = jax.device_get(_mapped(run, own, common, static))

    task(0)  # alone, so that it compiles once
    rest = list(range(size, count, size))
    if static[0] > _CALLS_AT_ONCE:  # one at a time, for the memory's sake
        for first in rest:
            task(first)
    elif rest:
        share(task, rest)
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *map(found.get, sorted(found)))


def poisson_calls(
    key: PRNGKeyArray,
    start: Float[Array, " interval"],
    length: Float[Array, " interval"],
    expected: Float[Array, "interval K"],
    handle_time: Float[Array, "interval classes_or_1"],
    room: int,
    log_spread: Array | None = None,
) -> Calls:
    """Calls at a rate that is constant within each interval.

    Service is exponential, but lognormal where `log_spread[interval, class]` is a number.
    """
    gap_key, class_key, service_key = jax.random.split(key, 3)
    volume = expected.sum(axis=1)
    passed = jnp.cumsum(volume)
    clock = jnp.cumsum(jax.random.exponential(gap_key, (room,)))  # at unit rate
    row = jnp.minimum(jnp.searchsorted(passed, clock, side="right"), len(start) - 1)
    time = start[row] + length[row] * (1 - (passed[row] - clock) / volume[row])
    draw = jax.random.uniform(class_key, (room,)) * volume[row]
    priority = jnp.sum(draw[:, None] >= jnp.cumsum(expected, axis=1)[row, :-1], axis=1)
    service = jax.random.exponential(service_key, (room,))
    if log_spread is not None:
        sigma = _own(log_spread, row, priority)
        lognormal = jnp.exp(sigma * (jax.random.normal(service_key, (room,)) - sigma / 2))
        service = jnp.where(jnp.isnan(sigma), service, lognormal)
    time = jnp.where(clock < passed[-1], time, jnp.inf)
    return Calls(time, priority, _own(handle_time, row, priority) * service)


def _own(table: Array, row: Array, priority: Array) -> Array:
    """Each call's entry in a table that has a column for each class, or one for all."""
    return table[row, jnp.minimum(priority, table.shape[1] - 1)]


def serve(
    key: PRNGKeyArray,
    calls: Calls,
    schedule: Schedule,
    parameters: Parameters,
    slots: int,
    until: Array | float,
) -> Outcomes:
    """`parameters` has a row for each of the schedule's. The calls have their own handle times."""
    parameters.require(["abandonment_rates", "reserve", "relative_service_rates"], "the simulator")
    if (rates := parameters.abandonment_rates) is not None:
        row = jnp.searchsorted(schedule.start, calls.time, side="right") - 1
        patience = jax.random.exponential(jax.random.fold_in(key, 7), calls.time.shape)
        calls = calls._replace(deadline=calls.time + patience / _own(rates, row, calls.priority))
    starts = service_starts(calls, schedule, parameters.classes, slots, parameters.reserve)
    return outcomes(calls, starts, parameters.classes, until)


def service_starts(
    calls: Calls, schedule: Schedule, classes: int, slots: int, reserve: Array | None = None
) -> Float[Array, " call"]:
    """When each call's service starts; infinity if it never does.

    A service starts only while fewer servers are busy than the current level, and is never
    interrupted. The most urgent waiting class goes first, and each class keeps its own order.
    A class's `reserve[interval, class]` is taken off the level.
    """
    count = len(calls.time)
    arrival, service = jnp.append(calls.time, jnp.inf), jnp.append(calls.service, 0.0)
    deadline = None if calls.deadline is None else jnp.append(calls.deadline, jnp.inf)
    level_ends = jnp.append(schedule.start[1:], jnp.inf)

    def first_of(k: Array | int, i: Array) -> Array:
        """The first call of class `k` from `i` on, or `count`."""
        return lax.while_loop(
            lambda i: (i < count) & (get_row(priority, i) != k), lambda i: i + 1, i
        )

    def event(state: _State) -> _State:
        """Start one service, or move on to the next completion or change of level."""
        now, row, heads, busy, starts = state
        row = lax.while_loop(lambda row: get_row(level_ends, row) <= now, lambda row: row + 1, row)
        busy = lax.while_loop(lambda heap: heap.least <= now, Heap.pop, busy)
        call, level, later = heads[-1], get_row(schedule.level, row), get_row(level_ends, row)
        for head in heads[-2::-1]:
            call = jnp.where(get_row(arrival, head) <= now, head, call)
        if reserve is not None:  # a more urgent call may come, and start, while this one waits
            level -= get_row(reserve.ravel(), row * classes + get_row(priority, call))
            for time in (get_row(arrival, head) for head in heads[:-1]):
                later = jnp.where(time > now, jnp.minimum(later, time), later)
        free = busy.size.astype(float) < level
        after = first_of(get_row(priority, call), jnp.where(free, call + 1, call))
        heads = [jnp.where(head == call, after, head) for head in heads]
        # One who has abandoned is passed over, which takes no time.
        served = free if deadline is None else free & (now <= get_row(deadline, call))
        starts = set_row(starts, call, jnp.where(served, now, jnp.inf))
        then = jnp.where(free, now, jnp.minimum(busy.least, later))
        busy = busy.push(jnp.where(served, now + get_row(service, call), jnp.inf))
        return _State(jnp.maximum(then, earliest(heads)), row, heads, busy, starts)

    def earliest(heads: list[Array]) -> Array:
        return reduce(jnp.minimum, (get_row(arrival, head) for head in heads))

    def run() -> Array:
        heads = [first_of(k, zero) for k in range(classes)]
        start = _State(earliest(heads), zero, heads, idle, unserved)
        return lax.while_loop(lambda state: state.now < jnp.inf, event, start).starts

    priority, zero = jnp.append(calls.priority, 0), jnp.array(0)
    idle, unserved = lax.optimization_barrier((Heap.empty(slots), jnp.full(count + 1, jnp.inf)))
    return as_guarded_kernel(run)[:count]


def outcomes(calls: Calls, starts: Array, classes: int, until: Array | float) -> Outcomes:
    """One who is neither served nor abandons is taken to wait `until` then."""
    leaves = starts if calls.deadline is None else jnp.minimum(starts, calls.deadline)
    ends = jnp.where(leaves < jnp.inf, leaves, jnp.maximum(until, calls.time))
    found = _queue_lengths(calls, leaves, classes)
    return Outcomes(calls.priority, ends - calls.time, starts < jnp.inf, leaves < starts, found)


def _queue_lengths(calls: Calls, starts: Array, classes: int) -> Int[Array, "call K"]:
    """How many of each class each arrival finds waiting."""
    first = jnp.arange(len(starts)) + 1
    last = jnp.maximum(jnp.searchsorted(calls.time, starts).astype(int), first)
    change = jnp.zeros((len(starts) + 1, classes), int)
    change = change.at[first, calls.priority].add(1).at[last, calls.priority].add(-1)
    return jnp.cumsum(change, axis=0)[:-1]
