"""What a simulation counts, by replication, interval and class."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from .._checks import Numbers
from .._pytree import tuple_with_attributes
from ._engine import Outcomes
from ._estimate import Estimate, ratio_estimate


class Tallies(NamedTuple):
    """`[replication, group, K]`. A call belongs to the interval that it came in."""

    arrivals: Any
    in_time: Any
    abandoned: Any
    measured: Any  # totals of the caller's own figures, on the last axis

    def pooled(self, groups: np.ndarray, count: int | None = None) -> "Tallies":
        """The intervals, added up by their groups. Those of group -1 are left out."""
        return Tallies(*(_pooled(x, groups, count) for x in self))

    @property
    def overall(self) -> "Tallies":
        return Tallies(*(x.sum(axis=1, keepdims=True) for x in self))

    @property
    def service_level(self) -> Estimate:
        return ratio_estimate(self.in_time, self.arrivals)

    def public(self) -> "IntervalRuns":
        runs = IntervalRuns(self.arrivals, self.in_time)
        runs.abandoned = self.abandoned
        return runs


def tally(fared: Outcomes, group: Array, count: int, within: Array, figures: Array) -> Tallies:
    """Of one replication. `figures` is `[call, figure]`, and group -1 is not counted."""

    def total(figures: Array) -> Array:
        return jax.ops.segment_sum(figures.astype(float), group, count)

    own = jax.nn.one_hot(fared.priority, len(within), dtype=bool)
    in_time = fared.answered & (fared.wait <= within[fared.priority])
    return Tallies(
        *map(total, (own, own & in_time[:, None], own & fared.abandoned[:, None], figures))
    )


def _pooled(x: np.ndarray, groups: np.ndarray, count: int | None) -> np.ndarray:
    totals = np.zeros((count or max(int(groups.max()) + 1, 1), len(x), x.shape[-1]))
    np.add.at(totals, groups[groups >= 0].astype(int), x.swapaxes(0, 1)[groups >= 0])
    return totals.swapaxes(0, 1)


class _Pair(NamedTuple):
    arrivals: np.ndarray
    in_time: np.ndarray


@tuple_with_attributes
class IntervalRuns(_Pair):
    """Counts by `[replication, interval, K]`, where a call belongs to the interval it came in.

    Attributes:
        arrivals: The calls that came.
        in_time: Those whose service started within their class's time.
        abandoned: Those who abandoned. It is not one of the tuple's two items.
    """

    abandoned: np.ndarray

    def service_level(self, groups: Numbers | None = None) -> Estimate:
        """The share of calls answered in time, pooled over the replications.

        Args:
            groups: `[interval]`, each interval's group as a number from 0, to pool them.

        Returns:
            An `Estimate` of shape `[interval, K]`, or `[group, K]`. It is NaN where no call came.

        Examples:
            >>> import numpy as np
            >>> runs = nppq.IntervalRuns(np.array([[[10], [30]]]), np.array([[[9], [15]]]))
            >>> print(runs.service_level().mean.T, runs.service_level(groups=[0, 0]).mean)
            [[0.9 0.5]] [[0.6]]
        """
        came, in_time = (
            x if groups is None else _pooled(x, np.asarray(groups), None) for x in self
        )
        return ratio_estimate(in_time, came)
