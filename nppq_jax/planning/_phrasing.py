"""Numbers and times as a planner writes them."""

import math
from collections.abc import Callable

import numpy as np

from ..tables import Demand


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    if math.isinf(seconds):
        return "unbounded"
    for size, unit in ((3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f}".removesuffix(".0") + f" {unit}"
    return f"{seconds:.1f}".removesuffix(".0") + " s"


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.1%}"


def number(x: float) -> str:
    return "unbounded" if math.isinf(x) else f"{x:,.1f}".removesuffix(".0")


def money(x: float) -> str:
    return f"{x:,.2f}".removesuffix(".00")


def saving(before: float, after: float) -> str:
    verb, change = "saves" if before >= after else "adds", abs(before - after)
    return f"{verb} {money(change)} ({change / (before or 1):.1%})"


def extremes(values: np.ndarray, spell: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys(map(spell, (values.min(), values.max()))))


def count(n: int | np.integer, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def time_of_day(seconds: float) -> str:
    return f"{seconds // 3600 % 24:02.0f}:{seconds // 60 % 60:02.0f}"


def start(demand: Demand, row: int | np.integer) -> str:
    value = demand.start[int(row)]
    if hasattr(value, "strftime"):
        return value.strftime("%Y-%m-%d %H:%M" if hasattr(value, "year") else "%H:%M")
    return str(value)


def interval(demand: Demand, row: int) -> str:
    return f"interval {row + 1}" + f" ({start(demand, row)})" * (demand.start_kind != "numbers")


def span(demand: Demand) -> str:
    text = f"{count(len(demand.seconds), 'interval')} of {duration(demand.interval)}"
    text += f", from {start(demand, 0)} to {start(demand, -1)}"
    gaps = int((np.diff(demand.seconds) > demand.interval * (1 + 1e-9)).sum())
    return f"{text}, with {count(gaps, 'gap')}" if gaps else text
