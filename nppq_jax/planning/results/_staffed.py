"""A table with its servers, and what the exact model says of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model import Parameters
from ...simulation._estimate import Estimate
from ...simulation._tallies import Tallies
from ...staffing._each_interval import IntervalMeasures, measures_of, queues_with
from ...tables import Demand
from ..inputs._inputs import Inputs

# Waits respond to the load on the scale of its square root, the usual margin of spare servers.
_NOTICEABLE = 0.25
_OUTLASTING = 0.03  # of a class's arrivals


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    counted = weights > 0
    return float(np.average(values[counted], weights=weights[counted])) if counted.any() else np.nan


@dataclass(frozen=True)
class StaffedTable:
    inputs: Inputs
    servers: np.ndarray
    rostered: np.ndarray | None
    queues: Parameters
    converged: bool
    measures: IntervalMeasures

    @classmethod
    def of(
        cls, inputs: Inputs, servers: np.ndarray, rostered: Any, at_forecast: bool = False
    ) -> "StaffedTable":
        table = inputs.intervals if at_forecast else inputs.uncertain
        queues, converged = queues_with(table, inputs.carry_over, servers)
        measures = measures_of(queues, servers, inputs.level)
        return cls(inputs, servers, rostered, queues, converged, measures)

    @property
    def demand(self) -> Demand:
        return self.inputs.demand

    @property
    def within(self) -> np.ndarray:
        return self.inputs.within

    @property
    def timed(self) -> list[int]:
        """The classes that have a service level."""
        return np.flatnonzero(~np.isnan(self.within)).tolist()

    @property
    def counted(self) -> np.ndarray:
        """`[interval, K]`: the arrivals that the service level is over."""
        return self.demand.arrivals * np.nan_to_num(self.measures.counted, nan=1.0)

    def simulated_level(self, runs: Tallies) -> Estimate:
        return runs.service_level(self.inputs.abandoned_calls)

    @property
    def day(self) -> np.ndarray:
        """From 0, for each interval."""
        days = self.demand.clock.astype("datetime64[D]").astype(int)
        return days - days.min()

    @property
    def weeks(self) -> float:
        """A weekend at the end counts, and a table of fewer than five days is of working days."""
        days = self.day.max() + 1
        if self.inputs.period is not None and self.inputs.period >= 5 * 86_400:
            days = self.inputs.period / 86_400
        elif self.demand.seconds[-1] + self.demand.interval <= 86_400:
            days = 1
        return days / 5 if days < 5 else np.ceil(days / 7) if days % 7 >= 5 else days / 7

    @property
    def hour(self) -> np.ndarray:
        """Of the day, for each interval."""
        return self.demand.clock.astype("datetime64[h]").astype(int) % 24

    @property
    def idle(self) -> np.ndarray:
        return self.demand.arrivals.sum(axis=1) == 0

    @property
    def overloaded(self) -> np.ndarray:
        return self.measures.overloaded.any(axis=1)

    @property
    def unknown(self) -> np.ndarray:
        """The intervals with a figure that is past the model's reach."""
        return np.isnan(np.column_stack(self.measures)).any(axis=1)

    @property
    def outlasting(self) -> list[int]:
        """The classes whose service level depends much on what follows their own interval.

        A wait counts only up to the class's time, and its length is its chance of passing the end.
        """
        length, arrivals = self.demand.interval, self.demand.arrivals
        waits = np.minimum(np.fmin(self.measures.mean_wait, self.within) / length, 1)
        shares = {k: weighted_mean(waits[:, k], arrivals[:, k]) for k in self.timed}
        least = np.where(self.within > length, 0.0, _OUTLASTING)
        return [k for k, x in shares.items() if x > least[k]] if len(arrivals) > 1 else []

    def hours(self, people: np.ndarray | None = None) -> float:
        people = self.servers if people is None else people
        return float(np.sum(people)) * self.demand.interval / 3600

    @property
    def ignored_carry_over(self) -> np.ndarray:
        """The erlangs by which `--carry-over` would move each interval that it moves noticeably."""
        table = self.inputs.intervals
        change = np.abs(table.loads(carry_over=True) - table.loads()).sum(axis=1)
        much = change > np.maximum(_NOTICEABLE * np.sqrt(table.loads().sum(axis=1)), 0.5)
        # A few such intervals, as at each day's opening, do not change the answer.
        matters = not self.inputs.carry_over and much.sum() > 0.1 * (~self.idle).sum()
        return change[much & matters]
