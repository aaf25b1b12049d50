"""Fit the earlier weeks of a log, staff for them, and replay the later ones."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jax.tree_util import Partial

from .. import _checks as checks
from ..simulation._estimate import Estimate, ratio_estimate
from ..staffing._each_interval import usage_of
from ..staffing._targets import MeanWait, Target, of_calls
from ..tables import Calls
from . import _phrasing as phrase
from ._answer import Answer
from ._arguments import Time, several
from ._fit import Fit, fit
from ._promise import Targets, as_promised, parsed_targets, shown
from ._refinement import Progress
from ._replay import replay
from ._result import Result, Section, Summary
from ._staff import staff
from ._summary import weighted_mean
from .fitting._history import DAY, left_open

_HEADERS = ["Target", "Plan", "Promised", "Delivered", "Worst hour"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """A `Result` that sets what was promised beside what real calls would have got.

    Attributes:
        table: A row for each target, first by the exact model and then refined.
        fit: The typical week, from the earlier part of the log.
        exact: Its staffing by the exact model.
        refined: Its staffing with `refine`.
    """

    table: pl.DataFrame
    fit: Fit
    exact: Answer
    refined: Answer
    _summary: Summary


def backtest(
    calls: Calls,
    targets: Targets,
    *,
    interval: Time | None = None,
    test_weeks: int | None = None,
    seed: int = 0,
    progress: Progress = None,
    **options: Any,
) -> Backtest:
    """Promised beside delivered, with and without refining, as `nppq backtest` shows them.

    Args:
        calls: What `tables.read_calls` returns.
        targets: As for `staff`.
        interval: As for `fit`.
        test_weeks: How many of the last weeks to replay. By default a third, and at least one.
        seed: The same seed gives the same result.
        progress: As for `staff`.
        **options: The other keywords of `staff`. The week is always cyclic.

    Returns:
        The comparison, with the fit and the two plans.

    Raises:
        ValueError: If the log leaves no week to fit, or as `fit` and `staff` do.

    Examples:
        >>> found = planning.backtest(calls, "urgent:90%@10s")  # doctest: +SKIP
        >>> found.table["method"].to_list()  # doctest: +SKIP
        ['exact', 'refined']
    """
    earlier, later, weeks = _split(calls, test_weeks)
    week, targets = fit(earlier, interval=interval), several(targets)
    parsed, labels = parsed_targets(targets, calls._classes)
    options |= {"cyclic": True, "seed": seed, "progress": progress}
    plans = {
        name: staff(week.demand, targets, refine=name == "refined", **options)
        for name in ("exact", "refined")
    }
    warnings = list(week.warnings)
    if (stuck := left_open(later)).any():
        usual = later.handle_time[~stuck].mean()
        later = replace(later, handle_time=np.where(stuck, usual, later.handle_time))
        warnings.append(f"{stuck.sum():,} call(s) left open are replayed at the mean handle time.")
    rows: list[_Row] = []
    for method, plan in plans.items():
        delivered, worst, more = _delivered(plan, later, parsed, seed)
        hours = float(plan._staffed.servers.sum()) * week.demand.interval / 3600
        each = zip(labels, parsed, _promised(plan, parsed), *delivered[:3], worst, strict=True)
        rows += [_Row(method, hours, *figures) for figures in each]
        warnings += more
    before, after = rows[0].hours, rows[-1].hours
    gives = "; ".join(f"{row.line()[3]} for {row.label}" for row in rows[len(parsed) :])
    lines = [row.line() for t in range(len(parsed)) for row in rows[t :: len(parsed)]]
    summary = Summary(
        f"On {phrase.count(weeks, 'week')} that it did not see, the refined plan gives {gives}.",
        sections=[Section("Promised and delivered", _HEADERS, lines), *week._summary.sections[1:]],
        facts=[
            f"It fits {phrase.count(len(earlier.clock), 'call')} and replays "
            f"{len(later.clock):,}, from {later.clock[0].item():%a %Y-%m-%d}.",
            f"The exact model asks for {phrase.number(before)} server hours a week: refining "
            f"{phrase.saving(before, after)}.",
            "The ± is a 95% confidence interval over the days. The worst hour of the day has few "
            "calls, and is bad partly by chance.",
            calls._reading.sentence(),
        ],
        warnings=list(dict.fromkeys(warnings)),
        inputs=[calls._source.path],
    )
    table = pl.DataFrame([row.record() for row in rows]).fill_nan(None)
    return Backtest(table, week, plans["exact"], plans["refined"], summary)


class _Row(NamedTuple):
    """The figures are of what the target caps."""

    method: str
    hours: float
    label: str
    target: Target
    promised: float
    delivered: float
    low: float
    high: float
    worst_hour: float

    def line(self) -> list[str]:
        figures = (self.promised,), (self.delivered, self.high - self.delivered), (self.worst_hour,)
        return [self.label, self.method, *(shown(self.target, *x) for x in figures)]

    def record(self) -> dict[str, Any]:
        most = np.inf if isinstance(self.target, MeanWait) else 1
        promised, delivered, *ends, worst = as_promised(self.target, np.clip(self[4:], 0, most))
        return {
            "method": self.method,
            "target": self.label,
            "server_hours": self.hours,
            "promised": promised,
            "delivered": delivered,
            "delivered_low": min(ends),
            "delivered_high": max(ends),
            "worst_hour": worst,
        }


def _split(calls: Calls, test_weeks: int | None) -> tuple[Calls, Calls, int]:
    if not isinstance(calls, Calls):
        raise ValueError(
            f"calls must be what tables.read_calls returns, got {type(calls).__name__}"
        )
    if calls._starts.kind != "dates":
        raise ValueError(f"{calls._source.name} has no dates, and a backtest needs them")
    day = calls.clock.astype("datetime64[D]").astype(int)
    days = int(np.ptp(day)) + 1
    weeks = (days + 2) // 7  # the last may end on a Friday
    tested = (
        max(weeks // 3, 1)
        if test_weeks is None
        else checks.whole_number("--test-weeks", test_weeks, 1)
    )
    if tested >= weeks:
        raise ValueError(
            f"{calls._source.name} covers {phrase.count(days, 'day')}, and a backtest needs a week "
            f"to fit and {tested:,} more to replay"
        )
    is_later = day >= day.min() + max(days, 7 * weeks) - 7 * tested
    return calls._take(~is_later), calls._take(is_later), tested


def _promised(plan: Answer, targets: tuple[Target, ...]) -> np.ndarray:
    if (refined := plan._findings.refined) is not None:
        return refined.mean
    staffed = plan._staffed
    used = usage_of(staffed.work, staffed.servers, targets)
    return np.array(
        [
            target._cap * weighted_mean(each, staffed.demand.arrivals[:, target.priority])
            for target, each in zip(targets, used.T, strict=True)
        ]
    )


def _delivered(
    plan: Answer, calls: Calls, targets: tuple[Target, ...], seed: int
) -> tuple[Estimate, np.ndarray, list[str]]:
    """Each target's measure, and its worst over the hours of the day that have servers."""
    runs, rows, starts, warnings = replay(calls, plan._staffed, seed, Partial(of_calls, targets))

    def pooled(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        each = runs._pooled(groups, max(groups.max() + 1, 1))
        busy = each.arrivals[0].any(axis=1)
        return each._measured[0, busy], each.arrivals[0, busy][:, [t.priority for t in targets]]

    hour = np.where(plan._staffed.servers[rows] > 0, starts % DAY // 3600, -1).astype(int)
    totals, counts = pooled(hour)
    worst = np.fmax.reduce(totals / np.where(counts > 0, counts, np.nan), initial=np.nan)
    return ratio_estimate(*pooled((starts // DAY - starts[0] // DAY).astype(int))), worst, warnings
