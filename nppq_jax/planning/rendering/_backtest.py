"""The table and the summary of a backtest."""

import polars as pl

from ...tables import Calls
from .. import _phrasing as phrase
from ..results._backtest import Trial
from ._exact import definition, reserve
from ._simulated import replay_warnings
from ._text import Section, Summary, shown


def backtest_table(trials: dict[str, Trial]) -> pl.DataFrame:
    rows = [
        {
            "method": method,
            "target": x.predicted.label,
            "server_hours": (staffed := trial.findings.staffed).hours(),
            "promised": x.predicted.value,
            "delivered": x.delivered,
            "delivered_low": x.ends[0],
            "delivered_high": x.ends[1],
            "worst_hour": x.worst_hour,
            "rostered_hours": staffed.hours(staffed.rostered),
            "observed": x.observed,
        }
        for method, trial in trials.items()
        for x in trial.outcomes
    ]
    return pl.DataFrame(rows).fill_nan(None)


def backtest_summary(
    trials: dict[str, Trial], week: Summary, calls: Calls, weeks: int, stuck: int
) -> Summary:
    *_, (name, last) = trials.items()
    hours = [x.findings.staffed.hours() for x in trials.values()]
    later, rows = last.replay.log, []
    for each in zip(*(trial.outcomes for trial in trials.values()), strict=True):
        for method, x in zip(trials, each, strict=True):
            figures = (x.predicted.value,), (x.delivered, x.error), (x.worst_hour,), (x.observed,)
            cells = (shown(x.predicted.target, *y) for y in figures)
            rows.append([x.predicted.label, method, *cells])
    gives = "; ".join(f"{row[3]} for {row[0]}" for row in rows if row[1] == name)
    refining = f": refining {phrase.saving(*hours)}" if len(hours) > 1 else ""
    warnings = [*week.warnings]
    if "within" in last.findings.staffed.inputs.used:
        warnings.append("--within has no effect here: a backtest reports on its targets alone.")
    if stuck:
        warnings.append(f"{stuck:,} call(s) left open are replayed at the mean handle time.")
    for trial in trials.values():
        warnings += replay_warnings(trial.findings.staffed, trial.replay)
    headers = ["Target", "Plan", "Predicted", "Delivered", "Worst hour", "Observed"]
    return Summary(
        f"On {phrase.count(weeks, 'week')} that it did not see, the {name} plan gives {gives}.",
        [
            Section("Predicted and delivered", headers, rows),
            *(x for x in week.sections if x.title == "Set aside"),
        ],
        [
            f"It fits {phrase.count(len(calls.clock) - len(later.clock), 'call')} and replays "
            f"{len(later.clock):,}, from {later.clock[0].item():%a %Y-%m-%d}.",
            f"The exact model asks for {phrase.number(hours[0])} server hours a week{refining}.",
            "The ± is a 95% confidence interval over the days. The worst hour of the day has few "
            "calls, and is bad partly by chance.",
            "Observed is what the log's own waits gave in those weeks, where it has them.",
            *reserve(last.findings.staffed, last.findings.reserve_saving),
            *definition(last.findings.staffed),
            calls.description,
        ],
        list(dict.fromkeys(warnings)),
    )
