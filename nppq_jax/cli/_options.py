"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from .. import tables
from .._progress import stage
from ..planning.inputs._targets import FORMS
from ..tables.demand._history import read_history
from . import _console
from ._devices import start_only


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
        str | None,
        typer.Argument(metavar="FILE", help="Text, a workbook, Parquet or JSON; - for stdin."),
    ] = None
    classes: Annotated[str | None, text_option("A,B", "The classes, most urgent first.")] = None
    arrivals: Annotated[
        str | None, text_option("A=40/h,B=200/h", "Rates of arrivals, in place of a file.")
    ] = None
    handle_time: Annotated[
        str | None,
        text_option("COLUMN|TIME", "A column, a formula as in Talk+Wrap, or a time as in 3min."),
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
    header_row: Annotated[str | None, text_option("N|none", "The header's row.")] = None
    where: Annotated[
        list[str] | None,
        text_option("COLUMN=A,B", "Keep only such rows; != drops them. May be repeated."),
    ] = None
    group: Annotated[
        list[str] | None, text_option("CLASS=A,B", "Make one class of several. May be repeated.")
    ] = None
    resample: Annotated[str | None, text_option("TIME", "Use intervals of this length.")] = None
    year: Annotated[int | None, text_option("YEAR", "For dates that have none.")] = None
    times_mark: Annotated[
        str | None, text_option("start|end", "Which end of an interval a row's time is.")
    ] = None
    counts_per: Annotated[
        str | None, text_option("TIME|interval", "The time that a count is for.")
    ] = None
    keep_totals: Annotated[
        bool, typer.Option("--keep-totals", help="Keep rows that equal the sum of others.")
    ] = False

    def inputs(self, *others: str | None) -> list[str]:
        return [path for path in (self.file, *others) if path is not None]

    @property
    def class_names(self) -> list[str]:
        if self.classes is None:
            return list(dict.fromkeys(text.partition("=")[0].strip() for text in self.group or ()))
        return [name.strip() for name in self.classes.split(",")]

    def options(self, **more: Any) -> tables.ReadOptions:
        given = {k: v for k, v in vars(self).items() if k not in ("file", "classes", "arrivals")}
        return tables.ReadOptions(**given | more)

    @stage("Reading")
    def read(self, servers: str | None = None) -> tables.Demand:
        options = self.options(servers=servers)
        if self.arrivals is not None and self.file is None and self.classes is None:
            return tables.steady_demand(self.arrivals, options)
        if self.arrivals is not None or self.file is None:
            raise ValueError("give a FILE with --classes, or else --arrivals urgent=40/h,...")
        demand = tables.read_demand(*self._named(), options)
        for warning in demand.warnings:
            _console.warn(warning)
        return demand

    def _named(self) -> tuple[str, list[str]]:
        if self.file is None or self.arrivals is not None:
            raise ValueError("give a FILE of what happened, with --classes")
        if not self.class_names:
            raise ValueError(
                "--classes must name the classes, most urgent first; nppq inspect lists them"
            )
        return self.file, self.class_names

    @stage("Reading")
    def read_history(self) -> tables.Calls | tables.Demand:
        return read_history(*self._named(), self.options())


_RARE = set(list(inspect.signature(Source).parameters)[3:])

Servers = Annotated[
    str | None, text_option("COLUMN|NUMBER", "The column of servers, or one number for all rows.")
]
Device = Annotated[
    str | None, text_option("cpu|gpu", "Where to compute. By default, JAX's choice.")
]
PlanningDevice = Annotated[str, text_option("cpu|gpu", "Where to compute. Default: cpu.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Refine = Annotated[
    bool, typer.Option("--refine", help="Correct the answer by simulation, for demand that varies.")
]
Rota = Annotated[str | None, text_option("FILE", "Today's shifts, as --shifts-out writes them.")]


@dataclass(frozen=True)
class Conditions:
    """The options of every command that answers for a table, by the names of their keywords."""

    within: Annotated[
        list[str] | None,
        text_option("[CLASS:]TIME", "Report the share answered in this time. May be per class."),
    ] = None
    patience: Annotated[
        list[str] | None,
        text_option(
            "[CLASS:]TIME|COLUMN", "The mean time until a caller abandons. May be per class."
        ),
    ] = None
    shrinkage: Annotated[
        str, text_option("SHARE|COLUMN", "Paid time not spent serving, as in 30%.")
    ] = "0"
    carry_over: Annotated[
        bool,
        typer.Option(
            "--carry-over", help="Let unfinished work load the next interval (approximate)."
        ),
    ] = False
    cyclic: Annotated[
        bool, typer.Option("--cyclic", help="The table is a day or a week that repeats.")
    ] = False
    device: PlanningDevice = "cpu"

    def __post_init__(self) -> None:
        start_only(self.device)


@dataclass(frozen=True)
class Goals:
    """The options that `staff` and `plan` share, by the names of their keywords."""

    targets: Annotated[
        list[str], text_option("CLASS:TARGET", f"One of {FORMS}. Repeat for more.", "--target")
    ]
    max_occupancy: Annotated[
        str, text_option("SHARE", "The most that servers may be busy, as in 85%.")
    ] = "100%"
    min_servers: Annotated[
        str, text_option("NUMBER|COLUMN", "The fewest servers in any interval, after shrinkage.")
    ] = "0"
