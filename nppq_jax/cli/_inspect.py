"""`nppq inspect`"""

import shlex
from dataclasses import fields
from itertools import repeat

from .. import tables
from .._progress import stage
from ..planning import _phrasing as phrase
from . import _console
from ._options import with_flags
from ._output import Outputs
from ._source import Source


@with_flags(Source.read)
@stage("Reading")
def inspect(source: Source, _: Outputs, servers: str | None = None) -> None:
    """Show how a file is read, and a command to paste. It needs no --classes.

    \b
    Example:
      nppq inspect export.csv
    """
    if source.file is None:
        raise ValueError("give the FILE to inspect")
    found = tables.inspect(source.file, source.class_names, source.options(servers))
    _console.say(f"Format: {found.format}")
    if found.layout:
        _console.say(f"Layout: {found.layout}")
    if found.header_row:
        _console.say(f"Header: row {found.header_row}")
    if found.columns:
        _console.table("Columns", ["Column", "Role", "Unit"], found.columns)
    if found.left_out:
        rows = [(why, f"{count:,}", f"{first:,}") for count, first, why in found.left_out]
        _console.table("Rows left out", ["Those", "Rows", "First"], rows)
    demand = found.demand
    if found.classes:
        totals = map(phrase.number, demand.arrivals.sum(axis=0)) if demand else repeat("-")
        _console.table("Classes", ["Class", "Arrivals"], zip(found.classes, totals, strict=False))
    _console.say()
    for warning in found.warnings:
        _console.say(f"Warning: {warning}", style="yellow")
    if demand is None:
        _console.say(f"It would be refused: {found.refusal}", style="red")
    else:
        _console.say(f"{phrase.span(demand)}.")
        _console.say("\nPut the classes in order, most urgent first, and set your targets:")
        _console.say(f"  {_command(source.file, found)}")


def _command(file: str, found: tables.Inspection) -> str:
    def option(name: str, value: object) -> list[str]:
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            return [flag]
        return [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]

    classes = [name.replace(",", " ") for name in found.classes]  # punctuation does not count
    file = f"./{file}" if file[:1] == "-" != file else file
    words = ["nppq", "staff", file, *option("classes", ",".join(classes))]
    for name in (each.name for each in fields(found.options) if each.name != "servers"):
        given = getattr(found.options, name)
        for value in given if isinstance(given, list) else [given] if given else []:
            words += option(name, value)
    for name in classes:
        words += option("target", f"{name}:80%@20s")
    return shlex.join(words)
