"""A cyclic week of quarter-hours: how close the plan is to its bound."""

import time

import numpy as np

import nppq_jax as nppq

from .timing import seconds, show

HOUR = 3600.0
TARGETS = [nppq.ServiceLevel(0, 0.9, 10.0), nppq.ServiceLevel(1, 0.8, 60.0)]


def _week(peak: float) -> np.ndarray:
    hour = np.arange(672) / 4
    day = np.exp(-(((hour % 24 - 11) / 3) ** 2)) + 0.8 * np.exp(-(((hour % 24 - 17) / 3.5) ** 2))
    noise = np.random.default_rng(0).lognormal(0, 0.05, 672)
    return (peak * (0.12 + day) * np.where(hour < 120, 1, 0.7) * noise)[:, None] * [0.25, 0.75]


def _kinds(fixed: int) -> list[nppq.Shift]:
    """The first `fixed` start at one time of day, and the rest at any."""
    starts, lengths = (
        [6, 14, 22, 8, 9, 10, 12, 16, 7, 19, 17, 11],
        [8, 8, 8, 9, 4, 6, 8.5, 5, 12, 12, 4.5, 10],
    )
    return [
        nppq.Shift(
            length * HOUR,
            starts=[start * HOUR] if k < fixed else None,
            days=range(5) if k in (4, 5) else None,
            cost=round(length * (19 + k % 5) + 11.5, 2),
            at_most=6 if length < 6 else None,
            break_after=4 * HOUR,
            break_length=HOUR / 2 if length > 8 else 0,
        )
        for k, (start, length) in enumerate(zip(starts, lengths, strict=True))
    ]


def _windows() -> list[nppq.Shift]:
    """Eight kinds, each with three breaks that the plan places."""
    windows, lengths = HOUR * np.array([[1.5, 2.5], [3.5, 4.5], [5.5, 6.5]]), [900, 1800, 900]
    return [
        nppq.Shift(n * HOUR, starts=[start * HOUR], break_after=windows, break_length=lengths)
        for start, n in zip([6, 14, 22, 8, 10, 12, 16, 0], [8, 8, 8, 9, 8, 9, 8, 8], strict=True)
    ]


def rotas() -> None:
    rows = []
    sets = {f"12, of which {12 - n} start at any time": _kinds(n) for n in (12, 8, 0)}
    sets["8, with three breaks in windows"] = _windows()
    for peak in (25, 150):
        for name, kinds in sets.items():
            began = time.perf_counter()
            plan = nppq.plan_shifts(
                _week(peak), 240, 900, TARGETS, kinds, shrinkage=0.2, cyclic=True
            )
            gap, took = plan.cost / plan.bound - 1, time.perf_counter() - began
            rows.append((str(plan.rostered.max()), name, f"{gap:.2%}", seconds(took)))
    headers = ["People at the peak", "Kinds of shift", "Cost above the bound", "Time"]
    show("A cyclic week of quarter-hours", headers, rows)
