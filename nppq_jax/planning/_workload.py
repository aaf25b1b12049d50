"""A demand table as work for the model, and what that assumes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model import Intervals, Work
from ..tables import Demand
from . import _phrasing as phrase

# Waits respond to the load on the scale of its square root, the usual margin of spare servers.
_NOTICEABLE = 0.25


@dataclass(frozen=True)
class Workload:
    demand: Demand
    carry_over: bool

    @cached_property
    def intervals(self) -> Intervals:
        demand = self.demand
        return Intervals.checked(
            demand.arrivals, demand.handle_time, demand.interval, demand.seconds
        )

    @cached_property
    def work(self) -> Work:
        return self.intervals.work(self.carry_over)

    def warnings(self) -> list[str]:
        """Whether `--carry-over` would change the load much."""
        if self.carry_over:
            return []
        change = np.abs(self.intervals.work(carry_over=True).loads - self.work.loads).sum(axis=1)
        much = change > np.maximum(_NOTICEABLE * np.sqrt(self.work.load), 0.5)
        # A few such intervals, as at each day's opening, do not change the answer.
        if much.sum() <= 0.1 * self.demand.arrivals.any(axis=1).sum():
            return []
        return [
            f"work carries over between intervals: it moves the load by up to "
            f"{phrase.number(change.max())} erlangs, and noticeably in "
            f"{phrase.count(much.sum(), 'interval')}. Consider --carry-over."
        ]

    def assumptions(self) -> list[str]:
        return [
            "Arrivals are random and independent (Poisson), at each interval's stated rate.",
            "Handle times are exponential, with one mean for all classes in an interval.",
            "A free server takes the most urgent class first, in order of arrival. No service is "
            "interrupted, and nobody gives up waiting.",
            "Unfinished work is carried into the next interval, by an approximation."
            if self.carry_over
            else "Each interval is computed as if it lasted for ever: no work carries over.",
        ]
