"""Asterisk's `queue_log`, whose lines are events: time, call, queue, agent, event, data."""

import re
from collections.abc import Iterator

from .._errors import TableError
from ._sheet import Row

QUEUE_LOG = "Asterisk's queue_log"
QUEUE_LOG_START = re.compile(r"\s*\d{9,11}(\.\d+)?\|[^|\n]*\|[^|\n]*\|[^|\n]*\|[A-Z_]+(\||\r?\n)")
_LEFT = {"ABANDON", "EXITWITHTIMEOUT", "EXITEMPTY", "EXITWITHKEY", "WITHDRAW"}
_AGAIN = 60.0  # seconds in which a call that timed out may rejoin, as the same arrival
_FINISHED = {"COMPLETEAGENT", "COMPLETECALLER", "TRANSFER", "BLINDTRANSFER", "ATTENDEDTRANSFER"}
_LINE = re.compile(r"(\d+(?:\.\d+)?)\|([^|]*)\|([^|]*)\|[^|]*\|(\w+)(?:\|.*)?")


def queue_log_rows(name: str, text: str) -> Iterator[Row]:
    """A row for each call that joined a queue. One that the log cuts short has blanks."""
    calls: list[list] = []
    open_calls: dict[tuple[str, str], list] = {}
    for number, line in enumerate(text.splitlines(), 1):
        if (event := _LINE.fullmatch(line.strip())) is None:
            if line.strip():
                raise TableError(f"{name}, line {number}: not an event of a queue_log")
            continue
        time, call, kind = float(event[1]), (event[2], event[3]), event[4]
        row = open_calls.get(call)
        has_just_left = row and row[2] == "abandoned" and time - row[0] - row[3] <= _AGAIN
        if kind == "ENTERQUEUE" and row and has_just_left:
            row[2:4] = None, None
        elif kind == "ENTERQUEUE":
            open_calls[call] = [time, event[3], None, None, None]
            calls.append(open_calls[call])
        elif row is None:
            continue
        elif kind == "CONNECT" or kind in _LEFT:
            row[2:4] = "answered" if kind == "CONNECT" else "abandoned", time - row[0]
        elif kind in _FINISHED and row[2] == "answered":
            row[4] = time - row[0] - open_calls.pop(call)[3]
    yield "received", "queue", "outcome", "wait (s)", "handle time (s)"
    yield from calls
