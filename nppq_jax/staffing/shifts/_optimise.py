"""Alternate between HiGHS on what is known and the exact model, until they agree."""

import time
from typing import NamedTuple

import numpy as np

from ._candidates import Shifts
from ._highs import GAP
from ._programme import Split, cheapest_cover, solve
from ._samples import Samples

_BATCH_GROWTH = 16  # a batch is at most this part of the shifts added before it
_FIRST_TRY = 0.4  # of the time that is left: a first whole plan often shows what to refine
_SLACK = 1e-8  # in a margin, for the solver's tolerances


class Best(NamedTuple):
    counts: np.ndarray  # of each shift
    value: float  # the hours; or, with a budget, minus the margin
    bound: float  # no plan has a lower value


def _relax(
    shifts: Shifts, samples: Samples, budget: float | None, deadline: float
) -> tuple[np.ndarray, float]:
    """The cover, rounded down, of a good plan with fractional shifts, and a bound."""

    def relaxed(hopeful: bool) -> tuple[np.ndarray, float]:
        found = solve(shifts, samples.targets, samples.options(hopeful=hopeful), budget)
        if found.counts is None:
            raise ValueError("the solver failed on these targets: try less extreme ones")
        return np.floor(shifts.cover @ found.counts + 1e-6), found.bound

    while True:
        cover, bound = relaxed(hopeful=True)
        if not samples.refine(cover):
            return cover, bound
        if time.monotonic() > deadline:
            return relaxed(hopeful=False)[0], bound


def _gains(shifts: Shifts, samples: Samples, cover: np.ndarray, batch: int) -> np.ndarray:
    """`[shift, target]`: the exact margin that a batch of each shift adds, over one's hours."""
    saved = samples.usage(cover) - samples.usage(cover + batch)
    return shifts.cover.T @ saved * samples.targets.stakes / shifts.hours[:, None]


def add_shifts(
    shifts: Shifts, samples: Samples, counts: np.ndarray, budget: float | None
) -> np.ndarray:
    """Add the shifts that help most, until the targets hold or the budget is spent."""
    counts, added = counts.copy(), 0
    while True:
        cover = shifts.cover @ counts
        margins = samples.targets.margins(samples.usage(cover))
        spare = np.inf if budget is None else budget - shifts.hours @ counts + 1e-9
        # Batches grow, or a centre of thousands would need thousands of evaluations.
        batch = int(min(1 + added // _BATCH_GROWTH, spare / shifts.hours.min()))
        if batch < 1 or (budget is None and np.nanmin(margins) >= 0):
            return counts
        gain = _gains(shifts, samples, cover, batch)[:, np.nanargmin(margins)]
        merit = np.where(batch * shifts.hours <= spare, gain, -np.inf)
        if merit.max() < 1e-12 and budget is not None:
            return counts
        counts[merit.argmax()] += batch
        added += batch


def optimise(shifts: Shifts, samples: Samples, budget: float | None, seconds: float) -> Best:
    """The best whole plan found in about `seconds`, valued by the exact model."""
    deadline, targets = time.monotonic() + seconds, samples.targets
    if not targets.in_force.any():
        counts = cheapest_cover(shifts, samples.least)
        value = float(shifts.hours @ counts) if budget is None else -np.inf
        return Best(counts, value, value)

    def exact(counts: np.ndarray) -> tuple[np.ndarray, float]:
        counts = add_shifts(shifts, samples, counts, budget)
        margin = targets.smallest_margin(samples.usage(shifts.cover @ counts))
        return counts, float(shifts.hours @ counts) if budget is None else -margin

    def tightened(bound: float) -> float:
        return shifts.next_total(bound) if budget is None else bound - _SLACK

    cover, bound = _relax(shifts, samples, budget, deadline - seconds / 2)
    (best, value), bound = exact(cheapest_cover(shifts, cover)), tightened(bound)
    splits: set[Split] = set()
    allowed = _FIRST_TRY * (deadline - time.monotonic())
    while allowed > 0 and value - bound > GAP * abs(value) + 2 * _SLACK:
        started, options = time.monotonic(), samples.options(hopeful=True)
        found = solve(shifts, targets, options, budget, start=best, splits=splits, seconds=allowed)
        timed_out, refined = time.monotonic() - started >= allowed, False
        if found.counts is not None and found.used is not None:
            bound, cover = max(bound, tightened(found.bound)), shifts.cover @ np.round(found.counts)
            flattered = np.flatnonzero((samples.usage(cover) > found.used + _SLACK).any(axis=1))
            more = {(int(i), int(cover[i])) for i in flattered}
            refined = samples.refine(cover) | (not more <= splits)
            splits |= more
            counts, achieved = exact(np.round(found.counts))
            if achieved < value:
                best, value = counts, achieved
        if not refined and not timed_out:
            break
        allowed = deadline - time.monotonic()
    return Best(best, value, bound)


def margin_per_hour(shifts: Shifts, samples: Samples, cover: np.ndarray) -> float:
    """What an hour of the most useful further shift adds to the smallest margin."""
    counted = samples.targets.in_force
    if not counted.any():
        return 0.0
    margins = samples.targets.margins(samples.usage(cover))[counted]
    after = margins + _gains(shifts, samples, cover, 1)[:, counted]
    return max(float(after.min(axis=1).max() - margins.min()), 0.0)
