"""Where a command's answer goes: a result table, a report, and a summary in the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from .. import tables
from .._extras import require
from . import _console
from ._answer import Answer
from ._options import text_option

_FORMATS = ".csv, .json, .parquet, .xlsx, or - for stdout"


@dataclass(frozen=True)
class Outputs:
    output: Annotated[
        str | None, text_option("OUT", f"Write the result: {_FORMATS}.", "-o", "--output")
    ] = None
    report: Annotated[
        str | None, text_option("OUT.html", "Write a page with charts. Needs the plot extra.")
    ] = None

    def check(self, inputs: Sequence[str], *others: str | None) -> None:
        """Refuse a destination before any work is done."""
        if self.output is not None:
            tables.check_output(self.output, inputs=inputs)
        if self.report is not None:
            require("plot", "matplotlib", "jinja2")
            tables.check_output(self.report, inputs=inputs, suffixes=(".html", ".htm"))
        paths = [Path(p).resolve() for p in (self.output, self.report, *others) if p is not None]
        if len(set(paths)) < len(paths):
            raise ValueError("two outputs have the same destination: give each its own")

    def deliver(self, answer: Answer, inputs: Sequence[str], *, beside_data: bool = False) -> None:
        if self.output is not None:
            frame = answer.result.frame(answer.columns)
            tables.write_table(frame, self.output, inputs=inputs)
        if self.report is not None:
            from ._report import page

            with tables.atomic_output(self.report, inputs=inputs) as path:
                path.write_text(page(answer, inputs[0]), encoding="utf-8", errors="replace")
        beside_data |= self.output == "-"
        _console.say(answer.headline, style="bold", stderr=beside_data)
        for fact in answer.facts:
            _console.say(fact, stderr=beside_data)
        for section in answer.sections:
            _console.table(*section, stderr=beside_data)
