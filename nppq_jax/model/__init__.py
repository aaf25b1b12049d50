"""Private: a real queue, with units, servers and any number of classes.

The layers above use these names alone. They describe a queue as `Parameters`, and ask the
`SteadyState` that `steady_state` returns, without knowing which model answers.
"""

from ._erlang_a import MOST_PATIENCES
from ._erlang_integral import erlang_c
from ._intervals import Intervals, carried_load
from ._models import check_parameters, check_reach, marked, measure, model_for, steady_state
from ._parameters import Parameters
from ._queue import PriorityQueue, parameters_of
from ._scenarios import Averaged, Listed, log_spread
from ._service_level import DEFINITIONS, missed_and_left_out, share_missed
from ._steady_state import SteadyState

__all__ = [
    "DEFINITIONS",
    "MOST_PATIENCES",
    "Averaged",
    "Intervals",
    "Listed",
    "Parameters",
    "PriorityQueue",
    "SteadyState",
    "carried_load",
    "check_parameters",
    "check_reach",
    "erlang_c",
    "log_spread",
    "marked",
    "measure",
    "missed_and_left_out",
    "model_for",
    "parameters_of",
    "share_missed",
    "steady_state",
]
