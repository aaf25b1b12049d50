"""The fewest servers for each interval."""

from functools import partial
from typing import Any

import numpy as np

from .._checks import Numbers
from ..batching import computing_on
from ..staffing._calibration import Progress, Refiner
from ..staffing._each_interval import rostered_for, staff_intervals
from ..staffing._targets import check_averages
from ..tables import Demand
from ._answer import Answer
from ._auto_reserve import with_best_reserve
from .inputs._inputs import Inputs
from .inputs._targets import Targets
from .inputs._values import Reserves, Share, Time, TimeByClass
from .results._checks import by_model, by_simulation
from .results._findings import Findings
from .results._staffed import StaffedTable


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
    forecast_error: Share = 0.0,
    abandoned_calls: str | None = None,
    reserve: Reserves = None,
    separate_handle_times: bool = False,
    max_servers: str | Numbers | None = None,
    full_time: Time = 40.0,
    device: str | None = None,
    **reading: Any,
) -> Answer:
    """The fewest servers that meet the targets in each interval, as `nppq staff` finds them.

    Args:
        demand: What `tables.read_demand` returns.
        targets: Text as in `"urgent:90%@10s"`, or objects such as `ServiceLevel`, in seconds.
        shrinkage: The share of paid time that is not spent serving: one, one for each interval, or
            a column's name.
        max_occupancy: The most that servers may be busy.
        within: The time of the reported service level: one for all classes, as in `"20s"`, or
            one for each, as in `["urgent:10s"]` or `{"urgent": 10}`. By default, its target's.
        carry_over: Let unfinished work load the next interval.
        patience: The mean time until a caller abandons, given as `within` is, or as a column's
            name. By default, the columns such as `urgent_patience_s`.
        cyclic: The table is a day or a week that repeats, so shifts and work wrap around.
        min_servers: The fewest servers after shrinkage, given as `shrinkage` is.
        refine: Correct the servers by simulation, with the variation that the table states.
        seed: The same seed refines to the same servers.
        progress: A function such as `print`, which is told of each round of refining.
        forecast_error: How far all demand may be off, as a standard deviation. The service is then
            averaged over the arrivals of all scenarios.
        abandoned_calls: How the service level counts them: `"missed"`, the default; `"early-met"`
            or `"early-excluded"`, for those within its time; or `"excluded"`.
        reserve: A class starts service only while more than so many servers are free: one number
            for every class but the first, one for each as in `{"standard": 2}`, or a column's name.
            By default, the columns such as `standard_reserve`. `"auto"` finds the best.
        separate_handle_times: Let the exact model give each of two patient classes its own.
        max_servers: The most servers in any interval, given as `min_servers` is.
        full_time: The hours of a full-time week, for the summary.
        device: `"cpu"` or `"gpu"`. By default the CPU, or the caller's `jax.default_device`.
        **reading: Fields of `ReadOptions` that choose rows: `open`, `since`, `until`, `where`,
            `drop` and `scale`.

    Returns:
        The result table and its summary.

    Raises:
        ValueError: If an argument is out of range, or a target cannot be read or reached.

    Examples:
        >>> answer = planning.staff(demand, ["urgent:90%@10s"], shrinkage=0.3)
        >>> answer.table["rostered"].to_list()
        [20, 28]
    """
    inputs = Inputs.checked(locals())
    with computing_on(device) as kind:
        return Answer(_staffed(inputs, kind, refine, progress))


def _staffed(inputs: Inputs, device: str, refine: bool, progress: Progress) -> Findings:
    least, limit = np.ceil(inputs.min_servers), len(inputs.targets)
    if inputs.forecast_error:
        check_averages(inputs.targets, inputs.intervals.queues())
    saving = None
    if "auto" in inputs.used:
        inputs, *saving = with_best_reserve(inputs)
    search = partial(staff_intervals, inputs.uncertain, inputs.carry_over, at_least=least)
    servers, binding, converged = search(inputs.targets, inputs.max_occupancy)
    unrefined = np.maximum(servers, least)
    if refine:
        inputs = inputs.for_simulation()
        refiner = Refiner(inputs.varying, inputs.targets, inputs.within, inputs.seed, progress)
        stable = search([], inputs.max_occupancy).people
        servers, binding, converged = refiner.staff(inputs.max_occupancy, np.maximum(stable, least))
        servers, binding = np.maximum(servers, stable), np.where(servers < stable, limit, binding)
    servers, binding = np.maximum(servers, least), np.where(servers < least, limit + 1, binding)
    seats = np.floor(inputs.max_servers)
    servers, binding = np.fmin(servers, seats), np.where(servers > seats, limit + 2, binding)

    staffed = StaffedTable.of(inputs, servers, rostered_for(servers, inputs.shrinkage))
    runs = refiner.check(servers) if refine else None
    return Findings(
        staffed,
        device,
        by_model(staffed) if runs is None else by_simulation(inputs, runs, in_each=True),
        binding=binding,
        runs=runs,
        unrefined_hours=staffed.hours(unrefined) if refine else None,
        reserve_saving=saving,
        search_converged=converged,
    )
