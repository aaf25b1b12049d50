"""Targets over a whole table: the exact model that a plan is judged by."""

from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import jax
import numpy as np

from ...model import Work
from ...simulation._variation import log_spread
from .._correction import Correction
from .._each_interval import left_of, usage_of
from .._targets import MeanWait, Target

# Scenarios are a grid in standard deviations, not Gauss's nodes: each one has a kink where it
# becomes overloaded, and only a fine grid averages over those.
_DEVIATIONS = np.linspace(-4.5, 4.5, 121)
_ROWS_AT_ONCE = 2**18


def scenarios(forecast_error: float, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    """Lognormal factors on demand with a mean of one, and each one's share of all arrivals."""
    if forecast_error == 0:
        return np.ones(1), np.ones(1)
    deviations = _DEVIATIONS[:: 4 if smooth else 1]
    sigma = log_spread(forecast_error)
    # Weighting by arrivals shifts the normal variable by sigma.
    weights = np.exp(-(deviations**2) / 2)
    return np.exp(sigma * deviations + sigma**2 / 2), weights / weights.sum()


@dataclass(frozen=True)
class TableTargets:
    arrivals: np.ndarray  # [interval, class]
    work: Work
    targets: tuple[Target, ...]
    shrinkage: np.ndarray  # [interval]
    forecast_error: float
    correction: Correction | None = None

    @cached_property
    def weights(self) -> np.ndarray:
        """`[interval, target]`: the interval's share of the target's arrivals."""
        arrivals = self.arrivals[:, [target.priority for target in self.targets]]
        return arrivals / np.where(arrivals.any(axis=0), arrivals.sum(axis=0), 1.0)

    @cached_property
    def stakes(self) -> np.ndarray:
        """The margin that a target has at a usage of 0: in probability, or as a share of a wait."""
        return np.array([1.0 if isinstance(t, MeanWait) else t._cap for t in self.targets])

    @cached_property
    def in_force(self) -> np.ndarray:
        return self.weights.sum(axis=0) > 0

    def usage(self, interval: np.ndarray, rostered: np.ndarray) -> np.ndarray:
        """`[pair, target]`: what each interval, at that cover, uses of the whole table's target."""
        factors, shares = scenarios(self.forecast_error, not self.work.unavoidable_load.any())
        servers, parts = left_of(rostered, self.shrinkage[interval]), []
        pieces = -(-len(interval) * len(factors) // _ROWS_AT_ONCE)
        for pairs in np.array_split(np.arange(len(interval)), pieces):
            each = pairs.repeat(len(factors))
            work = jax.tree.map(itemgetter(interval[each]), self.work)
            used = usage_of(work.scaled(np.tile(factors, len(pairs))), servers[each], self.targets)
            if self.correction is not None:
                used = self.correction.applied(used, interval[each])
            parts.append(shares @ used.reshape(len(pairs), len(factors), -1))
        weights = self.weights[interval]
        return weights * np.where(
            weights > 0, np.nan_to_num(np.concatenate(parts), nan=np.inf, posinf=np.inf), 0.0
        )

    def margins(self, used: np.ndarray) -> np.ndarray:
        """By how much each target is beaten over the table; NaN if its class has no arrivals."""
        return np.where(self.in_force, self.stakes * (1 - used.sum(axis=0)), np.nan)

    def smallest_margin(self, used: np.ndarray) -> float:
        return float(self.margins(used).min(where=self.in_force, initial=np.inf))
