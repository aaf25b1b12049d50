"""What a planning call found, ready for a notebook, a terminal, a table or a report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path

import numpy as np
import polars as pl

from .. import tables
from .._extras import require
from ..tables._errors import printable
from ._rota import Rota
from ._saved_laws import save_laws
from ._staffed_table import Column, StaffedTable
from ._summary import Section, giving_up, overview

REPORT_SUFFIXES = ".html", ".htm"


@dataclass(frozen=True)
class Findings:
    """What each kind of call adds to its staffed table."""

    headline: str
    sections: Sequence[Section]
    facts: Sequence[str] = ()
    warnings: Sequence[str] = ()
    columns: Sequence[Column] = ()
    shifts: pl.DataFrame | None = None
    inputs: Sequence[str | None] = ()  # other files that were read
    # For the report alone:
    assumptions: Sequence[str] = ()
    shares: np.ndarray | None = None  # each class's target for its service level, or NaN
    simulated: np.ndarray | None = None  # service levels, [interval, class]
    rota: Rota | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A result table with its summary, which `print` and a notebook show.

    Examples:
        >>> answer = planning.staff(demand, "urgent:90%@10s")
        >>> answer.headline
        '16.5 server hours meet the targets in every interval.'
        >>> answer.table["servers"].to_list()
        [14, 19]
    """

    _staffed: StaffedTable = field(repr=False)
    _findings: Findings = field(repr=False)

    @cached_property
    def table(self) -> pl.DataFrame:
        """The result, with a row for each interval: what the command's `-o` writes."""
        return self._staffed.frame(self._findings.columns)

    @property
    def shifts(self) -> pl.DataFrame | None:
        """For a plan, how many shifts start when: what `--shifts-out` writes."""
        return self._findings.shifts

    @property
    def headline(self) -> str:
        """The answer in one sentence."""
        return self._findings.headline

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What was assumed or left out, in reading the table and since."""
        staffed, rota = self._staffed, self._findings.rota
        return (
            *staffed.demand.warnings,
            *staffed.workload.warnings(),
            *(rota.warnings if rota else ()),
            *self._findings.warnings,
        )

    @property
    def summary(self) -> str:
        """The summary as plain text."""
        lines = [self.headline, *self._facts, *(f"Warning: {text}" for text in self.warnings)]
        for title, headers, rows in self._findings.sections:
            widths = [max(map(len, column)) for column in zip(headers, *rows, strict=True)]
            lines += ["", title]
            for first, *rest in (headers, *rows):
                lines.append("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))
        return "\n".join(map(printable, lines))

    def write_table(self, destination: str | Path) -> None:
        """Write `table`, in the format of the destination's suffix.

        Args:
            destination: A `.csv`, `.tsv`, `.json`, `.parquet` or `.xlsx` file, or `"-"`.

        Raises:
            TableError: If it cannot be written, or is a file that was read.

        Examples:
            >>> planning.evaluate(demand, servers=18).write_table(folder / "result.xlsx")
        """
        tables.write_table(self.table, destination, inputs=self._inputs)

    def write_report(self, destination: str | Path) -> None:
        """Write one self-contained page, with charts. It needs the `plot` extra.

        Args:
            destination: An `.html` file.

        Raises:
            TableError: If it cannot be written.

        Examples:
            >>> planning.evaluate(demand, servers=18).write_report(folder / "report.html")
        """
        require("plot", "matplotlib", "jinja2")
        from ._report import page

        tables.check_output(destination, suffixes=REPORT_SUFFIXES)
        with tables.atomic_output(destination, inputs=self._inputs) as path:
            path.write_text(page(self), encoding="utf-8", errors="replace")

    def write_distributions(self, destination: str | Path, n_max: int | None = None) -> str:
        """Save the queue-length laws of every interval.

        Args:
            destination: An `.npz` file.
            n_max: The longest queue. By default the laws are as long as their mass needs.

        Returns:
            A sentence that says what was saved, and how much mass that leaves out.

        Raises:
            ValueError: If it cannot be written, or `n_max` asks for more than 4 GiB.

        Examples:
            >>> planning.evaluate(demand, servers=18).write_distributions(folder / "laws.npz", 3)
            "Saved ...laws.npz: pmf [2, 2, 4] leaves out at most 7.9e-02 of a law's mass; ..."
        """
        tables.check_output(destination, inputs=self._inputs, suffixes=(".npz",))
        return save_laws(self._staffed, destination, n_max)

    @property
    def _facts(self) -> list[str]:
        reading = self._staffed.demand._reading
        staffed = self._staffed
        facts = [
            overview(staffed),
            *staffed.workload.facts(),
            *giving_up(staffed),
            *self._findings.facts,
        ]
        return [*facts, reading.sentence()] if reading.layout else facts

    @property
    def _inputs(self) -> list[str]:
        rota, demand = self._findings.rota, self._staffed.demand
        return list(
            filter(None, (demand._source.path, rota.path if rota else None, *self._findings.inputs))
        )

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        def tagged(tag: str, *texts: str) -> str:
            return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

        lines = *self._facts, *(f"Warning: {text}" for text in self.warnings)
        parts = [tagged("h4", self.headline), f"<ul>{tagged('li', *lines)}</ul>"]
        for title, headers, rows in self._findings.sections:
            body = "".join(f"<tr>{tagged('td', *row)}</tr>" for row in rows)
            head = f"{tagged('caption', title)}<tr>{tagged('th', *headers)}</tr>"
            parts.append(f"<table>{head}{body}</table>")
        # The classes tell MathJax to leave a `$` in a user's text alone.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
