"""The sentences and small tables that sum up a plan of shifts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..staffing._each_interval import left_of
from ..staffing.shifts._result import ShiftPlan
from ..tables._errors import printable
from . import _phrasing as phrase
from ._promise import Promise, achieved
from ._result import Section
from ._rota import Rota
from ._staffed_table import StaffedTable

if TYPE_CHECKING:
    from ..staffing.shifts._problem import Problem


@dataclass(frozen=True)
class PlanSummary:
    problem: "Problem"
    found: ShiftPlan
    promise: Promise
    has_costs: bool
    present: Rota | None  # the rota to compare with

    def _amount(self, hours: float, cost: float) -> str:
        text = f"{phrase.number(hours)} hours"
        return f"{text} at a cost of {phrase.money(cost)}" if self.has_costs else text

    def _verdict(self) -> str:
        hours, cost = self.found.hours_needed, self.found.cost_needed
        if hours is None or cost is None:
            return "meet the targets"
        if np.isinf(hours):
            return "miss the targets, and no larger plan was found that meets them"
        return f"miss the targets; {self._amount(hours, cost)} would meet them"

    def headline(self) -> str:
        cost = f", at a cost of {phrase.money(self.found.cost)}," if self.has_costs else ""
        return f"{phrase.number(self.found.paid_hours)} paid hours{cost} {self._verdict()}."

    def warnings(self) -> list[str]:
        found = [*(self.present.warnings if self.present else ()), *self.problem.unused()]
        if self.found.hours_needed is not None:
            found.append(f"the budget is too small: its best plan's hours {self._verdict()}.")
        return found

    def assumptions(self) -> list[str]:
        problem, sentences = self.problem, self.promise.assumptions("over the whole table")
        edge = "may wrap around the table" if problem.table.period else "ends inside the table"
        sentences.append(f"A shift starts with an interval, {edge} and spans no gap.")
        if problem.floor is not None:
            sentences.append(f"No interval's service level falls below {problem.floor:.1%}.")
        if error := problem.forecast_error:
            sentences.append(f"Demand may be off by {error:.1%}, as a standard deviation.")
        return sentences

    def sections(self) -> list[Section]:
        found, promise = self.found, self.promise
        margins = {"Achieved": found.margins}
        if self.present is not None:
            margins = {
                "The rota": self.problem.margins_of(self.present.rostered),
                "This plan": found.margins,
            }
        met = [
            [label, *(achieved(target, each[t]) for each in margins.values())]
            for t, (label, target) in enumerate(zip(promise.labels, promise.targets, strict=True))
        ]
        named = any(shift.name for shift in found.shifts)
        headers, kinds = ["Name", "Length", "Number", "Cost"], []
        for shift, count in zip(found.shifts, found.starts.sum(axis=1), strict=True):
            length, cost = f"{shift.length / 3600:g} h", phrase.money(count * shift._price)
            kinds.append([printable(shift.name), length, f"{count:,}", cost])
        shown = slice(0 if named else 1, 4 if self.has_costs else 3)
        scope = "the table and the scenarios" if self.problem.forecast_error else "the table"
        shifts = Section("Shifts", headers[shown], [row[shown] for row in kinds])
        if self.problem.correction is not None:
            if self.present is None:
                return [shifts]
            scope = "the table, by the corrected model"
        return [Section(f"Targets over {scope}", ["Target", *margins], met), shifts]

    def facts(self) -> list[str]:
        found, facts = self.found, [] if self.present is None else self._against(self.present)
        if np.isfinite(found.two_step_hours + (found.hours_needed or 0)):
            plan = "this plan" if found.hours_needed is None else "a plan that meets the targets"
            alone = " for the forecast alone" if self.problem.forecast_error else ""
            facts.append(
                f"Staffing each interval{alone} and then covering it takes "
                f"{self._amount(found.two_step_hours, found.two_step_cost)}: {plan} "
                f"{phrase.saving(found.two_step_cost, found.cost_needed or found.cost)}."
            )
        facts.append(
            f"One more hour would buy about {100 * found.margin_per_hour:.2g} percentage points of "
            "margin on the tightest target."
        )
        if self.problem.correction is not None:  # its bound is that of a noisy guide
            return facts
        if self.problem.budget is None:
            least = f"take fewer than {phrase.number(found.bound)} hours"
            least = f"cost less than {phrase.money(found.bound)}" if self.has_costs else least
            further = (
                " A longer --time-limit may come closer." if found.cost > 1.01 * found.bound else ""
            )
            facts.append(f"No plan can {least}.{further}")
        elif np.isfinite(found.bound):
            facts.append(
                f"The smallest margin is {100 * np.nanmin(found.margins):+.2f} percentage points, "
                f"and no plan within the budget passes {100 * found.bound:+.2f}."
            )
        return facts

    def _against(self, rota: Rota) -> list[str]:
        found = self.found
        facts = [
            f"The rota has {phrase.number(rota.hours)} paid hours: "
            f"this plan {phrase.saving(rota.hours, found.paid_hours)}."
        ]
        if self.has_costs:
            prices = {(shift.name, shift.length): shift._price for shift in found.shifts}
            alike = [prices.get(kind, np.nan) for kind in zip(rota.name, rota.length, strict=True)]
            cost = rota.count @ np.where(np.isnan(rota.cost), alike, rota.cost)
            facts.append(
                "To compare costs, give the rota a column 'cost', or the shift table's names."
                if np.isnan(cost)
                else f"The rota costs {phrase.money(cost)}: "
                f"this plan {phrase.saving(cost, found.cost)}."
            )
        servers = left_of(rota.rostered, self.promise.shrinkage)
        if n := StaffedTable(rota.workload, servers, self.promise.within).overloaded.sum():
            facts.append(
                f"The rota leaves {phrase.count(n, 'interval')} overloaded, and this plan none."
            )
        return facts
