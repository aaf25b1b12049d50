"""Whole shifts from fractional ones, where branching would take too long."""

import time
from collections.abc import Callable

import numpy as np

from ._candidates import Shifts

_MOST_STEPS = 20
_AT_ONCE = 0.25  # of the shifts that are still fractional


def dive(
    shifts: Shifts,
    counts: np.ndarray,
    needed: np.ndarray,
    relaxed: Callable[[np.ndarray, np.ndarray], np.ndarray | None],
    budget: float | None,
    seconds: float,
) -> np.ndarray:
    """Round up the largest fractions, let `relaxed(at_least, at_most)` place the rest, and repeat.

    The result keeps to the budget and the maximum counts, so it may fall short of what is `needed`.
    """
    deadline, fixed, own = time.monotonic() + seconds, np.zeros_like(counts), len(shifts.kind)
    for step in range(_MOST_STEPS, -1, -1):
        whole, last = np.floor(counts + 1e-6), not step or time.monotonic() > deadline
        order = np.argsort(whole - counts, kind="stable")[: np.sum(counts - whole > 1e-6)]
        if not last and (order < own).any():  # shifts go before their breaks
            order = order[order < own]
        chosen: list[int] = []
        for i in order[np.argsort(order >= own, kind="stable")]:
            if not last and len(chosen) >= _AT_ONCE * len(order):
                break
            if shifts.room(whole, budget)[i] >= 1:
                whole[i] += 1
                chosen.append(i)
        if last or not chosen:
            break
        fixed[chosen] = whole[chosen]
        # With many places for breaks, only the shifts that are in use keep the programme small.
        is_used = (shifts.with_places(counts) > 1e-6) | (not shifts.window.size)
        at_most = np.where(is_used, np.inf, 0.0)
        # Once the shifts are whole they stay, or each sliver that a break adds would be rounded up.
        if min(chosen) >= own:
            at_most[:own] = whole[:own]
        if (rearranged := relaxed(fixed, at_most)) is None:
            break
        counts = rearranged
    while (left := shifts.unplaced(whole) > 0).any():
        whole[shifts.best_places(counts - whole)[left]] += 1
    while (lack := needed > shifts.cover @ whole).any():
        if not (more := shifts.most_useful(shifts.cover.T @ lack, shifts.room(whole, budget) >= 1)):
            break
        whole[more] += 1
    return whole
