"""Alternate between HiGHS on what is known and the exact model, until they agree."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._candidates import Shifts
from ._diving import dive
from ._programme import Solution, Split, cheapest_cover, solve
from ._samples import Options, Samples

_BATCH_GROWTH = 16  # a batch is at most this part of the shifts added before it
_FIRST_TRY = 0.4  # of the time that is left: a first whole plan often shows what to refine
_ROUNDING = 0.35  # of the time, at most, for a first whole plan
_PART, _ONE_PART = 70, 1.5  # the shifts that are rearranged at once, and the seconds for that
_PATIENCE = 40  # parts in a row that bring nothing
_MOST_ADDED = 10**8
_SLACK = 1e-8  # in a margin, for the solver's tolerances


class Best(NamedTuple):
    counts: np.ndarray  # of each shift
    value: float  # the cost, or infinity if it misses the targets; with a budget, minus the margin
    bound: float  # no plan has a lower value


@dataclass(frozen=True)
class Search:
    """For the cheapest plan that meets the targets, or with a budget for the largest margin."""

    shifts: Shifts
    samples: Samples
    budget: float | None

    def _solve(self, options: Options, **limits: Any) -> Solution:
        return solve(self.shifts, self.samples.targets, options, self.budget, **limits)

    def _refine(self, counts: np.ndarray) -> bool:
        return self.samples.refine(np.floor(self.shifts.cover @ counts + 1e-6))

    def _relax(self, deadline: float) -> Solution:
        """A good plan with fractional shifts, if there is one, and a bound."""

        def relaxed(hopeful: bool) -> Solution:
            found = self._solve(self.samples.options(hopeful=hopeful))
            if found.counts is None and found.bound < np.inf:
                raise ValueError("the solver failed on these targets: try less extreme ones")
            return found

        while (found := relaxed(hopeful=True)).counts is not None and self._refine(found.counts):
            if time.monotonic() > deadline:
                return found._replace(counts=relaxed(hopeful=False).counts)
        return found

    def _rounded(self, counts: np.ndarray, seconds: float) -> np.ndarray | None:
        """Whole shifts near fractional ones, which keep every rule but perhaps the targets."""
        shifts, samples, budget = self.shifts, self.samples, self.budget

        def relaxed(low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
            found = self._solve(samples.options(hopeful=True), at_least=low, at_most=high).counts
            if found is not None:
                self._refine(found)
            return found

        whole = dive(shifts, counts, samples.least, relaxed, budget, seconds)
        if shifts.keeps(whole, samples.least):
            return whole
        below = cheapest_cover(shifts, np.floor(shifts.cover @ counts + 1e-6), seconds / 4)
        is_too_dear = below is not None and budget is not None and shifts.cost @ below > budget
        return None if is_too_dear else below

    def _rearranged(
        self, counts: np.ndarray, fractions: np.ndarray, rng: np.random.Generator, seconds: float
    ) -> np.ndarray:
        """The best small changes to the shifts in one random part of the table."""
        shifts, samples, intervals = self.shifts, self.samples, len(self.shifts.seats)
        ahead = (shifts.first - rng.integers(intervals)) % intervals
        likely = (counts > 0) | (fractions > 1e-6) | (rng.random(len(counts)) < np.mean(counts > 0))
        free, part = np.zeros(len(counts)), _PART // (3 if shifts.window.size else 1)
        free[np.argsort(np.where(likely[: len(ahead)], ahead, np.inf), kind="stable")[:part]] = 1
        free = np.minimum(shifts.with_places(free), 1)
        low, high, cover = np.maximum(counts - free, 0), counts + free, shifts.cover @ counts
        samples.refine(cover)
        options = samples.options(hopeful=False)
        counted = np.asarray(samples.targets.weights.any(axis=1))
        change = abs(options.cover - cover[options.interval])
        reach = np.minimum(abs(shifts.cover) @ free, 3)[options.interval]
        near = (change <= reach) | ~counted[options.interval]
        limits: Any = {"at_least": low, "at_most": high, "start": counts, "seconds": seconds}
        found = self._solve(Options(*(x[near] for x in options)), whole=True, **limits).counts
        return counts if found is None else np.round(found)

    def _gains(self, cover: np.ndarray, batch: int) -> np.ndarray:
        """`[shift, target]`: the exact margin that a batch of each shift adds."""
        with np.errstate(invalid="ignore"):
            saved = self.samples.ratios(cover) - self.samples.ratios(cover + batch)
        return self.shifts.cover.T @ np.nan_to_num(saved, posinf=1e9) * self.samples.targets.stakes

    def add_shifts(self, counts: np.ndarray) -> np.ndarray:
        """Add the shifts that help most, until the targets hold or no more may be added."""
        shifts, samples, budget = self.shifts, self.samples, self.budget
        counts, added = counts.copy(), 0
        while added < _MOST_ADDED:
            cover, room = shifts.cover @ counts, shifts.room(counts, budget)[: len(shifts.kind)]
            margins = samples.targets.margins(samples.ratios(cover))
            # Batches grow, or a centre of thousands would need thousands of evaluations.
            batch = int(min(1 + added // _BATCH_GROWTH, room.max(initial=0)))
            if batch < 1 or (budget is None and np.nanmin(margins) >= 0):
                break
            gains = self._gains(cover, batch)[:, np.nanargmin(margins)]
            if more := shifts.most_useful(gains, room >= batch):
                counts[more] += batch
                added += batch
            elif budget is None:  # the ratio is flat while a queue is overloaded
                added = 2 * added + _BATCH_GROWTH
            else:
                break
        return counts

    def _exact(self, counts: np.ndarray) -> tuple[np.ndarray, float]:
        """A plan with what it lacks added, and its value by the exact model."""
        cover = self.shifts.cover @ (counts := self.add_shifts(counts))
        margin = self.samples.targets.smallest_margin(self.samples.ratios(cover))
        if self.budget is not None:
            return counts, -margin
        return counts, float(self.shifts.cost @ counts) if margin >= 0 else np.inf

    def best(self, stable: np.ndarray, seconds: float, gap: float) -> Best:
        """The best whole plan found in about `seconds`, valued by the exact model.

        `stable` is the cheapest that gives each interval its least cover.
        """
        shifts, samples, budget = self.shifts, self.samples, self.budget
        deadline = time.monotonic() + seconds
        if not samples.targets.in_force.any():
            value = float(shifts.cost @ stable) if budget is None else -np.inf
            return Best(stable, value, value)

        def tightened(bound: float) -> float:
            return shifts.next_total(bound) if budget is None else bound - _SLACK

        fractions, _, bound = self._relax(deadline - seconds / 2)
        best = None if fractions is None else self._rounded(fractions, seconds * _ROUNDING)
        fractions = stable if fractions is None else fractions
        (best, value), bound = self._exact(stable if best is None else best), tightened(bound)

        def is_open() -> bool:
            close = np.isclose(bound, value, gap, 2 * _SLACK)
            return bound < value and not close and time.monotonic() < deadline

        if value < np.inf and not shifts.are_quick_to_branch:
            rng, failures = np.random.default_rng(0), 0
            while is_open() and failures < _PATIENCE:
                left = min(deadline - time.monotonic(), _ONE_PART)
                counts, achieved = self._exact(self._rearranged(best, fractions, rng, left))
                failures = 0 if achieved < value else failures + 1
                if achieved <= value:
                    best, value = counts, achieved
            return Best(best, value, bound)

        splits: set[Split] = set()
        allowed = _FIRST_TRY * (deadline - time.monotonic())
        while allowed > 0 and is_open():
            started, options = time.monotonic(), samples.options(hopeful=True)
            start = best if value < np.inf else None
            limits: Any = {"start": start, "splits": splits, "seconds": allowed, "gap": gap}
            found = self._solve(options, whole=True, **limits)
            timed_out, refined = time.monotonic() - started >= allowed, False
            if found.counts is not None and found.used is not None:
                bound, whole = max(bound, tightened(found.bound)), np.round(found.counts)
                flattered = samples.ratios(cover := shifts.cover @ whole) > found.used + _SLACK
                more = {(int(i), int(cover[i])) for i in np.flatnonzero(flattered.any(axis=1))}
                refined = samples.refine(cover) | (not more <= splits)
                splits |= more
                counts, achieved = self._exact(whole)
                if achieved < value:
                    best, value = counts, achieved
            elif start is None:
                bound = max(bound, found.bound)
            if not refined and not timed_out:
                break
            allowed = deadline - time.monotonic()
        return Best(best, value, bound)

    def margin_per_hour(self, counts: np.ndarray) -> float:
        """What an hour of the most useful further shift adds to the smallest margin."""
        shifts, samples = self.shifts, self.samples
        counted, cover = samples.targets.in_force, shifts.cover @ counts
        if not counted.any():
            return 0.0
        margins = samples.targets.margins(samples.ratios(cover))[counted]
        gains, own = self._gains(cover, 1)[:, counted], slice(len(shifts.kind))
        gains = shifts.with_breaks(gains, shifts.best_places(gains[:, margins.argmin()]))
        after, room = margins + gains / shifts.hours[own, None], shifts.room(counts, None)[own]
        best = after.min(axis=1).max(where=room >= 1, initial=margins.min())
        return float(best - margins.min())
