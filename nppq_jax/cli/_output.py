"""Where a command's answer goes: files, and a summary in the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .. import tables
from .._extras import require
from .._progress import stage
from ..planning._answer import REPORT_SUFFIXES, Answer
from ..planning._result import Result, summary_parts
from . import _console

_MOST_ROWS = 40


@dataclass(frozen=True)
class Outputs:
    """A bad destination is refused before any work is done."""

    inputs: Sequence[str]
    output: str | None = None
    report: str | None = None
    shifts_out: str | None = None
    distributions: str | None = None
    n_max: int | None = None

    def __post_init__(self) -> None:
        for table in (self.output, self.shifts_out):
            if table is not None:
                tables.check_output(table, inputs=self.inputs)
        if self.report is not None:
            require("plot", "matplotlib", "jinja2")
            tables.check_output(self.report, inputs=self.inputs, suffixes=REPORT_SUFFIXES)
        if self.distributions is not None:
            tables.check_output(self.distributions, inputs=self.inputs, suffixes=(".npz",))
        elif self.n_max is not None:
            raise ValueError("--n-max is the length of what is saved, so it needs --distributions")
        files = self.output, self.report, self.shifts_out, self.distributions
        paths = [Path(file).resolve() for file in files if file is not None]
        if len(set(paths)) < len(paths):
            raise ValueError("two outputs have the same destination: give each its own")

    def deliver(self, result: Result) -> None:
        summary, beside_data = summary_parts(result), "-" in (self.output, self.shifts_out)
        for warning in summary.warnings:
            _console.warn(warning)
        with stage("Writing"):
            if isinstance(result, Answer):
                if self.distributions is not None:
                    _console.note(result.write_distributions(self.distributions, self.n_max))
                if self.report is not None:
                    result.write_report(self.report)
            if beside_data:
                _console.end_progress()
            if self.shifts_out is not None:
                if (shifts := getattr(result, "shifts", None)) is None:
                    raise ValueError("--shifts-out needs --shifts or --shift-table")
                tables.write_table(shifts, self.shifts_out, inputs=self.inputs)
            if self.output is not None:
                result.write_table(self.output)
        _console.say(result.headline, style="bold", stderr=beside_data)
        for title, headers, rows in summary.lead:
            if len(rows) <= _MOST_ROWS:
                _console.table(title, headers, rows, stderr=beside_data)
            else:
                _console.say(f"\n{title} is too long to show: see --report.", stderr=beside_data)
        for fact in [""] * bool(summary.lead) + [*summary.facts]:
            _console.say(fact, stderr=beside_data)
        for section in summary.sections:
            _console.table(*section, stderr=beside_data)
