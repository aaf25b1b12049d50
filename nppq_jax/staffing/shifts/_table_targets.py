"""Targets over a whole table: the exact model that a plan is judged by."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model import Parameters, model_for
from ...simulation._variation import log_spread
from .._correction import Correction
from .._each_interval import left_of, ratios_of
from .._targets import Target, own_arrivals, stake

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
    queues: Parameters
    targets: tuple[Target, ...]
    shrinkage: np.ndarray  # [interval]
    forecast_error: float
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
        """`[pair, target]`: what each interval, at that cover, uses of the whole table's target."""
        smooth = not model_for(self.queues).unavoidable_load(self.queues).any()
        factors, shares = scenarios(self.forecast_error, smooth)
        servers, parts = left_of(rostered, self.shrinkage[interval]), []
        pieces = -(-len(interval) * len(factors) // _ROWS_AT_ONCE)
        for pairs in np.array_split(np.arange(len(interval)), pieces):
            each = pairs.repeat(len(factors))
            queues, scale = self.queues[interval[each]], np.tile(factors, len(pairs))[:, None]
            queues = replace(queues, arrival_rates=queues.arrival_rates * scale)
            used = ratios_of(queues, servers[each], self.targets)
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
