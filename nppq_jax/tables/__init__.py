"""Demand tables and call logs in, results out. `docs/files.md` describes the formats.

Reading is a pipeline, with a folder for each stage: `formats`, `layout`, `values`, `timeline` and
`demand`. A stage imports only those before it.
"""

from ._errors import TableError
from ._inspection import Inspection, inspect
from ._options import ReadOptions
from .demand._calls import Calls, read_calls
from .demand._demand import Demand, read_demand
from .demand._rates import steady_demand
from .spelling._durations import parse_duration
from .writing._destinations import atomic_output, check_output
from .writing._writers import write_table

__all__ = [
    "Calls",
    "Demand",
    "Inspection",
    "ReadOptions",
    "TableError",
    "atomic_output",
    "check_output",
    "inspect",
    "parse_duration",
    "read_calls",
    "read_demand",
    "steady_demand",
    "write_table",
]
