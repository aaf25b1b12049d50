"""The sentences and small tables that sum up a plan of shifts."""

from collections.abc import Iterator

import numpy as np

from ...staffing.shifts._shift import price
from ...tables._errors import printable
from .. import _phrasing as phrase
from ..results._findings import Comparison, Findings, Planned
from ._text import Section


def _amount(planned: Planned, hours: float, cost: float) -> str:
    text = f"{phrase.number(hours)} hours"
    return f"{text} at a cost of {phrase.money(cost)}" if planned.kinds.has_costs else text


def _remedy(planned: Planned) -> str:
    """For a budget that misses the targets."""
    hours, cost = planned.plan.hours_needed, planned.plan.cost_needed
    if hours is None or cost is None:
        return ""
    if np.isinf(hours):
        return ", and no larger plan was found that meets them"
    return f"; {_amount(planned, hours, cost)} would meet them"


def headline(planned: Planned, verdict: str) -> str:
    cost = f", at a cost of {phrase.money(planned.plan.cost)}," if planned.kinds.has_costs else ""
    return f"{phrase.number(planned.plan.paid_hours)} paid hours{cost} {verdict}{_remedy(planned)}"


def warnings(planned: Planned) -> Iterator[str]:
    yield from planned.kinds.warnings
    yield from planned.today.rota.warnings if planned.today else ()
    yield from planned.unused
    if remedy := _remedy(planned):
        yield f"the budget is too small: its best plan's hours miss the targets{remedy}."


def kinds(planned: Planned) -> Section:
    plan, headers = planned.plan, ["Name", "Length", "Number", "Cost"]
    rows = [
        [printable(x.name), f"{x.length / 3600:g} h", f"{n:,}", phrase.money(n * price(x))]
        for x, n in zip(plan.shifts, plan.starts.sum(axis=1), strict=True)
    ]
    shown = slice(0 if any(x.name for x in plan.shifts) else 1, 4 if planned.kinds.has_costs else 3)
    return Section("Shifts", headers[shown], [row[shown] for row in rows])


def facts(findings: Findings, planned: Planned) -> Iterator[str]:
    plan = planned.plan
    yield from _against(planned, planned.today) if planned.today else ()
    if np.isfinite(plan.two_step_hours + (plan.hours_needed or 0)):
        which = "this plan" if plan.hours_needed is None else "a plan that meets the targets"
        alone = " for the forecast alone" * ("forecast_error" in findings.staffed.inputs.used)
        yield (
            f"Staffing each interval{alone} and then covering it takes "
            f"{_amount(planned, plan.two_step_hours, plan.two_step_cost)}: {which} "
            f"{phrase.saving(plan.two_step_cost, plan.cost_needed or plan.cost)}."
        )
    yield (
        f"One more hour would buy about {100 * plan.margin_per_hour:.2g} percentage points of "
        "margin on the tightest target."
    )
    if not np.isfinite(plan.bound):
        return
    if planned.has_budget:
        yield (
            f"The smallest margin is {100 * np.nanmin(plan.margins):+.2f} percentage points, "
            f"and no plan within the budget passes {100 * plan.bound:+.2f}."
        )
    else:
        least = f"take fewer than {phrase.number(plan.bound)} hours"
        least = f"cost less than {phrase.money(plan.bound)}" if planned.kinds.has_costs else least
        further = " A longer --time-limit may come closer." * bool(plan.cost > 1.01 * plan.bound)
        if (inputs := findings.staffed.inputs).carry_over and "patience" in inputs.used:
            further = " That bound is loose: it lets abandonment remove all work that is carried."
        yield f"No plan can {least}.{further}"


def _against(planned: Planned, today: Comparison) -> Iterator[str]:
    plan, hours = planned.plan, today.rota.hours
    saving = phrase.saving(hours, plan.paid_hours)
    yield f"The rota has {phrase.number(hours)} paid hours: this plan {saving}."
    if planned.kinds.has_costs and np.isnan(today.cost):
        yield "To compare costs, give the rota a column 'cost', or the shift table's names."
    elif planned.kinds.has_costs:
        saving = phrase.saving(today.cost, plan.cost)
        yield f"The rota costs {phrase.money(today.cost)}: this plan {saving}."
    if today.overloaded:
        count = phrase.count(today.overloaded, "interval")
        yield f"The rota leaves {count} overloaded, and this plan none."
