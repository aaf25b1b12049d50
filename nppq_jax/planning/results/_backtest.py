"""What a staffed week was predicted to give, and what real calls would have got from it."""

from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial

from ...staffing._targets import of_calls, stated, unit_of
from ...tables import Calls
from ..fitting._history import DAY
from ._checks import Check, totalled
from ._findings import Findings
from ._replay import Replay, replay


class Outcome(NamedTuple):
    """Of one target, in its own terms."""

    predicted: Check
    delivered: float
    error: float  # half the width of a 95% confidence interval over the days
    worst_hour: float  # of the hours of the day that have servers

    @property
    def ends(self) -> np.ndarray:
        most = np.inf if unit_of(self.predicted.target) == "time" else 1
        return np.clip([self.delivered - self.error, self.delivered + self.error], 0, most)


class Trial(NamedTuple):
    findings: Findings
    replay: Replay
    outcomes: list[Outcome]


def tried(findings: Findings, calls: Calls) -> Trial:
    staffed, targets = findings.staffed, findings.staffed.inputs.targets
    played = replay(calls, staffed, Partial(of_calls, targets))
    day, time = np.divmod(played.starts, DAY)
    hours = played.runs.pooled(np.where(staffed.servers[played.rows] > 0, time // 3600, -1))
    worst = np.fmax.reduce(totalled(hours).mean, initial=np.nan)
    days = played.runs.pooled(day - day[0])
    busy = days.arrivals[0].any(axis=1)
    found = totalled(type(days)(*(x[0, busy] for x in days)))  # each day is a replication
    each = zip(findings.checks, found.mean, found.high - found.mean, worst, strict=True)
    outcomes = [Outcome(x, stated(x.target, a), b, stated(x.target, c)) for x, a, b, c in each]
    return Trial(findings, played, outcomes)
