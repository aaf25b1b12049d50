"""The linear and integer programmes behind a plan."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ._candidates import Shifts
from ._highs import Rows, Variables, minimise
from ._samples import Options
from ._table_targets import TableTargets

_SCALE = 1e3  # lifts usage and margins above HiGHS's absolute tolerances
_MOST_USED = 1e4  # a queue on the brink of overload would use enough to upset the solver

# An interval, and a cover that it must either pass or stay within. Without one, a programme may
# mix options from both sides, which beats the truth where usage is not convex.
Split = tuple[int, int]


class Solution(NamedTuple):
    counts: np.ndarray | None  # of each shift
    used: np.ndarray | None  # [interval, target], as the programme believes
    bound: float  # no plan has fewer hours; or, with a budget, a lower value of minus the margin


def _one_in_each_column(
    row: np.ndarray, height: int, value: np.ndarray | float
) -> sparse.coo_array:
    places = row, np.arange(len(row))
    return sparse.coo_array((np.broadcast_to(value, len(row)), places), shape=(height, len(row)))


def cheapest_cover(shifts: Shifts, needed: np.ndarray) -> np.ndarray:
    """The shifts with the fewest hours that give each interval its need."""
    if not needed.any():
        return np.zeros_like(shifts.hours)
    # Each shift covers consecutive rows, so every vertex is whole and there is no branching.
    variables = {"shifts": Variables(len(shifts.hours), shifts.hours)}
    found = minimise(variables, [Rows({"shifts": shifts.cover}, needed)]).values
    assert found is not None
    return np.round(found["shifts"])


def solve(
    shifts: Shifts,
    targets: TableTargets,
    options: Options,
    budget: float | None,
    *,
    start: np.ndarray | None = None,
    splits: Collection[Split] = (),
    seconds: float = np.inf,
) -> Solution:
    """The best plan by these options: in whole shifts from a `start`, or else in fractions.

    Each interval takes a mixture of its options, and its cover is at least the mixture's.
    """
    if budget is None:  # an option that misses a target on its own is of no use
        options = Options(*(x[(options.used <= 1 + 1e-9).all(axis=1)] for x in options))
    intervals, whole, counted = shifts.cover.shape[0], start is not None, targets.in_force
    same, free = sparse.eye_array(intervals), 0.0 if budget is None else np.inf
    # Changes of the cover involve only the shifts that begin or end, so their rows are short.
    change = same - sparse.eye_array(intervals, k=-1)
    above = [(options.interval == i) & (options.cover > cover) for i, cover in splits]
    variables = {
        "shifts": Variables(len(shifts.hours), shifts.hours * (budget is None), whole=whole),
        "cover": Variables(intervals, whole=whole),
        "mixture": Variables(len(options.cover)),
        "passes": Variables(len(splits), high=1, whole=True),
        "margin": Variables(1, -1.0, -free, free),
    }
    mixed_cover = _one_in_each_column(options.interval, intervals, options.cover)
    used = _SCALE * np.minimum(options.used, _MOST_USED).T
    constraints = [
        Rows({"shifts": change @ shifts.cover, "cover": -change}, 0, 0),
        Rows({"cover": same, "mixture": -mixed_cover}, 0),
        Rows({"mixture": _one_in_each_column(options.interval, intervals, 1.0)}, 1, 1),
        Rows({"mixture": used[counted], "margin": 1 / targets.stakes[counted, None]}, high=_SCALE),
    ]
    if splits:
        passing = sparse.vstack([sparse.coo_array(row[None], dtype=float) for row in above])
        constraints.append(
            Rows({"mixture": passing, "passes": -sparse.eye_array(len(above))}, 0, 0)
        )
    if budget is not None:
        constraints.append(Rows({"shifts": shifts.hours[None]}, high=budget))
    known = None
    if start is not None:
        cover = shifts.cover @ start
        known = {
            "shifts": start,
            "cover": cover,
            "passes": np.array([cover[i] > y for i, y in splits]),
        }
    values, bound = minimise(variables, constraints, seconds=seconds, start=known)
    bound /= 1.0 if budget is None else _SCALE
    if values is None:
        return Solution(None, None, bound)
    believed = _one_in_each_column(options.interval, intervals, values["mixture"]) @ used.T / _SCALE
    return Solution(values["shifts"], believed, bound)
