"""What the runs of a table counted."""

from typing import NamedTuple

import numpy as np

from .._checks import Numbers
from ._estimate import Estimate, ratio_estimate


class _Pair(NamedTuple):
    arrivals: np.ndarray
    in_time: np.ndarray


class IntervalRuns(_Pair):
    """Counts by `[replication, interval, K]`, where a call belongs to the interval it came in.

    Attributes:
        arrivals: The calls that came.
        in_time: Those whose service started within their class's time.
        abandoned: Those who gave up. It is not one of the tuple's two items.
    """

    abandoned: np.ndarray
    _measured: np.ndarray  # totals of the caller's own measures, on the last axis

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
        labels = None if groups is None else np.asarray(groups)
        runs = self if labels is None else self._pooled(labels, labels.max() + 1)
        return ratio_estimate(runs.in_time, runs.arrivals)

    def _pooled(self, groups: np.ndarray, count: int) -> "IntervalRuns":
        def summed(x: np.ndarray) -> np.ndarray:
            totals = np.zeros((count, len(x), x.shape[-1]))
            np.add.at(totals, groups[groups >= 0].astype(int), x.swapaxes(0, 1)[groups >= 0])
            return totals.swapaxes(0, 1)

        runs = IntervalRuns(*map(summed, self))
        vars(runs).update({name: summed(x) for name, x in vars(self).items()})
        return runs


def runs_of(*counts: np.ndarray) -> IntervalRuns:
    runs = IntervalRuns(*counts[:2])
    runs.abandoned, runs._measured = counts[2:]
    return runs
