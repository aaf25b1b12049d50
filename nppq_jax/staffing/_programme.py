"""The mixed-integer programmes behind a plan, for SciPy's HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, milp

from ._cuts import Cuts
from ._shifts import Shifts

_GAP = 1e-4  # HiGHS stops this close to its bound, relatively
_MARGIN_SCALE = 1e3  # lifts a margin above HiGHS's absolute tolerances


class Solution(NamedTuple):
    counts: np.ndarray  # of each shift
    value: float  # the hours; or, with a budget, minus the margin
    bound: float  # no plan has a lower value


def cheapest_cover(shifts: Shifts, needed: np.ndarray) -> np.ndarray:
    """The shifts with the fewest hours that give each interval its need."""
    if not needed.any():
        return np.zeros_like(shifts.hours)
    # Each shift covers consecutive rows, so every vertex is whole and there is no branching.
    found = milp(shifts.hours, constraints=(shifts.cover, needed, np.inf))
    return np.round(found.x)


def solve(
    shifts: Shifts, cuts: Cuts, budget: float | None, *, seconds: float | None = None
) -> Solution | None:
    """The best plan by the cuts' model: whole and within `seconds`, or else relaxed.

    The variables are the shifts, the cover, the usage, a switch for each step, and the margin.
    """
    contract, lines = cuts.contract, cuts.lines()
    intervals, targets = contract.weights.shape
    steps = cuts.steps if seconds is not None else {}
    step_interval, step_cover = np.array(list(steps), int).reshape(-1, 2).T
    heights = np.array(list(steps.values())).reshape(-1, targets)
    sizes = len(shifts.hours), intervals, intervals * targets, len(steps), 1

    def rows(block: int, columns: np.ndarray, values: np.ndarray | float = 1.0) -> sparse.csr_array:
        """A row for each entry of `columns`, with one coefficient in that block of variables."""
        places = np.arange(len(columns)), columns + sum(sizes[:block])
        data = np.broadcast_to(values, len(columns))
        return sparse.csr_array((data, places), shape=(len(columns), sum(sizes)))

    shift, cover, usage, switch, margin = (rows(i, np.arange(n)) for i, n in enumerate(sizes))
    each_target = np.tile(np.arange(targets), intervals)
    totals = (
        sparse.csr_array((contract.weights.ravel(), (each_target, np.arange(sizes[2])))) @ usage
    )
    totals += rows(4, np.zeros(targets, int), 1 / (_MARGIN_SCALE * contract.stakes))
    step_usage = (step_interval[:, None] * targets + np.arange(targets)).ravel()
    step_switch = np.repeat(np.arange(len(steps)), targets)
    least = cuts.least[step_interval]
    constraints = [
        (shifts.cover @ shift - cover, 0, 0),
        (
            usage[lines.interval * targets + lines.target] - rows(1, lines.interval, lines.slope),
            lines.intercept,
            np.inf,
        ),
        (totals[contract.in_force], -np.inf, 1),
        # A switch is on only if the cover passes its step, and until then the step's usage holds.
        (
            cover[step_interval] - sparse.diags_array(step_cover + 1.0 - least) @ switch,
            least,
            np.inf,
        ),
        (usage[step_usage] + rows(3, step_switch, heights.ravel()), heights.ravel(), np.inf),
    ]
    hours, free = shifts.hours @ shift, 0.0 if budget is None else np.inf
    if budget is not None:
        constraints.append((sparse.csr_array(hours[None]), 0, budget))

    def each(*values: np.ndarray | float) -> np.ndarray:
        return np.concatenate([np.broadcast_to(v, n) for v, n in zip(values, sizes, strict=True)])

    found = milp(
        hours if budget is None else -margin.toarray()[0],
        constraints=[c for c in constraints if c[0].shape[0]],
        bounds=Bounds(each(0, cuts.least, 0, 0, -free), each(np.inf, np.inf, np.inf, 1, free)),
        integrality=each(1, 1, 0, 1, 0) * (seconds is not None),
        options={} if seconds is None else {"time_limit": seconds, "mip_rel_gap": _GAP},
    )
    if found.x is None:
        return None
    scale = 1.0 if budget is None else _MARGIN_SCALE
    bound = found.fun if seconds is None else found.mip_dual_bound
    return Solution(found.x[: sizes[0]], found.fun / scale, bound / scale)
