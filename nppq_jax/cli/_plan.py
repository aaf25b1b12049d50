"""`nppq plan`"""

import re
from typing import Annotated

import numpy as np
import polars as pl

from .. import tables
from ..staffing._plan import ShiftPlan, plan_shifts
from ..staffing._targets import MeanWait, QueueLimit, ServiceLevel, Target
from . import _console, _values
from . import _words as words
from ._answer import Answer
from ._loads import loads_of
from ._options import Source, text_option, with_groups
from ._output import Outputs
from ._results import Result
from ._targets import Promise


@with_groups
def plan(
    source: Source,
    promise: Promise,
    outputs: Outputs,
    shifts: Annotated[str, text_option("8h,12h", "The lengths of shift to choose from.")],
    budget: Annotated[
        str | None, text_option("HOURS", "Spend these paid hours as well as possible instead.")
    ] = None,
    floor: Annotated[
        str | None, text_option("SHARE", "The least service level in any one interval.")
    ] = None,
    forecast_error: Annotated[
        str, text_option("SHARE", "How far demand may be off, as a standard deviation.")
    ] = "0%",
    shifts_out: Annotated[str | None, text_option("OUT", "Write the shifts as a table.")] = None,
    time_limit: Annotated[str, text_option("TIME", "How long to search. Default: 30s.")] = "30s",
) -> None:
    """Choose the shifts that meet the targets over the table for the fewest paid hours.

    \b
    Example:
      nppq plan forecast.csv --classes urgent,standard --shifts 4h,8h \\
        --target urgent:90%@10s --target standard:80%@1min --floor 50% -o plan.xlsx
    """
    inputs, classes = [source.file], source.class_names
    outputs.check(inputs, shifts_out)
    if shifts_out is not None:
        tables.check_output(shifts_out, inputs=inputs)
    targets, times = promise.targets(classes), promise.times(classes)
    shrinkage, occupancy = promise.limits()
    lengths = [_hours("--shifts", text) * 3600 for text in shifts.split(",")]
    error = _values.share("--forecast-error", forecast_error)
    demand = source.read()
    loads = loads_of(demand, promise.carry_over)
    found = plan_shifts(
        demand.arrivals,
        demand.handle_time,
        demand.interval,
        targets,
        lengths,
        starts=demand.seconds,
        shrinkage=shrinkage,
        max_occupancy=occupancy,
        carry_over=promise.carry_over,
        floor=None if floor is None else _values.share("--floor", floor),
        budget_hours=None if budget is None else _hours("--budget", budget),
        forecast_error=error,
        time_limit=_values.duration("--time-limit", time_limit),
    )
    result = Result(demand, loads, found.servers, times, found.rostered)
    if shifts_out is not None:
        tables.write_table(_shift_table(found, demand), shifts_out, inputs=inputs)

    achieved = [
        [text, _achieved(target, margin)]
        for text, target, margin in zip(promise.target, targets, found.margins, strict=True)
    ]
    by_length = [
        [f"{length / 3600:g} h", f"{count:,}"]
        for length, count in zip(found.shift_lengths, found.starts.sum(axis=1), strict=True)
    ]
    sections = [
        (
            "Targets over the table" + " and the scenarios" * (error > 0),
            ["Target", "Achieved"],
            achieved,
        ),
        ("Shifts", ["Length", "Number"], by_length),
        result.by_class(),
        result.worst_intervals(),
    ]
    verdict = "meet the targets"
    if found.hours_needed is not None:
        verdict = f"miss the targets; {words.number(found.hours_needed)} hours would meet them"
        _console.warn(f"the budget is too small: its best plan's hours {verdict}.")
    headline = f"{words.number(found.paid_hours)} paid hours {verdict}."
    facts = [result.overview(), *_facts(found, budget is not None, error > 0)]
    assumptions = [
        *promise.assumptions(classes, "over the whole table"),
        "A shift may start in any interval, ends inside the table and spans no gap.",
        *[f"No interval's service level falls below {floor}."] * (floor is not None),
        *[f"Demand may be off by {words.percent(error)}, as a standard deviation."] * (error > 0),
    ]
    answer = Answer(result, headline, facts, sections, {}, assumptions, promise.shares(classes))
    outputs.deliver(answer, inputs, beside_data=shifts_out == "-")


def _hours(option: str, text: str) -> float:
    """Here a bare number is hours: nobody means a shift of 8 seconds."""
    text = re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", text)  # 1,300h, as the summary writes it
    bare = re.fullmatch(r"[\d.]+", text.strip())
    return _values.duration(option, f"{text}h" if bare else text) / 3600


def _shift_table(found: ShiftPlan, demand: tables.Demand) -> pl.DataFrame:
    row, kind = np.nonzero(found.starts.T)
    return pl.DataFrame(
        {
            "start": demand.start.gather(row),
            "length_h": found.shift_lengths[kind] / 3600,
            "count": found.starts[kind, row],
        }
    )


def _achieved(target: Target, margin: float) -> str:
    match target:
        case ServiceLevel():
            return words.percent(float(np.add(target.share, margin)))
        case MeanWait():
            return words.duration(float(np.multiply(target.at_most, 1 - margin)))
        case QueueLimit():
            return words.percent(float(np.subtract(target.probability, margin)))
    raise TypeError(target)


def _facts(found: ShiftPlan, has_budget: bool, has_error: bool) -> list[str]:
    saving = found.two_step_hours - (found.hours_needed or found.paid_hours)
    comparison = "saves" if saving >= 0 else "adds"
    plan = "this plan" if found.hours_needed is None else "a plan that meets the targets"
    facts = [
        f"Staffing each interval{' for the forecast alone' * has_error} and then covering it takes "
        f"{words.number(found.two_step_hours)} hours: {plan} {comparison} "
        f"{words.number(abs(saving))} ({abs(saving) / (found.two_step_hours or 1):.1%}).",
        f"One more hour would buy about {100 * found.margin_per_hour:.2g} percentage points of "
        "margin on the tightest target.",
    ]
    if not has_budget:
        hint = " A longer --time-limit may come closer." * (found.paid_hours > 1.01 * found.bound)
        facts.append(f"No plan can take fewer than {words.number(found.bound)} hours.{hint}")
    elif np.isfinite(found.bound):
        facts.append(
            f"The smallest margin is {100 * np.nanmin(found.margins):+.2f} percentage points, and "
            f"no plan within the budget passes {100 * found.bound:+.2f}."
        )
    return facts
