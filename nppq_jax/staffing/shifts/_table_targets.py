"""Targets over a whole table: the exact model that a plan is judged by."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model import Parameters
from .._correction import Correction
from .._each_interval import left_of, ratios_of
from .._targets import Target, own_arrivals, stake


@dataclass(frozen=True)
class TableTargets:
    arrivals: np.ndarray  # [interval, class]
    queues: Parameters
    targets: tuple[Target, ...]
    shrinkage: np.ndarray  # [interval]
    correction: Correction | None = None

    @cached_property
    def weights(self) -> np.ndarray:
        """`[interval, target]`: the interval's share of the target's arrivals."""
        arrivals = own_arrivals(self.targets, self.arrivals)
        return arrivals / np.where(arrivals.any(axis=0), arrivals.sum(axis=0), 1.0)

    @cached_property
    def stakes(self) -> np.ndarray:
        return np.array(list(map(stake, self.targets)))

    @cached_property
    def in_force(self) -> np.ndarray:
        return self.weights.sum(axis=0) > 0

    def ratios(self, interval: np.ndarray, rostered: np.ndarray) -> np.ndarray:
        """`[pair, target]`: each interval's part, with so many, in the table's ratio."""
        servers, weights = left_of(rostered, self.shrinkage[interval]), self.weights[interval]
        used, counted = ratios_of(self.queues[interval], servers, self.targets)
        if self.correction is not None:
            used = used * self.correction.scale[interval]
        return weights * np.where(weights > 0, used + (1 - counted), 0.0)

    def margins(self, used: np.ndarray) -> np.ndarray:
        """By how much each target is beaten over the table; NaN if its class has no arrivals."""
        return np.where(self.in_force, self.stakes * (1 - used.sum(axis=0)), np.nan)

    def counted(self, rostered: np.ndarray) -> np.ndarray:
        """`[target]`: the share of all arrivals that each is over. `margins` are shares of all."""
        counted = ratios_of(self.queues, left_of(rostered, self.shrinkage), self.targets)[1]
        return 1 - np.sum(self.weights * (1 - counted), axis=0, where=self.weights > 0)

    def smallest_margin(self, used: np.ndarray) -> float:
        return float(self.margins(used).min(where=self.in_force, initial=np.inf))
