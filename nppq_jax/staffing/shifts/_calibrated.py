"""A plan of shifts that meets its targets in a simulation of the real world."""

from dataclasses import replace

from .._calibration import Refiner
from ._problem import Problem
from ._result import ShiftPlan

_PLANS = 3
_GAP = 0.005  # the simulation's noise is worth as much, and a search that ends early is repeatable


def refine_plan(problem: Problem, refiner: Refiner) -> tuple[ShiftPlan, ShiftPlan]:
    """The corrected plan, and the plan of the exact model alone."""
    problem = replace(problem, gap=_GAP, time_limit=problem.time_limit / 2)
    plan = first = problem.solve()
    # The world has the forecast error. The model is only a guide, so it carries work over.
    limits = problem.own_limits()
    problem = replace(problem, table=refiner.guide, carry_over=True, min_servers=limits)
    for turn in range(_PLANS + 1):
        refiner.say(f"Refining by simulation: round {turn + 1} of {_PLANS + 1}")
        correction = refiner.learn(plan.servers, is_rough=turn < 2, overall=True)
        problem = replace(problem, correction=correction)
        # A search favours the intervals whose noise flatters them, so the last round only adds.
        plan = problem.solve(plan if turn == _PLANS else None)
    return plan, first
