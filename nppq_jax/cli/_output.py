"""Where a command's answer goes: a result table, a report, and a summary in the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from .. import tables
from .._extras import require
from .._progress import stage
from ..planning._answer import REPORT_SUFFIXES, Answer
from ..planning._result import Result, summary_parts
from . import _console
from ._options import text_option

_FORMATS = ".csv, .json, .parquet, .xlsx, or - for stdout"
Output = Annotated[
    str | None, text_option("OUT", f"Write the result: {_FORMATS}.", "-o", "--output")
]


@dataclass(frozen=True)
class Outputs:
    output: Output = None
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

    def deliver(self, result: Result, *, beside_data: bool = False) -> None:
        summary = summary_parts(result)
        for warning in summary.warnings:
            _console.warn(warning)
        with stage("Writing"):
            if self.report is not None and isinstance(result, Answer):
                result.write_report(self.report)
            if self.output == "-":
                _console.end_progress()
            if self.output is not None:
                result.write_table(self.output)
        beside_data |= self.output == "-"
        _console.say(result.headline, style="bold", stderr=beside_data)
        for fact in summary.facts:
            _console.say(fact, stderr=beside_data)
        for section in summary.sections:
            _console.table(*section, stderr=beside_data)
