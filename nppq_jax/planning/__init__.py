"""Whatever a command does, one call does: from a `Demand` to an `Answer`.

Keywords mirror the commands' flags, and take their text or plain values. A plain time is in
seconds, but for the length of a shift and a budget, which are in hours.
"""

from ._answer import Answer
from ._evaluate import evaluate
from ._plan import plan
from ._simulate import simulate
from ._staff import staff

__all__ = ["Answer", "evaluate", "plan", "simulate", "staff"]
