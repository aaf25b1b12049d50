"""The load that a command works with, and a warning if `--carry-over` would change it much."""

from typing import NamedTuple

import numpy as np

from ..model._offered_load import carried_load, steady_load
from ..tables import Demand
from . import _console
from . import _words as words

# Waits respond to the load on the scale of its square root, the usual margin of spare servers.
_NOTICEABLE = 0.25


class Loads(NamedTuple):
    erlangs: np.ndarray  # [interval, class]
    carried: bool
    warning: str | None = None


def loads_of(demand: Demand, carry_over: bool) -> Loads:
    steady = steady_load(demand.arrivals, demand.handle_time, demand.interval)
    carried = carried_load(
        demand.arrivals, demand.handle_time, demand.interval, starts=demand.seconds
    )
    if carry_over:
        return Loads(carried, True)
    change = np.abs(carried - steady).sum(axis=1)
    much = change > np.maximum(_NOTICEABLE * np.sqrt(steady.sum(axis=1)), 0.5)
    # A few such intervals, as at each day's opening, do not change the answer.
    if much.sum() <= 0.1 * demand.arrivals.any(axis=1).sum():
        return Loads(steady, False)
    warning = (
        f"work carries over between intervals: it moves the load by up to "
        f"{words.number(change.max())} erlangs, and noticeably in "
        f"{words.count(much.sum(), 'interval')}. Consider --carry-over."
    )
    _console.warn(warning)
    return Loads(steady, False, warning)
