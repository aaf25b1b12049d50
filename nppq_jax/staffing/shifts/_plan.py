"""The cheapest shifts that keep a promise over a whole table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from ... import _checks as checks
from ..._checks import Numbers
from ...model import Intervals
from .._each_interval import left_of, rostered_for, staff_intervals, work_with
from .._servers import OCCUPANCY
from .._targets import MeanWait, ServiceLevel, Target, check_targets
from ._samples import Samples
from ._table_targets import TableTargets

MAX_INTERVALS = 3_000  # a month of quarter-hours
MAX_SHIFT_LENGTHS = 24


@dataclass(frozen=True, kw_only=True)
class ShiftPlan:
    """A plan, as checked by the exact model.

    A margin is by how much a target is beaten over the table: in probability for `ServiceLevel`
    and `QueueLimit`, and as a share of `at_most` for `MeanWait`.

    Attributes:
        shift_lengths: `[length]`, in seconds.
        starts: `[length, interval]`, how many shifts start.
        rostered: `[interval]`, their cover.
        servers: `[interval]`, what shrinkage leaves of it.
        paid_hours: The hours of all shifts.
        margins: `[target]`, with NaN for a class that has no arrivals.
        bound: No plan has fewer hours or, with a budget, a larger smallest margin.
        margin_per_hour: What one more paid hour adds to the smallest margin.
        two_step_hours: What it takes to staff each interval for the forecast, and then cover that.
        hours_needed: If a budget misses the targets, hours that would meet them.
    """

    shift_lengths: np.ndarray
    starts: np.ndarray
    rostered: np.ndarray
    servers: np.ndarray
    paid_hours: float
    margins: np.ndarray
    bound: float
    margin_per_hour: float
    two_step_hours: float
    hours_needed: float | None


def plan_shifts(
    arrivals: Numbers,
    handle_time: Numbers,
    interval: float,
    targets: Sequence[Target],
    shift_lengths: Sequence[float],
    *,
    starts: Numbers | None = None,
    shrinkage: float = 0.0,
    max_occupancy: float = 1.0,
    carry_over: bool = False,
    floor: float | None = None,
    budget_hours: float | None = None,
    forecast_error: float = 0.0,
    time_limit: float = 30.0,
    abandonment_rates: Numbers | None = None,
) -> ShiftPlan:
    """Choose how many shifts of each length start in each interval, for the fewest paid hours.

    Each target holds over the whole table, weighted by arrivals, and every interval with demand
    is stable. Times are in seconds. The search runs on the host, so it cannot be traced.

    Args:
        arrivals: `[interval, K]`, counts, most urgent class first.
        handle_time: One, or one for each interval.
        interval: The length of each.
        targets: What to promise over the table, each of single numbers.
        shift_lengths: The lengths to choose from, in whole intervals.
        starts: The intervals' start times, if there are gaps. No shift spans a gap.
        shrinkage: The share of paid time that is not spent serving.
        max_occupancy: The most that servers may be busy, in any interval.
        carry_over: Use `carried_load`.
        floor: The least service level in any one interval, for each `ServiceLevel` target.
        budget_hours: Spend at most this, and make the smallest margin as large as it can be.
        forecast_error: The coefficient of variation of a lognormal factor on all demand. The
            targets then hold over all scenarios' arrivals; the other limits, for the forecast.
        time_limit: The search's time, after which the best plan so far is returned.
        abandonment_rates: As for `PriorityQueue`, with perhaps a row for each interval.

    Returns:
        The plan, with a bound on what any plan can do.

    Raises:
        ValueError: If an argument is out of range, or no plan exists. It says what would do.

    Examples:
        >>> target = nppq.ServiceLevel(0, share=0.8, within=20.0)
        >>> plan = nppq.plan_shifts([[40], [90], [60]], 180, 3600, [target], [7200])
        >>> print(plan.paid_hours, plan.rostered)
        16.0 [3 8 5]
    """
    # The solver is too slow to import for every user of the package.
    from . import _optimise
    from ._candidates import Shifts
    from ._programme import cheapest_cover

    table = Intervals.checked(arrivals, handle_time, interval, starts, abandonment_rates)
    counts, times = table.arrivals, table.starts
    promised = check_targets(targets, counts.shape[1])
    lengths = np.unique(checks.checked("shift_lengths", shift_lengths, checks.POSITIVE))
    checks.checked("shrinkage", shrinkage, checks.INTENSITY)
    checks.checked("max_occupancy", max_occupancy, OCCUPANCY)
    checks.checked("forecast_error", forecast_error, checks.FRACTION)
    checks.checked("time_limit", time_limit, checks.POSITIVE)
    if budget_hours is not None:
        checks.checked("budget_hours", budget_hours, checks.NON_NEGATIVE)
    may_overload = bool(table.work().unavoidable_load.any())
    _check_problem(len(counts), lengths, promised, forecast_error * may_overload)

    least, _ = staff_intervals(
        table, carry_over, _floors(promised, floor), max_occupancy, 1 - shrinkage
    )
    alone, _ = staff_intervals(table, carry_over, promised, max_occupancy)
    shifts = Shifts.of(lengths, times, interval)
    shifts.check_reach(least > 0, times, interval)

    stable_hours = float(shifts.hours @ cheapest_cover(shifts, least))
    two_steps = cheapest_cover(shifts, np.maximum(rostered_for(alone, shrinkage), least))

    def samples_with(servers: np.ndarray) -> Samples:
        work = work_with(table, carry_over, servers)
        return Samples(TableTargets(counts, work, promised, shrinkage, forecast_error), least)

    samples = samples_with(alone)

    def hours_needed() -> float:
        return _optimise.optimise(shifts, samples, None, time_limit / 3).value

    if budget_hours is not None and budget_hours < stable_hours - 1e-9:
        raise ValueError(
            f"a budget of {budget_hours:,g}h is too small: it takes {stable_hours:,g} hours "
            "to keep every interval stable and within its own limits, and "
            f"{hours_needed():,g} hours would meet the targets too"
        )
    chosen, _, bound = _optimise.optimise(shifts, samples, budget_hours, time_limit)
    # The work that is carried over depends on how many give up under this very plan.
    for _ in range(0 if samples.targets.work.is_all_served or not carry_over else 20):
        samples, before = samples_with(left_of(shifts.cover @ chosen, shrinkage)), chosen
        if np.array_equal(
            chosen := _optimise.add_shifts(shifts, samples, chosen, budget_hours), before
        ):
            break
    rostered, hours = shifts.cover @ chosen, float(shifts.hours @ chosen)
    margins = samples.targets.margins(samples.usage(rostered))
    starting = np.zeros((len(lengths), len(counts)), int)
    starting[shifts.kind, shifts.first] = chosen
    return ShiftPlan(
        shift_lengths=lengths,
        starts=starting,
        rostered=rostered.astype(int),
        servers=left_of(rostered, shrinkage),
        paid_hours=hours,
        margins=margins,
        bound=bound if budget_hours is None else -bound,
        margin_per_hour=_optimise.margin_per_hour(shifts, samples, rostered),
        two_step_hours=float(shifts.hours @ two_steps),
        hours_needed=hours_needed() if (margins < 0).any() else None,
    )


def _check_problem(
    intervals: int, lengths: np.ndarray, targets: tuple[Target, ...], forecast_error: float
) -> None:
    if intervals > MAX_INTERVALS:
        raise ValueError(
            f"a plan takes at most {MAX_INTERVALS:,} intervals, got {intervals:,}: plan a week "
            "or a month at a time"
        )
    if not 0 < len(lengths) <= MAX_SHIFT_LENGTHS:
        raise ValueError(f"shift_lengths must have 1 to {MAX_SHIFT_LENGTHS}, got {len(lengths)}")
    if not targets or any(map(np.ndim, jax.tree.leaves(targets))):
        raise ValueError("targets must be one or more, each of single numbers for the whole table")
    if forecast_error and any(isinstance(target, MeanWait) for target in targets):
        raise ValueError(
            "a mean-wait target cannot be met with a forecast error: some scenario is overloaded "
            "whatever the plan, and its wait is infinite. A service-level target would do."
        )


def _floors(targets: tuple[Target, ...], floor: float | None) -> list[Target]:
    if floor is None:
        return []
    checks.checked("floor", floor, checks.INTENSITY._replace(text="in [0, 1): 100% is unreachable"))
    if not (levels := [t for t in targets if isinstance(t, ServiceLevel)]):
        raise ValueError("floor bounds a service level, so it needs a service-level target")
    return [replace(target, share=floor) for target in levels]
