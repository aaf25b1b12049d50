"""Where a command's answer goes: a result table, a report, and a summary in the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from .. import tables
from .._extras import require
from ..planning._answer import REPORT_SUFFIXES, Answer
from . import _console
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
            tables.check_output(self.report, inputs=inputs, suffixes=REPORT_SUFFIXES)
        paths = [Path(p).resolve() for p in (self.output, self.report, *others) if p is not None]
        if len(set(paths)) < len(paths):
            raise ValueError("two outputs have the same destination: give each its own")

    def deliver(self, answer: Answer, *, beside_data: bool = False) -> None:
        for warning in answer.warnings[len(answer._staffed.demand.warnings) :]:
            _console.warn(warning)  # the table's own were shown as it was read
        if self.output is not None:
            answer.write_table(self.output)
        if self.report is not None:
            answer.write_report(self.report)
        beside_data |= self.output == "-"
        _console.say(answer.headline, style="bold", stderr=beside_data)
        for fact in answer._facts:
            _console.say(fact, stderr=beside_data)
        for section in answer._findings.sections:
            _console.table(*section, stderr=beside_data)
