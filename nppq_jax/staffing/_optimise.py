"""Alternate between HiGHS on the cuts and the exact model, until they agree."""

import time

import numpy as np

from . import _programme
from ._cuts import Cuts
from ._programme import Solution, cheapest_cover
from ._shifts import Shifts

_RELAXED_ROUNDS = 40  # a handful is usual
_BATCH_GROWTH = 16  # a batch is at most this part of the shifts added before it
_FIRST_TRY = 0.3  # of the time: the first whole plan often shows where the cuts are loose


def seed(cuts: Cuts) -> None:
    """Tangents from the least cover upwards, on the scale on which waits respond."""
    load = cuts.contract.loads.sum(axis=1) / (1 - cuts.contract.shrinkage)
    scale = np.sqrt(load) + cuts.contract.forecast_error * load
    cuts.learn(*(cuts.least + np.ceil(x * scale) for x in (0, 0.25, 0.5, 1, 1.5, 2, 3, 5)))


def _relax(shifts: Shifts, cuts: Cuts, budget: float | None) -> tuple[np.ndarray, float]:
    """The cover, rounded down, and the bound of the best plan with fractional shifts."""
    for _ in range(_RELAXED_ROUNDS):
        solution = _programme.solve(shifts, cuts, budget)
        if solution is None:
            raise ValueError("the solver failed on these targets: try less extreme ones")
        cover, bound = np.floor(shifts.cover @ solution.counts + 1e-6), solution.bound
        if not cuts.learn(cover, cover + 1):
            break
    return cover, bound


def _gains(shifts: Shifts, cuts: Cuts, cover: np.ndarray, batch: int) -> np.ndarray:
    """`[shift, target]`: the exact margin that a batch of each shift adds, over one's hours."""
    saved = cuts.contract.weights * (cuts.usage(cover) - cuts.usage(cover + batch))
    return shifts.cover.T @ saved * cuts.contract.stakes / shifts.hours[:, None]


def _add_shifts(shifts: Shifts, cuts: Cuts, counts: np.ndarray, budget: float | None) -> np.ndarray:
    """Add the shifts that help most, until the targets hold or the budget is spent."""
    counts, added = counts.copy(), 0
    while True:
        cover = shifts.cover @ counts
        margins = cuts.contract.margins(cuts.usage(cover))
        spare = np.inf if budget is None else budget - shifts.hours @ counts + 1e-9
        # Batches grow, or a centre of thousands would need thousands of evaluations.
        batch = int(min(1 + added // _BATCH_GROWTH, spare / shifts.hours.min()))
        if batch < 1 or (budget is None and np.nanmin(margins) >= 0):
            return counts
        gain = _gains(shifts, cuts, cover, batch)[:, np.nanargmin(margins)]
        merit = np.where(batch * shifts.hours <= spare, gain, -np.inf)
        if merit.max() < 1e-12 and budget is not None:
            return counts
        counts[merit.argmax()] += batch
        added += batch


def optimise(shifts: Shifts, cuts: Cuts, budget: float | None, seconds: float) -> Solution:
    """The best whole plan found in about `seconds`, valued by the exact model."""
    deadline = time.monotonic() + seconds
    if not cuts.contract.in_force.any():
        counts = cheapest_cover(shifts, cuts.least)
        value = float(shifts.hours @ counts) if budget is None else -np.inf
        return Solution(counts, value, value)

    def exact(counts: np.ndarray) -> tuple[np.ndarray, float]:
        counts = _add_shifts(shifts, cuts, counts, budget)
        margin = cuts.contract.smallest_margin(cuts.usage(shifts.cover @ counts))
        return counts, float(shifts.hours @ counts) if budget is None else -margin

    cover, bound = _relax(shifts, cuts, budget)
    best, value = exact(cheapest_cover(shifts, cover))
    cuts.learn(*(cover + offset for offset in range(-3, 5)))
    allowed = _FIRST_TRY * seconds
    while allowed > 0 and value > bound + 1e-9:
        started = time.monotonic()
        found = _programme.solve(shifts, cuts, budget, seconds=allowed)
        timed_out = time.monotonic() - started >= allowed
        refined = False
        if found is not None:
            counts, bound = np.round(found.counts), max(bound, found.bound)
            cover = shifts.cover @ counts
            learnt = cuts.learn(cover - 1, cover, cover + 1) | cuts.add_steps(cover)
            counts, achieved = exact(counts)
            refined = learnt and achieved > found.value + 1e-7
            if achieved < value:
                best, value = counts, achieved
        if not refined and not timed_out:
            break
        allowed = deadline - time.monotonic()
    return Solution(best, value, min(bound, value))


def margin_per_hour(shifts: Shifts, cuts: Cuts, cover: np.ndarray) -> float:
    """What an hour of the most useful further shift adds to the smallest margin."""
    counted = cuts.contract.in_force
    if not counted.any():
        return 0.0
    margins = cuts.contract.margins(cuts.usage(cover))[counted]
    after = margins + _gains(shifts, cuts, cover, 1)[:, counted]
    return max(float(after.min(axis=1).max() - margins.min()), 0.0)
