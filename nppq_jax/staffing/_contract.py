"""Targets over a whole table: the exact model that a plan is judged by."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ._intervals import left_of, per_second
from ._rows import over_rows
from ._targets import MeanWait, Target, usage

# Scenarios are a grid in standard deviations, not Gauss's nodes: each one has a kink where it
# becomes overloaded, and only a fine grid averages over those.
_DEVIATIONS = np.linspace(-4.5, 4.5, 121)


def scenarios(forecast_error: float) -> tuple[np.ndarray, np.ndarray]:
    """Lognormal factors on demand with a mean of one, and each one's share of all arrivals."""
    if forecast_error == 0:
        return np.ones(1), np.ones(1)
    sigma = np.sqrt(np.log1p(forecast_error**2))
    # Weighting by arrivals shifts the normal variable by sigma.
    weights = np.exp(-(_DEVIATIONS**2) / 2)
    return np.exp(sigma * _DEVIATIONS + sigma**2 / 2), weights / weights.sum()


def _usage_and_slope(
    loads: Array, service_rate: Array, servers: Array, targets: tuple[Target, ...]
) -> tuple[Array, Array]:
    return jax.jvp(
        lambda c: usage(targets, loads, service_rate, c), (servers,), (jnp.ones_like(servers),)
    )


@dataclass(frozen=True)
class Contract:
    arrivals: np.ndarray  # [interval, class]
    loads: np.ndarray
    handle_time: np.ndarray
    targets: tuple[Target, ...]
    shrinkage: float
    forecast_error: float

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

    def usage_and_slope(self, rostered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each interval's usage of each target, and its derivative in `rostered`."""
        factors, shares = scenarios(self.forecast_error)
        rows = (
            np.concatenate(factors[:, None, None] * self.loads),
            np.tile(per_second(self.handle_time), len(factors)),
            np.tile(left_of(rostered, self.shrinkage), len(factors)),
        )
        used, slope = (
            np.where(
                self.weights > 0,
                np.tensordot(shares, x.reshape(len(shares), *self.weights.shape), 1),
                0,
            )
            for x in over_rows(_usage_and_slope, rows, (self.targets,))
        )
        return used, slope * (1 - self.shrinkage)

    def margins(self, used: np.ndarray) -> np.ndarray:
        """By how much each target is beaten over the table; NaN if its class has no arrivals."""
        return np.where(
            self.in_force, self.stakes * (1 - (self.weights * used).sum(axis=0)), np.nan
        )

    def smallest_margin(self, used: np.ndarray) -> float:
        return float(self.margins(used).min(where=self.in_force, initial=np.inf))
