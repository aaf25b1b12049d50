"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from .. import tables
from ..planning._promise import FORMS
from . import _console


def text_option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is a dataclass into the options that are its fields."""
    own = inspect.signature(command).parameters
    groups = {
        n: p.annotation for n, p in own.items() if hasattr(p.annotation, "__dataclass_fields__")
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def run(**given: Any) -> None:
        built = {n: group(**{f: given.pop(f) for f in fields[n]}) for n, group in groups.items()}
        command(**built, **given)

    spread = [q for name, p in own.items() for q in fields.get(name, {name: p}).values()]
    # Reading options are many and rarely needed, so the help lists them last.
    spread.sort(key=lambda p: p.name in _RARE)
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in spread])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in spread}
    return run


@dataclass(frozen=True)
class Source:
    """A demand table, and how to read it."""

    file: Annotated[
        str, typer.Argument(metavar="FILE", help="CSV, TSV, XLSX, Parquet or JSON; - for stdin.")
    ]
    classes: Annotated[str, text_option("A,B", "The classes' columns, most urgent first.")]
    handle_time: Annotated[
        str | None, text_option("COLUMN|TIME", "The column of handle times, or one, as in 3min.")
    ] = None
    interval: Annotated[
        str | None, text_option("TIME", "An interval's length, if the start times do not tell.")
    ] = None
    sheet: Annotated[str | None, text_option("NAME", "The workbook's sheet.")] = None
    start_column: Annotated[str | None, text_option("COLUMN", "Where start times are.")] = None
    class_column: Annotated[
        str | None, text_option("COLUMN", "Where a long table or a log names the class.")
    ] = None
    arrivals_column: Annotated[
        str | None, text_option("COLUMN", "Where a long table has its counts.")
    ] = None
    date_order: Annotated[str | None, text_option("dmy|mdy|ymd", "How to read 1/6/25.")] = None
    decimal: Annotated[str | None, text_option("point|comma", "How to read 1,040.")] = None
    handle_time_unit: Annotated[
        str | None, text_option("s|min|h|mm:ss|h:mm", "How to read 3:05, or a bare number.")
    ] = None
    encoding: Annotated[str | None, text_option("NAME", "A text file's encoding.")] = None
    separator: Annotated[str | None, text_option("CHAR", "A text file's separator.")] = None
    timezone: Annotated[
        str | None, text_option("ZONE", "For clock changes, as in Europe/Paris.")
    ] = None
    sum_repeats: Annotated[
        bool, typer.Option("--sum-repeats", help="Add up rows that repeat an interval.")
    ] = False

    @property
    def class_names(self) -> list[str]:
        return [name.strip() for name in self.classes.split(",")]

    def options(self, **more: Any) -> tables.ReadOptions:
        given = {k: v for k, v in vars(self).items() if k not in ("file", "classes")}
        return tables.ReadOptions(**given | more)

    def read(self, servers: str | None = None) -> tables.Demand:
        demand = tables.read_demand(self.file, self.class_names, self.options(servers=servers))
        for warning in demand.warnings:
            _console.warn(warning)
        return demand


_RARE = set(list(inspect.signature(Source).parameters)[2:])

Servers = Annotated[
    str | None, text_option("COLUMN|NUMBER", "The column of servers, or one number for all rows.")
]
Within = Annotated[
    list[str] | None,
    text_option("[CLASS:]TIME", "Report the share answered in this time. May be given per class."),
]
CarryOver = Annotated[
    bool,
    typer.Option("--carry-over", help="Let unfinished work load the next interval (approximate)."),
]


@dataclass(frozen=True)
class Promise:
    """The options that `staff` and `plan` share, by the names of their keywords."""

    targets: Annotated[
        list[str], text_option("CLASS:TARGET", f"One of {FORMS}. Repeat for more.", "--target")
    ]
    shrinkage: Annotated[str, text_option("SHARE", "Paid time not spent serving, as in 30%.")] = "0"
    max_occupancy: Annotated[
        str, text_option("SHARE", "The most that servers may be busy, as in 85%.")
    ] = "100%"
    carry_over: CarryOver = False
    within: Within = None
