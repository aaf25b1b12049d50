"""The flags, each by the name of the keyword that it sets, and how a command takes them."""

import functools
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

import typer

from .. import tables
from ..planning.inputs._targets import FORMS
from . import _console
from ._devices import start_only
from ._output import Outputs
from ._source import Source


def text_option(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


Device = Annotated[
    str | None, text_option("cpu|gpu", "Where to compute. By default, JAX's choice.")
]

# What each takes, its help, and its type if that is not text.
_FLAGS: dict[str, tuple] = {
    "classes": ("A,B", "The classes, most urgent first."),
    "arrivals": ("A=40/h,B=200/h", "Rates of arrivals, in place of a file."),
    "targets": ("CLASS:TARGET", f"One of {FORMS}. Repeat for more.", list[str]),
    "servers": ("COLUMN|NUMBER", "The column of servers, or one number for all rows."),
    "rota": ("FILE", "Today's shifts, as --shifts-out writes them."),
    "max_occupancy": ("SHARE", "The most that servers may be busy, as in 85%."),
    "min_servers": ("NUMBER|COLUMN", "The fewest servers in any interval, after shrinkage."),
    "max_servers": ("NUMBER|COLUMN", "The most servers in any interval: the seats."),
    "full_time": ("TIME", "The hours of a full-time week. Default: 40h."),
    "within": ("[CLASS:]TIME", "Report the share answered in this time.", list[str]),
    "patience": ("[CLASS:]TIME|COLUMN", "The mean time until a caller abandons.", list[str]),
    "abandoned_calls": (
        "missed|early-met|early-excluded|excluded",
        "How the service level counts abandoned calls. Default: missed.",
    ),
    "reserve": ("[CLASS:]N|COLUMN|auto", "Servers kept free for more urgent classes.", list[str]),
    "separate_handle_times": (None, "Use each of two classes' own handle time, exactly.", bool),
    "shrinkage": ("SHARE|COLUMN", "Paid time not spent serving, as in 30%."),
    "carry_over": (None, "Let unfinished work load the next interval (approximate).", bool),
    "cyclic": (None, "The table is a day or a week that repeats.", bool),
    "forecast_error": ("SHARE", "How far demand may be off, as a standard deviation."),
    "refine": (None, "Correct the answer by simulation, for demand that varies.", bool),
    "seed": ("N", "The same seed gives the same result.", int),
    "device": ("cpu|gpu", "Where to compute. Default: cpu."),
    "shifts": ("8h,12h", "The lengths of shift to choose from."),
    "starts": ("06:00,14:00", "When shifts may start."),
    "shift_table": ("FILE", "In place of --shifts: kinds with costs, days and breaks."),
    "budget": ("HOURS|MONEY", "Spend this as well as possible instead."),
    "floor": ("SHARE", "The least service level in any one interval."),
    "time_limit": ("TIME", "How long to search. Default: 30s."),
    "calls": ("LOG", "Replay this log of real calls."),
    "replications": ("N", "By default 8 to 400, by the table's size.", int),
    "test_weeks": ("N", "The last weeks to replay. By default a third.", int),
    # Outputs
    "output": ("OUT", "Write the result: .csv, .json, .parquet, .xlsx, or - for stdout."),
    "report": ("OUT.html", "Write a page with charts. Needs the plot extra."),
    "shifts_out": ("OUT", "Write the shifts as a table."),
    "distributions": ("OUT.npz", "Save the queue-length distributions."),
    "n_max": ("N", "The longest queue in the saved distributions.", int),
    # Reading
    "handle_time": ("COLUMN|TIME", "A column, a formula as in Talk+Wrap, or a time as in 3min."),
    "interval": ("TIME", "An interval's length, if the start times do not tell."),
    "sheet": ("NAME", "The workbook's sheet."),
    "start_column": ("COLUMN", "Where start times are."),
    "class_column": ("COLUMN", "Where a long table or a log names the class."),
    "arrivals_column": ("COLUMN", "Where a long table has its counts."),
    "date_order": ("dmy|mdy|ymd", "How to read 1/6/25."),
    "decimal": ("point|comma", "How to read 1,040."),
    "handle_time_unit": ("s|min|h|mm:ss|h:mm", "How to read 3:05, or a bare number."),
    "encoding": ("NAME", "A text file's encoding."),
    "separator": ("CHAR", "A text file's separator."),
    "timezone": ("ZONE", "For clock changes, as in Europe/Paris."),
    "sum_repeats": (None, "Add up rows that repeat an interval.", bool),
    "header_row": ("N|none", "The header's row."),
    "where": ("COLUMN=A,B", "Keep only such rows. Also !=, < and >. May be repeated.", list[str]),
    "drop": ("'A=B and C<1'", "Leave out rows that meet all these conditions.", list[str]),
    "since": ("DATE", "The first day to keep, as in 2027-03-01."),
    "until": ("DATE", "The last day to keep."),
    "open": ("'Mon-Fri 08:00-20:00'", "Opening hours. Repeat for other days.", list[str]),
    "scale": ("FACTOR", "Multiply the demand, as in 110%."),
    "group": ("CLASS=A,B", "Make one class of several. May be repeated.", list[str]),
    "resample": ("TIME", "Use intervals of this length."),
    "year": ("YEAR", "For dates that have none.", int),
    "times_mark": ("start|end", "Which end of an interval a row's time is."),
    "counts_per": ("TIME|interval", "The time that a count is for."),
    "role": ("[CLASS:]ROLE=COLUMN", "Say what a column is, as in wait=Delay.", list[str]),
    "keep_totals": (None, "Keep rows that equal the sum of others.", bool),
}
_SPELT = {"targets": ["--target"], "output": ["-o", "--output"], "refine": ["--refine/--no-refine"]}
_FILE = typer.Argument(metavar="FILE", help="Text, a workbook, Parquet or JSON; - for stdin.")
_READING = [name for name in signature(tables.ReadOptions).parameters if name != "servers"]
_FILES = "rota", "shift_table", "calls"


def _flag(name: str) -> Parameter:
    metavar, help, kind, *_ = *_FLAGS[name], str
    option = text_option(metavar, help, *_SPELT.get(name, [f"--{name.replace('_', '-')}"]))
    default = Parameter.empty if name == "targets" else None
    annotation: Any = Annotated[kind | None, option]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_flags(*functions: Callable[..., Any], outputs: str = "") -> Callable[[Callable], Callable]:
    """Give `command(source, outputs, **keywords)` a flag for each keyword of these functions.

    A keyword with no row in the table is an error. Only flags that are given are passed on.
    """
    offered = (x for f in functions for x in list(signature(f).parameters.values())[1:])
    names = dict.fromkeys(x.name for x in offered if x.kind != x.VAR_KEYWORD)
    own = [name for name in names if name not in ("progress", *_READING)]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(file: str | None, classes: str | None, arrivals: str | None, **flags: Any) -> None:
            def given(names: list[str]) -> dict[str, Any]:
                return {name: flags[name] for name in names if flags[name] is not None}

            start_only(flags.get("device") or "cpu")
            source, keywords = Source(file, classes, arrivals, given(_READING)), given(own)
            inputs = list(filter(None, [file, *map(flags.get, _FILES)]))
            progress = {"progress": _console.note} if "progress" in names else {}
            command(source, Outputs(inputs, **given(outputs.split())), **keywords, **progress)

        file = Parameter("file", Parameter.KEYWORD_ONLY, default=None)
        spread = [file.replace(annotation=Annotated[str | None, _FILE])]
        spread += map(_flag, ["classes", "arrivals", *own, *outputs.split(), *_READING])
        run.__signature__ = Signature(spread)  # type: ignore[attr-defined]
        run.__annotations__ = {x.name: x.annotation for x in spread}
        return run

    return decorate
