"""What every planning call hands back: a table, and a summary for a terminal or a notebook."""

from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import polars as pl

from .. import tables
from ..tables._errors import printable
from .rendering._text import Section, Summary


def _aligned(sections: Sequence[Section]) -> Iterator[str]:
    for title, headers, rows in sections:
        widths = [max(map(len, column)) for column in zip(headers, *rows, strict=True)]
        yield from ("", title)
        for first, *rest in (headers, *rows):
            yield "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])


class Result:
    """The base of `Answer`, `Fit` and `Backtest`. `print` and a notebook show its summary.

    Attributes:
        table: What the command's `-o` writes, as a Polars frame.

    Examples:
        >>> isinstance(planning.evaluate(demand, servers=18), planning.Result)
        True
    """

    table: pl.DataFrame
    _summary: Summary
    _paths: Sequence[str]  # of the files that were read
    _sheets: dict[str, pl.DataFrame] | None = None  # further tables, for a workbook

    @property
    def headline(self) -> str:
        """The answer in one sentence."""
        return self._summary.headline

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was assumed or left out, in reading the table and since."""
        return tuple(self._summary.warnings)

    @property
    def summary(self) -> str:
        """The summary as plain text."""
        lead, rest = (list(_aligned(x)) for x in (self._summary.lead, self._summary.sections))
        lines = [self.headline, *lead, *[""] * bool(lead), *self._lines, *rest]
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
        tables.write_table(self.table, destination, inputs=self._paths, sheets=self._sheets)

    @property
    def _lines(self) -> list[str]:
        return [*self._summary.facts, *(f"Warning: {text}" for text in self.warnings)]

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        def tagged(tag: str, *texts: str) -> str:
            return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

        parts = [tagged("h4", self.headline), f"<ul>{tagged('li', *self._lines)}</ul>"]
        for title, headers, rows in (*self._summary.lead, *self._summary.sections):
            body = "".join(f"<tr>{tagged('td', *row)}</tr>" for row in rows)
            head = f"{tagged('caption', title)}<tr>{tagged('th', *headers)}</tr>"
            parts.append(f"<table>{head}{body}</table>")
        # The classes tell MathJax to leave a `$` in a user's text alone.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def summary_parts(result: Result) -> Summary:
    """For the command line, which lays them out itself."""
    return result._summary
