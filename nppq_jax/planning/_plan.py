"""The shifts that meet the targets over a whole table."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from .._checks import Numbers
from ..staffing.shifts._result import ShiftPlan
from ..tables import Demand
from ..tables.formats._source import Readable
from . import _arguments as arguments
from . import _phrasing as phrase
from . import _plan_summary, _refinement, _summary
from ._answer import Answer, Findings
from ._arguments import Share, Time, TimeByClass
from ._promise import Promise, Targets
from ._refinement import Progress
from ._rota import Rota
from ._shift_kinds import TimesOfDay, budget_of, kinds_of
from ._staffed_table import StaffedTable
from ._workload import Workload


def plan(
    demand: Demand,
    targets: Targets,
    *,
    shifts: Time | Sequence[Time] | None = None,
    shrinkage: Share | Numbers = 0.0,
    max_occupancy: Share = 1.0,
    within: TimeByClass = None,
    carry_over: bool = False,
    patience: TimeByClass = None,
    floor: Share | None = None,
    budget: Time | None = None,
    forecast_error: Share = 0.0,
    time_limit: Time = 30.0,
    cyclic: bool = False,
    min_servers: str | Numbers = 0,
    starts: TimesOfDay | None = None,
    shift_table: "Readable | None" = None,
    rota: "Readable | None" = None,
    refine: bool = False,
    seed: int = 0,
    progress: Progress = None,
) -> Answer:
    """The cheapest shifts that meet the targets, as `nppq plan` finds them.

    Each target holds over the whole table, weighted by arrivals.

    Args:
        demand: What `tables.read_demand` returns.
        targets: As for `staff`.
        shifts: The lengths to choose from, as in `["4h", "8h"]`, `"4h,8h"` or `[4, 8]`.
        shrinkage: As for `staff`.
        max_occupancy: The most that servers may be busy.
        within: As for `evaluate`. By default, each class's target's time.
        carry_over: Let unfinished work load the next interval.
        patience: As for `evaluate`.
        floor: The least service level in any one interval.
        budget: Spend at most this, and make the smallest margin as large as it can be. A bare
            number is money if the shifts have costs, and otherwise hours.
        forecast_error: How far all demand may be off, as a standard deviation.
        time_limit: How long to search.
        cyclic: As for `evaluate`.
        min_servers: As for `staff`.
        starts: The times of day at which shifts may start, as in `"06:00,14:00"`.
        shift_table: In place of `shifts`, a file or frame with a row for each kind of shift.
        rota: Today's rota, as for `evaluate`, to compare the plan with.
        refine: As for `staff`. It searches four times, each for up to half of `time_limit`.
        seed: As for `staff`, unless a search runs out of time.
        progress: As for `staff`.

    Returns:
        The result table, the table of shifts and the summary.

    Raises:
        ValueError: If an argument is out of range, or no plan exists.

    Examples:
        >>> answer = planning.plan(demand, "urgent:90%@10s", shifts=["30min", "1h"])
        >>> answer.headline
        '16 paid hours meet the targets.'
    """
    from ..staffing.shifts._calibrated import refine_plan
    from ..staffing.shifts._problem import Problem  # the solver is slow to import

    workload = Workload.checked(demand, carry_over, patience, cyclic)
    promise = Promise.checked(workload, targets, within, shrinkage, min_servers, max_occupancy)
    kinds = kinds_of(demand, shifts, starts, shift_table)
    present = None if rota is None else Rota.read(rota, workload)
    amount, is_hours = budget_of(budget, kinds.has_costs)
    problem = Problem(
        table=workload.intervals,
        targets=promise.targets,
        kinds=kinds.shifts,
        clock=demand._since_monday,
        shrinkage=promise.shrinkage,
        min_servers=promise.min_servers,
        max_occupancy=promise.max_occupancy,
        carry_over=carry_over,
        floor=None if floor is None else arguments.share("--floor", floor),
        budget=amount,
        budget_is_hours=is_hours,
        forecast_error=arguments.share("--forecast-error", forecast_error),
        time_limit=arguments.duration("--time-limit", time_limit),
        name_of=partial(phrase.interval, demand),
        labels=promise.labels,
    )
    if refine:
        refiner = _refinement.refiner_for(workload, promise, seed, progress, problem.forecast_error)
        problem, found, exact = refine_plan(problem, refiner)
    else:
        found = problem.solve()
    staffed = StaffedTable(workload, found.servers, promise.within, found.rostered)
    planned, row = _laid_out(found, workload)
    summary = _plan_summary.PlanSummary(problem, found, promise, kinds.has_costs, present)
    findings = Findings(
        summary.headline(),
        sections=[
            *summary.sections(),
            *([] if refine else [_summary.by_class(staffed), _summary.worst_intervals(staffed)]),
        ],
        facts=summary.facts(),
        warnings=[
            *kinds.warnings,
            *summary.warnings(),
            *([] if refine else _refinement.advice(workload)),
        ],
        shifts=_shift_table(planned, demand.start.gather(row), in_full=kinds.is_table),
        inputs=[kinds.path, present.path if present else None],
        assumptions=summary.assumptions(),
        shares=promise.shares,
        rota=planned,
    )
    if not refine:
        return Answer(staffed, findings)
    hours = exact.paid_hours, found.paid_hours
    return _refinement.with_promise(Answer(staffed, findings), refiner, promise, hours)


def _laid_out(found: ShiftPlan, workload: Workload) -> tuple[Rota, np.ndarray]:
    """The plan as a rota, and the interval in which each of its groups starts."""
    row, kind = np.nonzero(found.starts.T)
    fields = "name", "length", "break_after", "break_length", "_price"
    name, length, after, pause, cost = (
        np.array([getattr(shift, field) for shift in found.shifts])[kind] for field in fields
    )
    start, count = workload.demand.seconds[row], found.starts[kind, row]
    return Rota(workload, name, start, length, after, pause, count, cost), row


def _shift_table(rota: Rota, start: pl.Series, *, in_full: bool) -> pl.DataFrame:
    columns = {"start": start, "length_h": rota.length / 3600, "count": rota.count}
    if in_full:
        hours = (
            np.where(rota.break_length > 0, [rota.break_after, rota.break_length], np.nan) / 3600
        )
        columns |= {"name": pl.Series(rota.name.tolist(), dtype=pl.String), "cost": rota.cost}
        columns |= {"break_after_h": hours[0], "break_length_h": hours[1]}
    return pl.DataFrame(columns, nan_to_null=True)
