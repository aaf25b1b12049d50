"""JSON with an object for each row, as an array or as JSON Lines."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from .._errors import TableError
from .._limits import HEAD_ROWS
from ._sheet import Row, as_cell

JSON_START = re.compile(r'\s*(\[\s*[{\]]|\{\s*")')
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]]*")


def json_rows(name: str, text: str) -> Iterator[Row]:
    records = _json_records(name, text)
    head = list(islice(records, HEAD_ROWS))
    header = list(dict.fromkeys(chain.from_iterable(head)))
    yield header
    for record in chain(head, records):
        yield [as_cell(record.get(field)) for field in header]


def _json_records(name: str, text: str) -> Iterator[dict[str, Any]]:
    """The objects of an array or of JSON Lines, one at a time: all at once take gigabytes."""
    decoder = json.JSONDecoder(parse_int=float, parse_constant=str)
    if text.lstrip().startswith("[") and not text.rstrip().endswith("]"):
        raise TableError(f"{name}: the JSON array is cut short")
    position = 0
    while (gap := _BETWEEN_RECORDS.match(text, position)) and gap.end() < len(text):
        try:
            record, position = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            raise TableError(f"{name}: not valid JSON: {error}") from error
        if not isinstance(record, dict):
            raise TableError(f"{name}: JSON must be an array with an object for each row")
        yield record
