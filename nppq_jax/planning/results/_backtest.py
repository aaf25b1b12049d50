"""What a staffed week was predicted to give, and what real calls would have got from it."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from ...simulation._engine import Outcomes
from ...staffing._targets import Target, needs_queues, of_calls, stated, unit_of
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
    observed: float  # in the log itself, with the servers of that time

    @property
    def ends(self) -> np.ndarray:
        most = np.inf if unit_of(self.predicted.target) == "time" else 1
        return np.clip([self.delivered - self.error, self.delivered + self.error], 0, most)


class Trial(NamedTuple):
    findings: Findings
    replay: Replay
    outcomes: list[Outcome]


def observed(calls: Calls, targets: Sequence[Target]) -> list[float]:
    """Each target's figure by the log's own waits, or NaN if many of those are missing."""
    known = calls.wait >= 0
    seen, lengths = calls[known], np.zeros((known.sum(), len(calls.classes)), int)
    fared = Outcomes._make(
        map(jnp.asarray, (seen.priority, seen.wait, ~seen.abandoned, seen.abandoned, lengths))
    )
    totals, counts = np.split(np.asarray(of_calls(targets, fared)).sum(axis=0), 2)
    return [
        stated(target, total / count)
        if count
        and not needs_queues(target)
        and known[calls.priority == target.priority].mean() > 0.8
        else np.nan
        for target, total, count in zip(targets, totals, counts, strict=True)
    ]


def tried(findings: Findings, calls: Calls) -> Trial:
    staffed, targets = findings.staffed, findings.staffed.inputs.targets
    played = replay(calls, staffed, Partial(of_calls, targets))
    time = played.starts % DAY
    hours = played.runs.pooled(np.where(staffed.servers[played.rows] > 0, time // 3600, -1))
    worst = np.fmax.reduce(totalled(hours).mean, initial=np.nan)
    found = totalled(played.by_day())
    each = zip(
        findings.checks,
        found.mean[0],
        (found.high - found.mean)[0],
        worst,
        observed(calls, targets),
        strict=True,
    )
    outcomes = [
        Outcome(x, stated(x.target, a), b, stated(x.target, c), d) for x, a, b, c, d in each
    ]
    return Trial(findings, played, outcomes)
