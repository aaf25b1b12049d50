"""Whatever a command does, one call does: from a `Demand` to an `Answer`.

Keywords mirror the commands' flags, and take their text or plain values. A plain time is in
seconds, but for the length of a shift and a budget, which are in hours.

The examples share this demand, and write to some `folder`:

    >>> import polars as pl
    >>> from nppq_jax import planning, tables
    >>> counts = {"start": ["08:00", "08:30"], "urgent": [20, 30], "standard": [80, 110]}
    >>> frame = pl.DataFrame(counts | {"handle_time": 180})
    >>> demand = tables.read_demand(frame, ["urgent", "standard"])
"""

from ._answer import Answer
from ._evaluate import evaluate
from ._plan import plan
from ._simulate import simulate
from ._staff import staff

__all__ = ["Answer", "evaluate", "plan", "simulate", "staff"]
