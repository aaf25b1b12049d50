"""`--reserve auto`: one reserve a class, for the whole table."""

from collections.abc import Sequence

import numpy as np

from ..staffing._best_reserve import cheapest_reserve
from ..staffing._each_interval import staff_intervals
from ..staffing._targets import Target
from .inputs._inputs import Inputs


def with_best_reserve(inputs: Inputs) -> tuple[Inputs, float, float]:
    """With the server hours that staffing each interval takes without a reserve, and with it."""
    least = np.ceil(inputs.min_servers)

    def hours(reserve: np.ndarray, targets: Sequence[Target]) -> np.ndarray:
        table, limits = inputs.with_reserve(reserve).uncertain, (inputs.max_occupancy, 1.0, least)
        people = staff_intervals(table, inputs.carry_over, targets, *limits).people
        return np.maximum(people, least).sum()

    best, reserve = cheapest_reserve(hours, inputs.intervals.parameters, inputs.targets)
    without, unit = hours(0 * reserve, inputs.targets), inputs.demand.interval / 3600
    return inputs.with_reserve(reserve), float(without * unit), float(best * unit)
