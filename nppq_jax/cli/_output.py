"""Where a command's answer goes: a result table, and a summary for a person."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np

from .. import tables
from . import _console
from ._options import text_option
from ._results import Result, Section


@dataclass(frozen=True)
class Answer:
    result: Result
    headline: str
    facts: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # beyond the result's own


@dataclass(frozen=True)
class Outputs:
    output: Annotated[
        str | None,
        text_option(
            "OUT",
            "Write the result: .csv, .json, .parquet, .xlsx, or - for stdout.",
            "-o",
            "--output",
        ),
    ] = None

    def check(self, inputs: Sequence[str], *others: str | None) -> None:
        """Refuse a destination before any work is done."""
        if self.output is not None:
            tables.check_output(self.output, inputs=inputs)
        paths = [Path(p).resolve() for p in (self.output, *others) if p is not None]
        if len(set(paths)) < len(paths):
            raise ValueError("two outputs have the same destination: give each its own")

    def deliver(self, answer: Answer, inputs: Sequence[str], *, beside_data: bool = False) -> None:
        if self.output is not None:
            frame = answer.result.frame(answer.columns)
            tables.write_table(frame, self.output, inputs=inputs)
        beside_data |= self.output == "-"
        _console.say(answer.headline, style="bold", stderr=beside_data)
        for fact in answer.facts:
            _console.say(fact, stderr=beside_data)
        for section in answer.sections:
            _console.table(*section, stderr=beside_data)
