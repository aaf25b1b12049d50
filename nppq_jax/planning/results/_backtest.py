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
    each = seen.priority, seen.wait, ~seen.abandoned, seen.abandoned, lengths
    figures = of_calls(targets, Outcomes._make(map(jnp.asarray, each)))
    totals, counts = np.split(np.asarray(figures).sum(axis=0), 2)

    def figure(target: Target, total: float, count: float) -> float:
        is_known = count and known[calls.priority == target.priority].mean() > 0.8
        return stated(target, total / count) if is_known and not needs_queues(target) else np.nan

    return list(map(figure, targets, totals, counts))


def tried(findings: Findings, calls: Calls) -> Trial:
    staffed, targets = findings.staffed, findings.staffed.inputs.targets
    played = replay(calls, staffed, Partial(of_calls, targets))
    time = played.starts % DAY
    hours = played.runs.pooled(np.where(staffed.servers[played.rows] > 0, time // 3600, -1))
    worst = np.fmax.reduce(totalled(hours).mean, initial=np.nan)
    found = totalled(played.by_day())

    def outcome(x: Check, mean: float, high: float, worst: float, seen: float) -> Outcome:
        return Outcome(x, stated(x.target, mean), high - mean, stated(x.target, worst), seen)

    each = findings.checks, found.mean[0], found.high[0], worst, observed(calls, targets)
    return Trial(findings, played, list(map(outcome, *each)))
