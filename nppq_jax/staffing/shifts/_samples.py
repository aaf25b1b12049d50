"""What is known of each interval's ratio to the targets, and what follows for other covers.

The ratio falls as the cover grows, and nothing else may be assumed: it is not convex where some
scenario is overloaded. So a cover between two known ones uses at least what the larger one does.
"""

from typing import NamedTuple

import numpy as np

from ...model import model_for
from ._table_targets import TableTargets

_SEEDS = np.append(np.linspace(0, 2.5, 13), [3, 4, 6])  # in spreads above the least cover
_NEAR = np.arange(-3, 5)[:, None]
_QUARTERS = np.array([[0.25], [0.5], [0.75]])
_STRIDE = 2**42  # above any cover, so that an interval and a cover make one key


class Options(NamedTuple):
    """What a programme may choose from: with at least `cover`, `interval` uses `used`."""

    interval: np.ndarray
    cover: np.ndarray
    used: np.ndarray  # [option, target]


class Samples:
    def __init__(self, targets: TableTargets, least: np.ndarray) -> None:
        self.targets, self.least = targets, least.astype(np.int64)
        self._intervals, self._counted = np.arange(len(least)), targets.weights.any(axis=1)
        self._keys = np.zeros(0, np.int64)  # sorted
        self._used = np.zeros((0, len(targets.targets)))
        load = targets.queues.load / (1 - targets.shrinkage)
        sigma = getattr(targets.queues.scenarios, "sigma", 0.0)
        spread = np.sqrt(load) + sigma * load  # the scale on which waits respond
        self.learn(least + np.ceil(_SEEDS[:, None] * spread))
        if not model_for(targets.queues).serves_all:  # the least may then lie far below the load
            self.learn(np.ceil(load + (_SEEDS[:, None] - 1.5) * 2 * spread))

    def _key(self, cover: np.ndarray) -> np.ndarray:
        cover = np.where(self._counted, np.maximum(cover, self.least), self.least)
        return self._intervals * _STRIDE + cover.astype(np.int64)

    def learn(self, covers: np.ndarray) -> bool:
        """Evaluate the exact model at whole covers `[..., interval]`. Say whether any was new."""
        new = np.unique(self._key(covers))
        new = new[~np.isin(new, self._keys, assume_unique=True)]
        if new.size:
            places = np.searchsorted(self._keys, new)
            used = self.targets.ratios(*np.divmod(new, _STRIDE))
            self._keys = np.insert(self._keys, places, new)
            self._used = np.insert(self._used, places, used, axis=0)
        return bool(new.size)

    def refine(self, cover: np.ndarray) -> bool:
        """Learn the covers next to this one, and some across the gap above it."""
        key = self._key(cover)
        above = np.append(self._keys, np.iinfo(np.int64).max)[np.searchsorted(self._keys, key + 1)]
        last = above // _STRIDE > self._intervals
        gap = np.where(last, 2 * (cover - self.least), above - key)
        return self.learn(np.vstack([cover + _NEAR, cover + np.floor(_QUARTERS * gap)]))

    def ratios(self, cover: np.ndarray) -> np.ndarray:
        """The exact ratios, `[interval, target]`, at a whole cover. An unknown one fails."""
        self.learn(cover)
        used = self._used[np.searchsorted(self._keys, self._key(cover))]
        return np.where(np.isnan(used), np.inf, used)

    def options(self, *, hopeful: bool) -> Options:
        """The known covers, and one more that uses nothing.

        If `hopeful`, each is credited to the smallest cover that might do as well. No plan then
        does better than the options say, which is what makes a programme's optimum a bound.
        """
        interval, cover = np.divmod(self._keys, _STRIDE)
        first, last = np.diff(interval, prepend=-1) > 0, np.diff(interval, append=-1) != 0
        beyond = cover[last] + 1
        used = np.where(np.isnan(self._used), np.inf, self._used)
        if hopeful:
            # An unknown ratio may be as low as the next known one of its interval.
            known = ~np.isnan(self._used).any(axis=1)
            places = np.flatnonzero(known | last)
            following = places[places.searchsorted(range(len(used)))]
            used = np.where(known[:, None], used, 0.0)[following]
            cover = np.where(first, cover, np.roll(cover, 1) + 1)
        return Options(
            np.append(interval, self._intervals),
            np.append(cover, beyond),
            np.vstack([used, np.zeros_like(self.targets.weights)]),
        )
