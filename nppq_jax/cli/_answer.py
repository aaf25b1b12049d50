"""What a command found, ready for a terminal, a table or a report."""

from dataclasses import dataclass, field

import numpy as np

from ._results import Result, Section


@dataclass(frozen=True)
class Answer:
    result: Result
    headline: str
    facts: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # beyond the result's own
    # For the report alone:
    assumptions: list[str] = field(default_factory=list)
    shares: np.ndarray | None = None  # each class's target for its service level, or NaN
    simulated: np.ndarray | None = None  # service levels, [interval, class]
