"""What a simulation counts, by replication, interval and class."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from .._checks import Numbers
from .._pytree import tuple_with_attributes
from ..model import missed_and_left_out
from ._engine import Outcomes
from ._estimate import Estimate, ratio_estimate


class Tallies(NamedTuple):
    """`[replication, group, K]`. A call belongs to the interval that it came in."""

    arrivals: Any
    in_time: Any
    abandoned: Any
    waiting: Any  # neither answered nor abandoned within the time
    measured: Any  # totals of the caller's own figures, on the last axis

    def pooled(self, groups: np.ndarray, count: int | None = None) -> "Tallies":
        """The intervals, added up by their groups. Those of group -1 are left out."""
        return Tallies(*(_pooled(x, groups, count) for x in self))

    @property
    def overall(self) -> "Tallies":
        return Tallies(*(x.sum(axis=1, keepdims=True) for x in self))

    def service_level(self, definition: str | None) -> Estimate:
        counts = lambda: self.arrivals - self.in_time, lambda: self.waiting, lambda: self.abandoned
        missed, left_out = missed_and_left_out(definition, *counts)
        return ratio_estimate(self.arrivals - left_out - missed, self.arrivals - left_out)

    def public(self) -> "IntervalRuns":
        runs = IntervalRuns(self.arrivals, self.in_time)
        runs.abandoned = self.abandoned
        runs.abandoned_early = self.arrivals - self.in_time - self.waiting
        return runs


def tally(fared: Outcomes, group: Array, count: int, within: Array, figures: Array) -> Tallies:
    """Of one replication. `figures` is `[call, figure]`, and group -1 is not counted."""

    def total(figures: Array) -> Array:
        return jax.ops.segment_sum(figures.astype(float), group, count)

    own = jax.nn.one_hot(fared.priority, len(within), dtype=bool)
    in_time = fared.answered & (fared.wait <= within[fared.priority])
    counted = in_time, fared.abandoned, fared.outwaits(within[fared.priority])
    return Tallies._make(map(total, (own, *(own & x[:, None] for x in counted), figures)))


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
        abandoned: Those who abandoned. Like the next, it is not one of the tuple's two items.
        abandoned_early: Those who abandoned within their class's time.
    """

    abandoned: np.ndarray
    abandoned_early: np.ndarray

    def service_level(self, groups: Numbers | None = None, abandoned: str = "missed") -> Estimate:
        """The share of calls answered in time, pooled over the replications.

        Args:
            groups: `[interval]`, each interval's group as a number from 0, to pool them.
            abandoned: How abandoned calls count, in the words of `ServiceLevel`.

        Returns:
            An `Estimate` of shape `[interval, K]`, or `[group, K]`. It is NaN where no call came.

        Raises:
            ValueError: If `abandoned` is unknown.

        Examples:
            >>> import numpy as np
            >>> runs = nppq.IntervalRuns(np.array([[[10], [30]]]), np.array([[[9], [15]]]))
            >>> print(runs.service_level().mean.T, runs.service_level(groups=[0, 0]).mean)
            [[0.9 0.5]] [[0.6]]
        """
        came, own = self.arrivals, vars(self)
        lost, early = (own.get(x, 0 * came) for x in ("abandoned", "abandoned_early"))
        runs = Tallies(came, self.in_time, lost, came - self.in_time - early, lost)
        runs = runs if groups is None else runs.pooled(np.asarray(groups))
        return runs.service_level(abandoned)
