"""Demand tables and call logs in, results out. `docs/files.md` describes the formats."""

from ._calls import Calls, read_calls
from ._demand import Demand, read_demand
from ._durations import parse_duration
from ._errors import TableError
from ._options import ReadOptions
from ._output import atomic_output, check_output
from ._write import write_table

__all__ = [
    "Calls",
    "Demand",
    "ReadOptions",
    "TableError",
    "atomic_output",
    "check_output",
    "parse_duration",
    "read_calls",
    "read_demand",
    "write_table",
]
