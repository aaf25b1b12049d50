"""What `--refine` adds to `staff` and `plan`: a promise from fresh random numbers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .. import _checks as checks
from ..simulation._estimate import Estimate, ratio_estimate
from ..simulation._runs import IntervalRuns
from ..staffing._calibration import Refiner
from ..staffing._targets import Target
from . import _phrasing as phrase
from . import _simulated
from ._answer import Answer
from ._promise import Promise, shown
from ._result import Section
from ._staffed_table import StaffedTable
from ._workload import Workload

Progress: TypeAlias = Callable[[str], object] | None

_NO_VARIATION = "The table does not say how much demand varies. `nppq fit` measures that in a log."


def refiner_for(
    workload: Workload, promise: Promise, seed: int, progress: Progress, forecast_error: float = 0.0
) -> Refiner:
    within = np.nan_to_num(promise.within, nan=_simulated.DEFAULT_WITHIN)
    world, seed = workload.world(forecast_error), checks.whole_number("seed", seed)
    return Refiner(world, promise.targets, within, seed, progress or (lambda text: None))


def advice(workload: Workload) -> list[str]:
    """For a plan that is not refined."""
    if not workload.variation or not workload.world().varies:
        return []
    return [
        "the table says that days or intervals vary more than the model assumes, so this promise "
        "may not hold. Add --refine."
    ]


def measures_of(runs: IntervalRuns, targets: Sequence[Target]) -> Estimate:
    """`[target]`: what each caps, over all intervals."""
    calls = runs.arrivals.sum(axis=1)[:, [target.priority for target in targets]]
    return ratio_estimate(runs._measured.sum(axis=1), calls)


def with_promise(
    answer: Answer, refiner: Refiner, promise: Promise, hours: tuple[float, float]
) -> Answer:
    """`hours` are the exact model's, and the refined ones."""
    refiner.progress("Simulating the result with new random numbers")
    staffed: StaffedTable = replace(answer._staffed, within=refiner.within)
    own, workload, runs = answer._findings, staffed.workload, refiner.simulate(staffed.servers)
    found, each = measures_of(runs, promise.targets), runs.service_level()
    overall = runs.service_level(np.zeros(len(staffed.servers), int))
    promised = [
        [label, shown(target, found.mean[t], found.high[t] - found.mean[t])]
        for t, (label, target) in enumerate(zip(promise.labels, promise.targets, strict=True))
    ]
    facts = [
        f"The exact model alone asks for {phrase.number(hours[0])} hours: refining "
        f"{phrase.saving(*hours)}.",
        f"The promise is from {len(runs.arrivals):,} new replications, with 95% confidence "
        "intervals. They take the table for true.",
        *(_simulated.world_facts(workload) or [_NO_VARIATION]),
        *(_simulated.lost(runs) if workload.gives_up else ()),
    ]
    findings = replace(
        own,
        headline=own.headline.removesuffix(".") + ", by simulation.",
        sections=[
            Section("The promise, over the table", ["Target", "Simulated"], promised),
            *own.sections,
            *_simulated.sections(staffed, runs, overall, "Exact model"),
            _simulated.worst_intervals(staffed, each, "Exact model"),
        ],
        facts=[*facts, *own.facts],
        columns=[*own.columns, *_simulated.columns(workload, runs, each, with_confidence=True)],
        assumptions=[
            *own.assumptions,
            "The servers were corrected by simulation. What follows describes the exact model.",
            _simulated.RULE,
        ],
        simulated=each.mean,
        refined=found,
    )
    return Answer(staffed, findings)
