"""All that a command found for a table. Each part is None where it does not apply."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...simulation._tallies import Tallies
from ...staffing._targets import Target, service_time
from ...staffing.shifts._result import ShiftPlan
from ..inputs._rota import Rota
from ..inputs._shift_kinds import Kinds
from ._checks import Check, surely_above, totalled
from ._replay import Replay
from ._staffed import StaffedTable


class Comparison(NamedTuple):
    """Today's rota, judged as the plan was."""

    rota: Rota
    cost: float
    overloaded: int
    checks: Sequence[Check]


class Planned(NamedTuple):
    plan: ShiftPlan
    kinds: Kinds
    unused: list[str]  # why each kind that cannot be worked cannot
    has_budget: bool
    today: Comparison | None


@dataclass(frozen=True)
class Findings:
    staffed: StaffedTable
    device: str  # the kind that computes
    checks: Sequence[Check] = ()
    rota: Rota | None = None
    binding: np.ndarray | None = None  # an index into the targets, a limit, the minimum, or -1
    planned: Planned | None = None
    runs: Tallies | None = None  # by interval
    replay: Replay | None = None
    unrefined_hours: float | None = None
    reserve_saving: Sequence[float] | None = None  # hours by the exact model: without, and with
    search_converged: bool = True
    ignored: Sequence[str] = ()  # flags that cannot act beside the others

    @property
    def converged(self) -> bool:
        return self.search_converged and self.staffed.converged

    @property
    def is_refined(self) -> bool:
        return self.unrefined_hours is not None

    def levels(self, groups: np.ndarray) -> np.ndarray:
        """`[group, K]`: the predicted service level, which is the simulated one if there is one."""
        staffed, came = self.staffed, self.staffed.counted[None]
        if self.runs is not None:
            return staffed.simulated_level(self.runs.pooled(groups)).mean
        in_time = np.where(came > 0, came * staffed.measures.service_level, 0.0)
        return Tallies(came, *[in_time] * 4).pooled(groups).service_level(None).mean

    @property
    def paths(self) -> list[str]:
        """The files that were read."""
        planned, played = self.planned, self.replay
        others = (planned.kinds, planned.today and planned.today.rota) if planned else ()
        found = [x.source_path for x in (self.staffed.demand, played and played.log) if x]
        return list(filter(None, [*found, *(x.path for x in (self.rota, *others) if x)]))


def worst_hours(findings: Findings) -> Iterator[tuple[Target, int, float]]:
    """For each reported service level that is a target: the worst hour, and its level."""
    staffed, levels = findings.staffed, findings.levels(findings.staffed.hour)
    for target in staffed.inputs.targets:
        own = levels[:, target.priority]
        if service_time(target) == staffed.within[target.priority] and np.isfinite(own).sum() > 1:
            yield target, int(np.nanargmin(own)), float(np.nanmin(own))


def below_the_floor(findings: Findings) -> int:
    """The simulated intervals that are so by more than noise."""
    inputs = findings.staffed.inputs
    if inputs.floor is None or findings.runs is None:
        return 0
    caps = [1 - inputs.floor if service_time(target) >= 0 else np.inf for target in inputs.targets]
    return int(surely_above(totalled(findings.runs), np.array(caps)).any(axis=1).sum())
