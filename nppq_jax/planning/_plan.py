"""The shifts that meet the targets over a whole table."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ..staffing.shifts._plan import ShiftPlan, plan_shifts
from ..tables import Demand
from . import _arguments as arguments
from . import _phrasing as phrase
from . import _summary
from ._answer import Answer, Findings
from ._arguments import Share, Time, TimeByClass
from ._promise import Promise, Targets, achieved
from ._staffed_table import StaffedTable
from ._summary import Section
from ._workload import Workload


def plan(
    demand: Demand,
    targets: Targets,
    *,
    shifts: Time | Sequence[Time],
    shrinkage: Share = 0.0,
    max_occupancy: Share = 1.0,
    within: TimeByClass = None,
    carry_over: bool = False,
    patience: TimeByClass = None,
    floor: Share | None = None,
    budget: Time | None = None,
    forecast_error: Share = 0.0,
    time_limit: Time = 30.0,
) -> Answer:
    """The shifts with the fewest paid hours that meet the targets, as `nppq plan` finds them.

    Each target holds over the whole table, weighted by arrivals.

    Args:
        demand: What `tables.read_demand` returns.
        targets: As for `staff`.
        shifts: The lengths to choose from, as in `["4h", "8h"]`, `"4h,8h"` or `[4, 8]`.
        shrinkage: The share of paid time that is not spent serving.
        max_occupancy: The most that servers may be busy.
        within: As for `evaluate`. By default, each class's target's time.
        carry_over: Let unfinished work load the next interval.
        patience: As for `evaluate`.
        floor: The least service level in any one interval.
        budget: Spend at most these hours, and make the smallest margin as large as it can be.
        forecast_error: How far all demand may be off, as a standard deviation.
        time_limit: How long to search.

    Returns:
        The result table, the table of shifts and the summary.

    Raises:
        ValueError: If an argument is out of range, or no plan exists.

    Examples:
        >>> answer = planning.plan(demand, "urgent:90%@10s", shifts=["30min", "1h"])
        >>> answer.headline
        '16 paid hours meet the targets.'
    """
    workload = Workload.checked(demand, carry_over, patience)
    promise = Promise.checked(workload, targets, within, shrinkage, max_occupancy)
    lengths = shifts.split(",") if isinstance(shifts, str) else arguments.several(shifts)
    error = arguments.share("--forecast-error", forecast_error)
    least = None if floor is None else arguments.share("--floor", floor)
    found = plan_shifts(
        demand.arrivals,
        demand.handle_time,
        demand.interval,
        promise.targets,
        [3600 * arguments.hours("--shifts", length) for length in lengths],
        starts=demand.seconds,
        shrinkage=promise.shrinkage,
        max_occupancy=promise.max_occupancy,
        carry_over=carry_over,
        floor=least,
        budget_hours=None if budget is None else arguments.hours("--budget", budget),
        forecast_error=error,
        time_limit=arguments.duration("--time-limit", time_limit),
        abandonment_rates=workload.intervals.abandonment_rates,
    )
    staffed = StaffedTable(workload, found.servers, promise.within, found.rostered)

    verdict, warnings = "meet the targets", []
    if found.hours_needed is not None:
        verdict = f"miss the targets; {phrase.number(found.hours_needed)} hours would meet them"
        warnings.append(f"the budget is too small: its best plan's hours {verdict}.")
    assumptions = promise.assumptions("over the whole table")
    assumptions.append("A shift may start in any interval, ends inside the table and spans no gap.")
    if least is not None:
        assumptions.append(f"No interval's service level falls below {least:.1%}.")
    if error:
        assumptions.append(f"Demand may be off by {error:.1%}, as a standard deviation.")
    findings = Findings(
        f"{phrase.number(found.paid_hours)} paid hours {verdict}.",
        sections=[
            *_sections(found, promise, error > 0),
            _summary.by_class(staffed),
            _summary.worst_intervals(staffed),
        ],
        facts=_facts(found, budget is not None, error > 0),
        warnings=warnings,
        shifts=_shift_table(found, demand),
        assumptions=assumptions,
        shares=promise.shares,
    )
    return Answer(staffed, findings)


def _shift_table(found: ShiftPlan, demand: Demand) -> pl.DataFrame:
    row, kind = np.nonzero(found.starts.T)
    return pl.DataFrame(
        {
            "start": demand.start.gather(row),
            "length_h": found.shift_lengths[kind] / 3600,
            "count": found.starts[kind, row],
        }
    )


def _sections(found: ShiftPlan, promise: Promise, has_error: bool) -> list[Section]:
    met = [
        [label, achieved(target, margin)]
        for label, target, margin in zip(
            promise.labels, promise.targets, found.margins, strict=True
        )
    ]
    by_length = [
        [f"{length / 3600:g} h", f"{count:,}"]
        for length, count in zip(found.shift_lengths, found.starts.sum(axis=1), strict=True)
    ]
    scope = "the table and the scenarios" if has_error else "the table"
    return [
        Section(f"Targets over {scope}", ["Target", "Achieved"], met),
        Section("Shifts", ["Length", "Number"], by_length),
    ]


def _facts(found: ShiftPlan, has_budget: bool, has_error: bool) -> list[str]:
    saving = found.two_step_hours - (found.hours_needed or found.paid_hours)
    comparison = "saves" if saving >= 0 else "adds"
    plan = "this plan" if found.hours_needed is None else "a plan that meets the targets"
    alone = " for the forecast alone" if has_error else ""
    facts = [
        f"Staffing each interval{alone} and then covering it takes "
        f"{phrase.number(found.two_step_hours)} hours: {plan} {comparison} "
        f"{phrase.number(abs(saving))} ({abs(saving) / (found.two_step_hours or 1):.1%}).",
        f"One more hour would buy about {100 * found.margin_per_hour:.2g} percentage points of "
        "margin on the tightest target.",
    ]
    if not has_budget:
        facts.append(f"No plan can take fewer than {phrase.number(found.bound)} hours.")
        if found.paid_hours > 1.01 * found.bound:
            facts[-1] += " A longer --time-limit may come closer."
    elif np.isfinite(found.bound):
        facts.append(
            f"The smallest margin is {100 * np.nanmin(found.margins):+.2f} percentage points, and "
            f"no plan within the budget passes {100 * found.bound:+.2f}."
        )
    return facts
