"""The load that a command works with, and a warning if `--carry-over` would change it much."""

import numpy as np

from ..staffing._offered_load import carried_load, steady_load
from ..tables import Demand
from . import _console
from . import _words as words

# Waits respond to the load on the scale of its square root, the usual margin of spare servers.
_NOTICEABLE = 0.25


def loads_of(demand: Demand, carry_over: bool) -> np.ndarray:
    steady = steady_load(demand.arrivals, demand.handle_time, demand.interval)
    carried = carried_load(
        demand.arrivals, demand.handle_time, demand.interval, starts=demand.seconds
    )
    if carry_over:
        return carried
    change = np.abs(carried - steady).sum(axis=1)
    much = change > np.maximum(_NOTICEABLE * np.sqrt(steady.sum(axis=1)), 0.5)
    # A few such intervals, as at each day's opening, do not change the answer.
    if much.sum() > 0.1 * demand.arrivals.any(axis=1).sum():
        _console.warn(
            f"work carries over between intervals: it moves the load by up to "
            f"{words.number(change.max())} erlangs, and noticeably in "
            f"{words.count(much.sum(), 'interval')}. Consider --carry-over."
        )
    return steady
