"""Fit the earlier weeks of a log, staff for them, and replay the later ones."""

from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import polars as pl

from .. import _checks as checks
from ..staffing._calibration import Progress
from ..tables import Calls
from . import _phrasing as phrase
from ._answer import Answer, findings_of
from ._fit import Fit, fit
from ._plan import plan
from ._result import Result, summary_parts
from ._staff import staff
from .fitting._history import left_open
from .inputs._targets import Targets
from .inputs._values import ROW_OPTIONS, Time, require_read, with_rows_chosen
from .rendering._backtest import backtest_summary, backtest_table
from .rendering._text import Summary
from .results._backtest import tried


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """A `Result` that sets what was predicted beside what real calls would have got.

    Attributes:
        table: A row for each target, first by the exact model and then refined.
        fit: The typical week, from the earlier part of the log.
        exact: Its staffing by the exact model.
        refined: Its staffing with `refine`, unless that was turned off.
    """

    table: pl.DataFrame
    fit: Fit
    exact: Answer
    refined: Answer | None
    _summary: Summary
    _paths: list[str]

    @property
    def shifts(self) -> pl.DataFrame | None:
        """Of the last plan that was tried, if it has shifts."""
        return (self.refined or self.exact).shifts


def backtest(
    calls: Calls,
    targets: Targets,
    *,
    interval: Time | None = None,
    test_weeks: int | None = None,
    seed: int = 0,
    progress: Progress = None,
    refine: bool = True,
    device: str | None = None,
    **options: Any,
) -> Backtest:
    """Predicted beside delivered, with and without refining, as `nppq backtest` shows them.

    Args:
        calls: What `tables.read_calls` returns.
        targets: Text as in `"urgent:90%@10s"`, or objects such as `ServiceLevel`, in seconds.
        interval: The length of the week's intervals. By default an hour.
        test_weeks: How many of the last weeks to replay. By default a third, and at least one.
        seed: The same seed gives the same result.
        progress: A function such as `print`, which is told of each round of refining.
        refine: Whether to try the refined plan too.
        device: `"cpu"` or `"gpu"`. By default the CPU, or the caller's `jax.default_device`.
        **options: The other keywords of `staff`, or with shifts those of `plan`. The week is always
            cyclic.

    Returns:
        The comparison, with the fit and the two plans.

    Raises:
        ValueError: If the log leaves no week to fit, or as `fit` and `staff` do.

    Examples:
        >>> found = planning.backtest(calls, "urgent:90%@10s", refine=False)
        >>> found.table["method"].to_list()
        ['exact']
    """
    rows: dict[str, Any] = {x: options.pop(x) for x in ROW_OPTIONS if x in options}
    calls = with_rows_chosen(calls, rows)
    earlier, later, weeks = _split(calls, test_weeks)
    if calls.options.scale is not None:
        raise ValueError("--scale cannot be tested: the calls that are replayed are the real ones")
    week = fit(earlier, interval=interval)
    if (stuck := left_open(later)).any():
        usual = later.handle_time[~stuck].mean()
        later = replace(later, handle_time=np.where(stuck, usual, later.handle_time))
    has_shifts = options.keys() - signature(staff).parameters.keys()
    command: Any = partial(plan if has_shifts else staff, week.demand, targets)
    options["open"] = calls.options.open
    options |= {"cyclic": True, "seed": seed, "progress": progress, "device": device}
    names = ["exact", "refined"] if refine else ["exact"]
    plans = {name: command(**options, refine=name == "refined") for name in names}
    trials = {name: tried(findings_of(answer), later) for name, answer in plans.items()}
    summary = backtest_summary(trials, summary_parts(week), calls, weeks, int(stuck.sum()))
    paths = list(filter(None, [calls.source_path]))
    table = backtest_table(trials)
    return Backtest(table, week, plans["exact"], plans.get("refined"), summary, paths)


def _split(calls: Calls, test_weeks: int | None) -> tuple[Calls, Calls, int]:
    require_read("calls", calls, Calls)
    if calls.start_kind != "dates":
        raise ValueError(f"{calls.source_name} has no dates, and a backtest needs them")
    day = calls.clock.astype("datetime64[D]").astype(int)
    days = int(np.ptp(day)) + 1
    weeks = (days + 2) // 7  # the last may end on a Friday
    tested = max(weeks // 3, 1) if test_weeks is None else test_weeks
    tested = checks.whole_number("--test-weeks", tested, 1)
    if tested >= weeks:
        raise ValueError(
            f"{calls.source_name} covers {phrase.count(days, 'day')}, and a backtest needs a week "
            f"to fit and {tested:,} more to replay"
        )
    is_later = day >= day.min() + max(days, 7 * weeks) - 7 * tested
    return calls[~is_later], calls[is_later], tested
