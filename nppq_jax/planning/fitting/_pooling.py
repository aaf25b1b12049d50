"""A mean for each weekday, slot and class, which borrows from its like where that predicts better.

The mean is a product of factors, from coarse to fine: the class, the time of day, the weekday, and
so on down to the cell. Each factor is `(seen + prior) / (expected + prior)` over its group. The
prior that best predicts weeks that were left out is taken, or the factor is dropped.
"""

from typing import NamedTuple

import numpy as np

_PRIORS = 3.0 ** np.arange(9, -3, -1)
_MOST_FOLDS = 12
TWO_WEEKS = 13  # days, since the last may be closed


class Pooled(NamedTuple):
    mean: np.ndarray  # [weekday, slot, K]
    unseen: np.ndarray  # [day, slot, K]: the mean as it would be without that day's fold


def _groupings(slots: int, classes: int) -> list[np.ndarray]:
    day, slot, kind = np.indices((7, slots, classes))
    block, hour, weekend = slot * 8 // slots, slot * 24 // slots, day // 5
    times: list[tuple] = [(block,), (hour,), (slot,), (weekend,), (day,)]
    times += [(weekend, block), (weekend, slot), (day, block), (day, slot)]
    keys = [(kind,), *times, *((kind, *each) for each in times if classes > 1)]
    places = (np.stack(key).reshape(len(key), -1) for key in keys)
    labels = (np.unique(x, axis=1, return_inverse=True)[1].ravel() for x in places)
    return list({x.tobytes(): x for x in labels}.values())


def _folds(days: int) -> np.ndarray:
    """Weeks are left out whole. In less than two, days have to do."""
    return np.arange(days) // (7 if days >= TWO_WEEKS else 1) % _MOST_FOLDS


def pooled(totals: np.ndarray, exposure: np.ndarray, weekdays: np.ndarray) -> Pooled:
    """`totals` over `exposure`, both `[day, slot, K]`. A total should vary as a count does."""
    folds, shape = _folds(len(totals)), (7, *totals.shape[1:])

    def by_fold(x: np.ndarray) -> np.ndarray:
        """The last fold is empty, so leaving it out fits everything."""
        sums = np.zeros((folds.max() + 2, *shape))
        np.add.at(sums, (folds, weekdays), x)
        return sums.reshape(len(sums), -1)

    seen, exposed = by_fold(totals), by_fold(exposure)
    other_seen, other_exposed = ((x.sum(axis=0) - x).clip(0) for x in (seen, exposed))
    overall = (other_seen.sum(axis=1) + 1e-9) / (other_exposed.sum(axis=1) + 1e-9)
    mean = np.broadcast_to(overall[:, None], seen.shape)

    def loss(mean: np.ndarray) -> float:
        return float(np.sum(exposed * mean - seen * np.log(mean)))

    for group in _groupings(*shape[1:]):
        found, expected = (
            np.array([np.bincount(group, row) for row in x])
            for x in (other_seen, other_exposed * mean)
        )
        factors = [np.ones_like(found), *((found + a) / (expected + a) for a in _PRIORS)]
        losses = np.array([loss(mean * factor[:, group]) for factor in factors])
        mean = mean * factors[losses.argmin()][:, group]
    mean = mean.reshape(-1, *shape)
    return Pooled(mean[-1], mean[folds, weekdays])
