"""What a planning call found, ready for a notebook, a terminal, a table or a report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from .. import tables
from .._extras import require
from ..simulation._estimate import Estimate
from ._result import Result, Summary
from ._rota import Rota
from ._saved_laws import save_laws
from ._staffed_table import Column, StaffedTable
from ._summary import giving_up, overview

REPORT_SUFFIXES = ".html", ".htm"


@dataclass(frozen=True)
class Findings(Summary):
    """What each kind of call adds to its staffed table."""

    columns: Sequence[Column] = ()
    shifts: pl.DataFrame | None = None
    refined: Estimate | None = None  # the simulated measure of each target
    # For the report alone:
    assumptions: Sequence[str] = ()
    shares: np.ndarray | None = None  # each class's target for its service level, or NaN
    simulated: np.ndarray | None = None  # service levels, [interval, class]
    rota: Rota | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Answer(Result):
    """A `Result` whose table has a row for each interval, with its servers.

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
    def table(self) -> pl.DataFrame:  # type: ignore[override]
        """The result, with a row for each interval: what the command's `-o` writes."""
        return self._staffed.frame(self._findings.columns)

    @property
    def shifts(self) -> pl.DataFrame | None:
        """For a plan, how many shifts start when: what `--shifts-out` writes."""
        return self._findings.shifts

    @cached_property
    def _summary(self) -> Summary:  # type: ignore[override]
        staffed, own, rota = self._staffed, self._findings, self._findings.rota
        demand, workload = staffed.demand, staffed.workload
        read = [demand._reading.sentence()] if demand._reading.layout else []
        return Summary(
            own.headline,
            own.sections,
            [overview(staffed), *workload.facts(), *giving_up(staffed), *own.facts, *read],
            [
                *demand.warnings,
                *(() if own.refined else workload.warnings()),
                *(rota.warnings if rota else ()),
                *own.warnings,
            ],
            [demand._source.path, rota.path if rota else None, *own.inputs],
        )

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
