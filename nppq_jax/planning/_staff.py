"""The fewest servers for each interval."""

import numpy as np
import polars as pl

from .._checks import Numbers
from ..staffing._each_interval import rostered_for, staff_intervals
from ..tables import Demand
from . import _phrasing as phrase
from . import _refinement, _summary
from ._answer import Answer, Findings
from ._arguments import Share, TimeByClass
from ._promise import Promise, Targets
from ._refinement import Progress
from ._result import Section
from ._staffed_table import StaffedTable
from ._workload import Workload


def staff(
    demand: Demand,
    targets: Targets,
    *,
    shrinkage: Share | Numbers = 0.0,
    max_occupancy: Share = 1.0,
    within: TimeByClass = None,
    carry_over: bool = False,
    patience: TimeByClass = None,
    cyclic: bool = False,
    min_servers: str | Numbers = 0,
    refine: bool = False,
    seed: int = 0,
    progress: Progress = None,
) -> Answer:
    """The fewest servers that meet the targets in each interval, as `nppq staff` finds them.

    Args:
        demand: What `tables.read_demand` returns.
        targets: Text as in `"urgent:90%@10s"`, or objects such as `ServiceLevel`, in seconds.
        shrinkage: The share of paid time that is not spent serving: one, one for each interval, or
            a column's name.
        max_occupancy: The most that servers may be busy.
        within: As for `evaluate`. By default, each class's target's time.
        carry_over: Let unfinished work load the next interval.
        patience: As for `evaluate`.
        cyclic: As for `evaluate`.
        min_servers: The fewest servers after shrinkage, given as `shrinkage` is.
        refine: Correct the servers by simulation, with the variation that the table states.
        seed: The same seed refines to the same servers.
        progress: A function such as `print`, which is told of each round of refining.

    Returns:
        The result table and its summary.

    Raises:
        ValueError: If an argument is out of range, or a target cannot be read or reached.

    Examples:
        >>> answer = planning.staff(demand, ["urgent:90%@10s"], shrinkage=0.3)
        >>> answer.table["rostered"].to_list()
        [20, 28]
    """
    workload = Workload.checked(demand, carry_over, patience, cyclic)
    promise = Promise.checked(workload, targets, within, shrinkage, min_servers, max_occupancy)
    least = np.ceil(promise.min_servers)
    servers, binding = staff_intervals(
        workload.intervals, carry_over, promise.targets, promise.max_occupancy, 1.0, least
    )
    exact = np.maximum(servers, least)
    if refine:
        refiner = _refinement.refiner_for(workload, promise, seed, progress)
        stable, _ = staff_intervals(
            workload.intervals, carry_over, [], promise.max_occupancy, 1.0, least
        )
        servers, binding = refiner.staff(promise.max_occupancy, np.maximum(stable, least))
        binding = np.where(servers < stable, len(promise.targets), binding)
        servers = np.maximum(servers, stable)
    binding = np.where(servers < least, len(promise.targets) + 1, binding)
    servers = np.maximum(servers, least)
    rostered = rostered_for(servers, promise.shrinkage)
    staffed = StaffedTable(workload, servers, promise.within, rostered)

    limit = "occupancy" if promise.max_occupancy < 1 else "stability"
    causes = [*promise.labels, limit, "min-servers", "none"]
    counts = np.bincount(binding % len(causes), minlength=len(causes))
    binds = [[cause, f"{n:,}"] for cause, n in zip(causes[:-1], counts, strict=False) if n]
    headline = f"{phrase.hours(demand, servers)} server hours meet the targets in every interval"
    if promise.shrinkage.any():
        headline += f": {phrase.hours(demand, rostered)} rostered hours after shrinkage"
    most, when = phrase.count(int(servers.max()), "server"), phrase.start(demand, servers.argmax())
    findings = Findings(
        f"{headline}.",
        sections=[
            Section("What sets the number", ["Limit", "Intervals"], binds),
            *([] if refine else [_summary.by_class(staffed), _summary.worst_intervals(staffed)]),
        ],
        warnings=[] if refine else _refinement.advice(workload),
        facts=[f"The peak is {most}, at {when}."],
        columns=[("binding", pl.Series(causes).gather(binding))],
        assumptions=promise.assumptions("in every interval"),
        shares=promise.shares,
    )
    if not refine:
        return Answer(staffed, findings)
    before, after = (float(x.sum()) * demand.interval / 3600 for x in (exact, servers))
    return _refinement.with_promise(Answer(staffed, findings), refiner, promise, (before, after))
