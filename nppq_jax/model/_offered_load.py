"""The load that a table of arrivals puts on the servers, in erlangs."""

import numpy as np
from jaxtyping import ArrayLike, Float

from .. import _checks as checks


def steady_load(arrivals: np.ndarray, handle_time: np.ndarray, interval: float) -> np.ndarray:
    """Each interval as if it lasted for ever."""
    return arrivals * np.nan_to_num(handle_time)[:, None] / interval


def carried_load(
    arrivals: ArrayLike, handle_time: ArrayLike, interval: float, *, starts: ArrayLike | None = None
) -> Float[np.ndarray, "interval K"]:
    """The offered load when work carries over, averaged over each interval.

    It solves `m'(t) = rate(t) - m(t) / handle_time` exactly, from the first interval's steady
    load. Through empty intervals and gaps the load decays with the last handle time; an empty
    interval is given no load, since it needs no server. Using this load in the stationary laws
    is an approximation.

    Args:
        arrivals: `[interval, K]`, counts.
        handle_time: one, or one for each interval, in the unit of `interval`.
        interval: the length of each.
        starts: the start times, if there are gaps.

    >>> print(nppq.carried_load([[10.0], [20.0], [20.0]], handle_time=1.0, interval=1.0).round(2).T)
    [[10.   13.68 17.67]]
    """
    counts, handle, times = check_table(arrivals, handle_time, interval, starts)
    busy = counts.sum(axis=1) > 0
    last_busy = np.maximum.accumulate(np.where(busy, np.arange(len(busy)), busy.argmax()))
    handle = handle[last_busy] if busy.any() else np.ones_like(handle)
    steady = steady_load(counts, handle, interval)
    gaps = np.maximum(np.diff(times, append=times[-1]) - interval, 0.0)
    settled, kept = -np.expm1(-interval / handle), np.exp(-gaps / handle)

    at_start, load = np.empty_like(steady), steady[0]
    for i in range(len(steady)):
        at_start[i] = load
        load = (load + (steady[i] - load) * settled[i]) * kept[i]
    mean = steady + (at_start - steady) * (settled * handle / interval)[:, None]
    return mean * busy[:, None]


def check_table(
    arrivals: ArrayLike, handle_time: ArrayLike, interval: float, starts: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Arrivals, handle times and start times, with a row for each interval."""
    counts = checks.checked("arrivals", arrivals, checks.NON_NEGATIVE)
    if counts.ndim != 2 or not counts.size:
        raise ValueError(f"arrivals must have shape [interval, class], got {counts.shape}")
    checks.checked("interval", interval, checks.POSITIVE)
    handle = one_or_each("handle_time", checks.as_floats("handle_time", handle_time), len(counts))
    ok = checks.POSITIVE.holds(handle) | ~counts.any(axis=1)
    checks.refuse_unless(ok, "handle_time", handle, checks.POSITIVE.text)
    if starts is None:
        return counts, handle, interval * np.arange(float(len(counts)))
    times = one_or_each("starts", checks.as_floats("starts", starts), len(counts))
    apart = np.diff(times, prepend=-np.inf) >= interval * (1 - 1e-9)
    checks.refuse_unless(apart, "starts", times, "rising, and at least an interval apart")
    return counts, handle, times


def one_or_each(name: str, value: np.ndarray, count: int) -> np.ndarray:
    if value.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number or {count}, got shape {value.shape}")
    return np.broadcast_to(value, count)
