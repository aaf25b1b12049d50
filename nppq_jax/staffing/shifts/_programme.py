"""The linear and integer programmes behind a plan."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ._candidates import Shifts
from ._diving import dive
from ._highs import GAP, Rows, Variables, minimise
from ._samples import Options
from ._table_targets import TableTargets

_SCALE = 1e3  # lifts ratios and margins above HiGHS's absolute tolerances
_MOST_USED = 1e4  # a queue on the brink of overload would use enough to upset the solver

# An interval, and a cover that it must either pass or stay within. Without one, a programme may
# mix options from both sides, which beats the truth where the ratio is not convex.
Split = tuple[int, int]


class Solution(NamedTuple):
    counts: np.ndarray | None  # of each shift
    used: np.ndarray | None  # [interval, target], as the programme believes
    bound: float  # no plan costs less; or, with a budget, a lower value of minus the margin


def _one_in_each_column(
    row: np.ndarray, height: int, value: np.ndarray | float
) -> sparse.coo_array:
    places = row, np.arange(len(row))
    return sparse.coo_array((np.broadcast_to(value, len(row)), places), shape=(height, len(row)))


def _quotas(shifts: Shifts) -> Rows:
    """The counts of each kind on each day, and then a place for every break."""
    binds = (shifts.at_least > 0) | (shifts.at_most < np.inf)
    members = _one_in_each_column(shifts.quota, len(binds), 1.0).tocsr()[binds]
    windows = shifts.owners.shape[0]
    placed = sparse.hstack([shifts.owners.sign(), _one_in_each_column(shifts.window, windows, -1)])
    low, high = (np.pad(x[binds], (0, windows)) for x in (shifts.at_least, shifts.at_most))
    return Rows({"shifts": sparse.vstack([members, placed])}, low, high)


def _cover_of(shifts: Shifts) -> Rows:
    """Changes of the cover involve only the shifts that begin or end, so their rows are short."""
    intervals = shifts.cover.shape[0]
    change = sparse.eye_array(intervals) - sparse.eye_array(intervals, k=-1)
    return Rows({"shifts": change @ shifts.cover, "cover": -change}, 0, 0)


def _most_of_use(shifts: Shifts, needed: np.ndarray) -> np.ndarray:
    """A limit on each count that cuts off nothing better. HiGHS is very slow without one."""
    peak = shifts.cover.multiply(needed[:, None]).max(axis=0).toarray().ravel()
    peak[shifts.owners.nonzero()[1]] *= 2  # so that half can cover the others' break
    return shifts.with_places(np.maximum(peak, shifts.at_least[shifts.quota]))


def cheapest_cover(shifts: Shifts, needed: np.ndarray, seconds: float) -> np.ndarray | None:
    """The cheapest shifts, as far as time allows, that give each interval its need, if any do."""
    if not needed.any() and not shifts.at_least.any():
        return np.zeros_like(shifts.cost)

    if (needed > shifts.seats).any():
        return None

    def solved(low: Any = 0.0, most: Any = np.inf, **limits: Any) -> np.ndarray | None:
        high = np.minimum(np.maximum(_most_of_use(shifts, needed), low), most)
        variables = {
            "shifts": Variables(len(shifts.cost), shifts.cost, low, high, whole=bool(limits)),
            "cover": Variables(len(needed), low=needed, high=shifts.seats),
        }
        found = minimise(variables, [_cover_of(shifts), _quotas(shifts)], **limits).values
        return None if found is None else found["shifts"]

    if (counts := solved()) is None:
        return None
    # Where each shift covers consecutive rows, every vertex is whole and this has nothing to do.
    whole = dive(shifts, counts, needed, solved, None, seconds)
    is_best = shifts.cost @ whole <= shifts.next_total(shifts.cost @ counts) * (1 + 1e-9)
    if (will_do := shifts.keeps(whole, needed)) and (is_best or not shifts.are_quick_to_branch):
        return whole
    start = {"shifts": whole} if will_do else None
    counts = solved(seconds=max(seconds, 1.0), at_least_one=True, start=start)
    return None if counts is None else np.round(counts)


def shortfall(shifts: Shifts, needed: np.ndarray) -> np.ndarray:
    """What each interval still lacks when the quotas are used as well as they can be."""
    variables = {
        "shifts": Variables(len(shifts.cost), whole=True),
        "lack": Variables(len(needed), 1.0),
    }
    covered = Rows({"shifts": shifts.cover, "lack": sparse.eye_array(len(needed))}, needed)
    found = minimise(variables, [covered, _quotas(shifts)], seconds=1.0, at_least_one=True).values
    assert found is not None
    return found["lack"]


def solve(
    shifts: Shifts,
    targets: TableTargets,
    options: Options,
    budget: float | None,
    *,
    at_least: np.ndarray | float = 0.0,
    at_most: np.ndarray | float = np.inf,
    whole: bool = False,
    start: np.ndarray | None = None,
    splits: Collection[Split] = (),
    seconds: float = np.inf,
    gap: float = GAP,
) -> Solution:
    """The best plan by these options: in `whole` shifts, perhaps from a `start`, or in fractions.

    Each interval takes a mixture of its options, and its cover is at least the mixture's.
    """
    if budget is None:  # an option that misses a target on its own is of no use
        options = Options(*(x[(options.used <= 1 + 1e-9).all(axis=1)] for x in options))
    intervals, counted = shifts.cover.shape[0], targets.in_force
    same, free = sparse.eye_array(intervals), 0.0 if budget is None else np.inf
    above = [(options.interval == i) & (options.cover > cover) for i, cover in splits]
    largest = np.zeros(intervals)
    np.maximum.at(largest, options.interval, options.cover)
    high = np.maximum(_most_of_use(shifts, largest), at_least if start is None else start)
    high, cost = np.minimum(high, at_most), shifts.cost * (budget is None)
    variables = {
        "shifts": Variables(len(cost), cost, at_least, high, whole),
        "cover": Variables(intervals, high=shifts.seats, whole=whole),
        "mixture": Variables(len(options.cover)),
        "passes": Variables(len(splits), high=1, whole=True),
        "margin": Variables(1, -1.0, -free, free),
    }
    mixed_cover = _one_in_each_column(options.interval, intervals, options.cover)
    used = _SCALE * np.minimum(options.used, _MOST_USED).T
    constraints = [
        _cover_of(shifts),
        _quotas(shifts),
        Rows({"cover": same, "mixture": -mixed_cover}, 0),
        Rows({"mixture": _one_in_each_column(options.interval, intervals, 1.0)}, 1, 1),
        Rows({"mixture": used[counted], "margin": 1 / targets.stakes[counted, None]}, high=_SCALE),
    ]
    if splits:
        passing = sparse.vstack([sparse.coo_array(row[None], dtype=float) for row in above])
        terms = {"mixture": passing, "passes": -sparse.eye_array(len(above))}
        constraints.append(Rows(terms, 0, 0))
    if budget is not None:
        constraints.append(Rows({"shifts": shifts.cost[None]}, high=budget))
    known = None
    if start is not None:
        cover = shifts.cover @ start
        passes = np.array([cover[i] > y for i, y in splits])
        known = {"shifts": start, "cover": cover, "passes": passes}
    values, bound = minimise(variables, constraints, seconds=seconds, gap=gap, start=known)
    bound /= 1.0 if budget is None else _SCALE
    if values is None:
        return Solution(None, None, bound)
    believed = _one_in_each_column(options.interval, intervals, values["mixture"]) @ used.T / _SCALE
    return Solution(values["shifts"], believed, bound)
