"""A demand table as work for the model, and what that assumes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model import Intervals
from ..simulation._variation import World
from ..tables import Demand
from . import _arguments as arguments
from . import _phrasing as phrase
from ._arguments import TimeByClass

# Waits respond to the load on the scale of its square root, the usual margin of spare servers.
_NOTICEABLE = 0.25
_DAY = 86_400
VARIATIONS = "day_cv", "interval_cv", "handle_time_cv"


@dataclass(frozen=True)
class Workload:
    demand: Demand
    carry_over: bool
    patience: np.ndarray  # [interval, class], mean seconds
    cyclic: bool

    @classmethod
    def checked(
        cls, demand: Demand, carry_over: bool, patience: TimeByClass, cyclic: bool
    ) -> "Workload":
        seconds = arguments.patience(patience, arguments.check_demand(demand))
        return cls(demand, carry_over, seconds, bool(cyclic))

    @property
    def period(self) -> float | None:
        """Whole days repeat as they are. Anything else is part of a day, or of whole weeks."""
        demand = self.demand
        if not self.cyclic:
            return None
        span = demand.seconds[-1] + demand.interval
        on_the_clock = np.ptp(demand._since_monday) + demand.interval
        if demand.start.dtype.is_numeric() or on_the_clock % _DAY == 0:
            return float(span)
        return float(span + -on_the_clock % (_DAY if on_the_clock < _DAY else 7 * _DAY))

    @property
    def gives_up(self) -> bool:
        return bool(np.isfinite(self.patience).any())

    @cached_property
    def intervals(self) -> Intervals:
        demand = self.demand
        return Intervals.checked(
            demand.arrivals,
            demand.handle_time,
            demand.interval,
            demand.seconds,
            1 / self.patience,
            self.period or False,
        )

    @cached_property
    def variation(self) -> dict[str, np.ndarray]:
        """Those of the columns that `fit` adds which the table has, with NaN for an empty cell."""
        names = [name for name in VARIATIONS if self.demand._has_column(name)]
        if not names:
            return {}
        return dict(zip(names, np.fmax.reduce(self.demand._figures(*names), axis=1).T, strict=True))

    def world(self, forecast_error: float = 0.0) -> World:
        """What is simulated. For a mean over days, an error in all demand is one in each day's."""
        demand, given = self.demand, self.variation
        day_cv, interval_cv = (np.nan_to_num(given.get(name, 0.0)) for name in VARIATIONS[:2])
        return World.checked(
            self.intervals,
            demand._handle_times,
            demand._since_monday // _DAY,
            np.hypot(day_cv, forecast_error * np.hypot(1, day_cv)),
            interval_cv,
            given.get("handle_time_cv"),
        )

    def facts(self) -> list[str]:
        if self.period is None:
            return []
        closed = self.intervals.gaps[-1]
        after = (
            f"is closed for {phrase.duration(closed)} after its end"
            if closed
            else "wraps from its end to its start"
        )
        return [f"The table repeats every {phrase.duration(self.period)}, and {after}."]

    def warnings(self) -> list[str]:
        """Whether `--carry-over` would change the load much."""
        if self.carry_over:
            return []
        steady = self.intervals.work()
        change = np.abs(self.intervals.work(carry_over=True).loads - steady.loads).sum(axis=1)
        much = change > np.maximum(_NOTICEABLE * np.sqrt(steady.load), 0.5)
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
            "interrupted.",
            "Callers give up after an exponential time. A service level counts those answered in "
            "time, out of all who arrived."
            if self.gives_up
            else "Nobody gives up waiting.",
            "Unfinished work is carried into the next interval, by an approximation."
            if self.carry_over
            else "Each interval is computed as if it lasted for ever: no work carries over.",
        ]
