"""Private: a real queue, with units, servers and any number of classes.

The layers above use these names alone. They describe a demand as `Work`, and ask the
`SteadyState` that `Work.served_by` returns, without knowing which model answers.
"""

from ._erlang_a import MOST_PATIENCES
from ._erlang_integral import erlang_c
from ._intervals import Intervals, carried_load
from ._parameters import RATE_AXES, Rates, Work, chunk_of
from ._queue import PriorityQueue
from ._steady_state import SteadyState

__all__ = [
    "MOST_PATIENCES",
    "RATE_AXES",
    "Intervals",
    "PriorityQueue",
    "Rates",
    "SteadyState",
    "Work",
    "carried_load",
    "chunk_of",
    "erlang_c",
]
