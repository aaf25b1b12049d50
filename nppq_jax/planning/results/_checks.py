"""Whether each target is met, and how that is known."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

from ...simulation._estimate import Estimate, ratio_estimate
from ...simulation._tallies import Tallies
from ...staffing._each_interval import ratios_of
from ...staffing._targets import Target, cap, own_arrivals, service_time, stake, stated
from ..inputs._inputs import Inputs
from ._staffed import StaffedTable, weighted_mean

_ROUNDING = 1e-9  # two programs may round one measure differently


@dataclass(frozen=True, kw_only=True)
class Check:
    """How one target fares.

    Attributes:
        label: The target as it is typed.
        target: The target itself.
        value: What is achieved over the table, weighted by arrivals: a share, or seconds. It is NaN
            if the class has no arrivals, or if that is unknown.
        error: Half the width of its 95% confidence interval, or NaN for the exact model.
        met: Whether the target is met, or None if that is unknown.
        method: How it was checked: `exact model` or `simulation`.
        intervals_missed: In how many intervals it is missed, if it is to hold in each. A simulation
            counts only those that miss it by more than their noise.
    """

    label: str
    target: Target
    value: float
    error: float
    met: bool | None
    method: Literal["exact model", "simulation"]
    intervals_missed: int = 0


def totalled(runs: Tallies) -> Estimate:
    """`[group, target]`: the measure that each caps."""
    return ratio_estimate(*np.split(runs.measured, 2, axis=-1))


def by_model(staffed: StaffedTable) -> list[Check]:
    """Of targets that are to hold in each interval."""
    inputs = staffed.inputs
    weights = own_arrivals(inputs.targets, staffed.demand.arrivals)
    if all(service_time(t) == staffed.within[t.priority] for t in inputs.targets):  # as reported
        measures = staffed.measures.service_level, staffed.measures.counted
        level, counted = (own_arrivals(inputs.targets, x) for x in measures)
        each = (1 - level) * counted / list(map(cap, inputs.targets))
    else:
        each, counted = ratios_of(staffed.queues, staffed.servers, inputs.targets)
    totals = (np.array(list(map(weighted_mean, x.T, weights.T))) for x in (each, counted))
    overall = np.divide(*totals)
    missed = ((weights > 0) & (each > counted * (1 + _ROUNDING))).sum(axis=0)
    return _checks(inputs, overall, missed)


def by_margins(inputs: Inputs, margins: np.ndarray) -> list[Check]:
    """Of targets that are to hold over the table."""
    overall = 1 - margins / list(map(stake, inputs.targets))
    return _checks(inputs, overall, np.zeros(len(overall), int))


def by_simulation(inputs: Inputs, runs: Tallies, *, in_each: bool = False) -> list[Check]:
    found, caps = totalled(runs.overall), np.array(list(map(cap, inputs.targets)))
    missed = surely_above(totalled(runs), caps).sum(axis=0) * in_each
    error = (found.high - found.mean)[0]
    return _checks(inputs, found.mean[0] / caps, missed, error)


def surely_above(found: Estimate, caps: np.ndarray) -> np.ndarray:
    """By more than noise gives the worst of so many figures, one time in twenty."""
    deviations = -NormalDist().inv_cdf(0.05 / max(np.isfinite(found.mean).sum(), 1))
    return found.mean - deviations * found.standard_error > caps


def _checks(inputs: Inputs, ratios: np.ndarray, missed: Any, errors: Any = None) -> list[Check]:
    """A class with no arrivals sets no requirement. Only a simulation has errors."""
    unknown = np.isnan(ratios) & own_arrivals(inputs.targets, inputs.demand.arrivals).any(axis=0)
    fails = (ratios > 1 + _ROUNDING) | (missed > 0)
    return [
        Check(
            label=label,
            target=target,
            value=float(stated(target, ratios[t] * cap(target))),
            error=np.nan if errors is None else float(errors[t]),
            met=False if fails[t] else None if unknown[t] else True,
            method="exact model" if errors is None else "simulation",
            intervals_missed=int(missed[t]),
        )
        for t, (label, target) in enumerate(zip(inputs.labels, inputs.targets, strict=True))
    ]
