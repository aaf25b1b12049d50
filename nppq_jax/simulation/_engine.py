"""The simulator: Poisson calls, and the rule that decides when each is served."""

from math import ceil, sqrt
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Key, PRNGKeyArray

from .. import _checks as checks

# A replication keeps about 150 bytes a call, and takes some microseconds for each.
MAX_CALLS = 20_000_000
MAX_SERVERS = 100_000
MAX_REPLICATIONS = 100_000
_CALLS_AT_ONCE = 4_000_000

Keys = Key[Array, " replication"]


class Calls(NamedTuple):
    """In order of arrival. Unused places at the end arrive at infinity."""

    time: Float[Array, " call"]
    priority: Int[Array, " call"]
    service: Float[Array, " call"]
    deadline: Float[Array, " call"] | None = None  # when the caller gives up, if not yet served


class Schedule(NamedTuple):
    """Each level holds from its start to the next one's. The last holds for ever."""

    start: Float[Array, " interval"]
    level: Float[Array, " interval"]


def room_for(expected: float) -> int:
    """Places enough for a Poisson number of calls, but for a chance of about 1e-15."""
    if expected > MAX_CALLS:
        raise ValueError(
            f"a replication would have {expected:,.0f} calls, and the limit is {MAX_CALLS:,}"
        )
    return ceil(expected + 8 * sqrt(expected)) + 32


def slots_for(most_servers: float) -> int:
    if most_servers > MAX_SERVERS:
        raise ValueError(
            f"servers must be at most {MAX_SERVERS:,} to simulate, got {most_servers:,}"
        )
    return max(ceil(most_servers), 1)


def replication_keys(seed: int, replications: int) -> Keys:
    if checks.whole_number("replications", replications, 1) > MAX_REPLICATIONS:
        raise ValueError(f"replications must be at most {MAX_REPLICATIONS:,}, got {replications:,}")
    return jax.random.split(jax.random.key(checks.whole_number("seed", seed) % 2**63), replications)


def replications_at_once(room: int) -> int:
    return max(1, _CALLS_AT_ONCE // room)


def poisson_calls(
    key: PRNGKeyArray,
    start: Float[Array, " interval"],
    length: Float[Array, " interval"],
    expected: Float[Array, "interval K"],
    handle_time: Float[Array, " interval"],
    room: int,
) -> Calls:
    """Calls at a rate that is constant within each interval, with exponential service times."""
    gap_key, class_key, service_key = jax.random.split(key, 3)
    volume = expected.sum(axis=1)
    passed = jnp.cumsum(volume)
    clock = jnp.cumsum(jax.random.exponential(gap_key, (room,)))  # at unit rate
    row = jnp.minimum(jnp.searchsorted(passed, clock, side="right"), len(start) - 1)
    time = start[row] + length[row] * (1 - (passed[row] - clock) / volume[row])
    draw = jax.random.uniform(class_key, (room,)) * volume[row]
    return Calls(
        jnp.where(clock < passed[-1], time, jnp.inf),
        jnp.sum(draw[:, None] >= jnp.cumsum(expected, axis=1)[row, :-1], axis=1),
        handle_time[row] * jax.random.exponential(service_key, (room,)),
    )


def with_deadlines(key: PRNGKeyArray, calls: Calls, start: Array, rates: Array | None) -> Calls:
    """Exponential patience, at `rates[interval, class]`."""
    if rates is None:
        return calls
    row = jnp.searchsorted(start, calls.time, side="right") - 1
    patience = jax.random.exponential(jax.random.fold_in(key, 7), calls.time.shape)
    rate = rates[row, jnp.minimum(calls.priority, rates.shape[1] - 1)]
    return calls._replace(deadline=calls.time + patience / rate)


def service_starts(
    calls: Calls, schedule: Schedule, classes: int, slots: int
) -> Float[Array, " call"]:
    """When each call's service starts; infinity if it never does.

    A service starts only while fewer servers are busy than the current level, and is never
    interrupted. The most urgent waiting class goes first, and each class keeps its own order.
    """
    count = len(calls.time)
    arrival, service = jnp.append(calls.time, jnp.inf), jnp.append(calls.service, 0.0)
    # following[i, k] is the first call of class k from i on, or `count` if there is none.
    own = calls.priority[:, None] == jnp.arange(classes, dtype=calls.priority.dtype)[None]
    following = lax.cummin(jnp.where(own, jnp.arange(count)[:, None], count), reverse=True)
    following = jnp.pad(following, [(0, 2), (0, 0)], constant_values=count)
    level_ends = jnp.append(schedule.start[1:], jnp.inf)

    def event(state: tuple, _: None) -> tuple[tuple, tuple[Array, Array]]:
        """Start one service, or move on to the next completion or change of level."""
        now, row, heads, ends = state
        now = jnp.maximum(now, arrival[heads].min())
        busy = ends > now
        current = now < level_ends[row]
        starts = current & (busy.sum(dtype=float) < schedule.level[row])
        k = jnp.argmax(arrival[heads] <= now)
        call = jnp.where(starts, heads[k], count)
        heads = jnp.where(starts & (jnp.arange(classes) == k), following[call + 1, k], heads)
        # One who has given up is passed over, which takes no time.
        served = starts if calls.deadline is None else starts & (now <= calls.deadline[call])
        freed = jnp.minimum(jnp.where(busy, ends, jnp.inf).min(), level_ends[row])
        ends = jnp.where(served & (jnp.arange(slots) == ends.argmin()), now + service[call], ends)
        row = jnp.where(current, row, jnp.minimum(row + 1, len(level_ends) - 1))
        return (jnp.where(current & ~starts, freed, now), row, heads, ends), (
            jnp.where(served, call, count),
            now,
        )

    start = jnp.array(-jnp.inf), jnp.array(0), following[0], jnp.full(slots, -jnp.inf)
    # A call costs at most a start and a completion, and a level a wait for it and a step into it.
    _, (call, time) = lax.scan(event, start, length=2 * (count + len(level_ends)))
    return jnp.full(count, jnp.inf).at[call].set(time, mode="drop")


def queue_lengths(calls: Calls, starts: Array, classes: int) -> Int[Array, "call K"]:
    """How many of each class each arrival finds waiting."""
    first = jnp.arange(len(starts)) + 1
    last = jnp.maximum(jnp.searchsorted(calls.time, starts).astype(int), first)
    change = jnp.zeros((len(starts) + 1, classes), int)
    change = change.at[first, calls.priority].add(1).at[last, calls.priority].add(-1)
    return jnp.cumsum(change, axis=0)[:-1]
