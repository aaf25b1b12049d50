"""Times, shares and servers, given as a flag's text or as plain values."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ... import _checks as checks
from ... import tables
from ..._checks import Numbers
from ...model import DEFINITIONS
from ...tables._limits import MAX_SERVERS
from ...tables._options import is_number
from ...tables.formats._source import require_own_threads
from ...tables.timeline._opening import open_share
from .. import _phrasing as phrase

ROW_OPTIONS = "open", "since", "until", "where", "drop", "scale"

Time: TypeAlias = str | float | timedelta
Share: TypeAlias = str | float
# One for all classes; text as in `urgent:20s`, or a list of such; or a time by class name.
TimeByClass: TypeAlias = Time | Sequence[str] | Mapping[str, Time] | None
Reserves: TypeAlias = int | str | Sequence[int | str] | Mapping[str, int | str] | None


def duration(option: str, time: Time) -> float:
    """Seconds."""
    if isinstance(time, str):
        try:
            return tables.parse_duration(time)
        except ValueError as error:
            raise ValueError(f"{option}: {error}") from None
    seconds = time.total_seconds() if isinstance(time, timedelta) else time
    if not isinstance(seconds, Real) or not 0 <= float(seconds) < np.inf:
        raise ValueError(f"{option} takes a time, such as 20s or 10min; got {time!r:.60}")
    return float(seconds)


def hours(option: str, time: Time) -> float:
    """Here a bare number is hours: nobody means a shift of 8 seconds."""
    if isinstance(time, Real):
        return duration(option, time)
    if isinstance(time, str):
        time = re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", time)  # 1,300h, as the summary writes it
        if re.fullmatch(r"[\d.]+", time.strip()):
            time += "h"
    return duration(option, time) / 3600


def share(option: str, given: Share) -> float:
    """`30%` or `0.3`."""
    text = str(given).strip()
    figure = text.removesuffix("%").strip().replace(",", ".")
    try:
        # As a decimal, so that 30% is the very number 0.3.
        value = float(f"{figure}e-2" if text.endswith("%") else figure)
    except ValueError:
        value = np.nan
    if not 0 <= value <= 1:
        raise ValueError(f"{option} takes a share from 0% to 100%, such as 30%; got {given!r}")
    return value


def several(given: Any) -> list:
    """None, one value or many, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def split_class(text: str, classes: Sequence[str]) -> tuple[int | None, str]:
    """The class that `text` starts with, if any, and the rest. A name may itself hold a colon."""
    for k in sorted(range(len(classes)), key=lambda k: -len(classes[k])):
        name = f"{classes[k]}:"
        if text.strip()[: len(name)].casefold() == name.casefold():
            return k, text.strip()[len(name) :]
    return None, text


def by_class(option: str, given: Any, classes: Sequence[str]) -> list[Any]:
    """What was given for each class, or None. A class's own overrides one for all."""
    if isinstance(given, Mapping):
        parts = [(split_class(f"{name}:", classes)[0], value) for name, value in given.items()]
        if any(k is None for k, _ in parts):
            raise ValueError(f"{option} names {list(given)}, but the classes are {list(classes)}")
    else:
        each = several(given)
        parts = [split_class(x, classes) if isinstance(x, str) else (None, x) for x in each]
    for_all = [value for k, value in parts if k is None]
    if len(for_all) > 1 and not all(isinstance(value, str) for value in for_all):
        raise ValueError(f"{option} needs the classes' names, as in {{{classes[0]!r}: 20}}")
    found = dict(parts)
    return [found.get(k, found.get(None)) for k in range(len(classes))]


def _columns(each: list, suffix: str, demand: tables.Demand) -> list[np.ndarray | None]:
    """For each class, the column `[interval, K]` that it names, or else the one named after it."""
    names = [f"{c}_{suffix}" if x is None else x for c, x in zip(demand.classes, each, strict=True)]
    return list(map(demand.columns(*filter(_may_name, names)).get, names))


def _may_name(given: Any) -> bool:
    """A number is a value, even if a column is called so, as triage levels are."""
    return isinstance(given, str) and not is_number(given)


def within(given: TimeByClass, demand: tables.Demand | tables.Calls) -> np.ndarray:
    """Each class's time in seconds, or NaN."""
    times = by_class("--within", given, demand.classes)
    return np.array([np.nan if time is None else duration("--within", time) for time in times])


def abandoned_calls(given: str | None, demand: tables.Demand) -> str | None:
    checks.one_of("--abandoned-calls", "missed" if given is None else given, DEFINITIONS)
    return given


def patience(given: TimeByClass, demand: tables.Demand) -> np.ndarray:
    """`[interval, K]`, mean seconds, or NaN for those who never abandon."""
    seconds = np.full(demand.arrivals.shape, np.inf)
    each = by_class("--patience", given, demand.classes)
    columns = _columns(each, "patience_s", demand)
    for k, (column, value) in enumerate(zip(columns, each, strict=True)):
        if column is not None:
            seconds[:, k] = np.nan_to_num(column[:, k], nan=np.inf)
        elif value not in (None, "none", np.inf):
            seconds[:, k] = duration("--patience [CLASS:]TIME|COLUMN", value)
    seconds[(seconds == 0) & (demand.arrivals == 0)] = np.inf
    if (seconds < 1e-3).any():
        raise ValueError("--patience must be above 0, or blank for a class that never abandons")
    # A class with no arrivals may as well share the others' patience, which is a simpler model.
    busiest = np.take_along_axis(seconds, demand.arrivals.argmax(axis=1)[:, None], 1)
    has_columns = any(x is not None for x in columns)
    if has_columns and ((seconds == busiest) | (demand.arrivals == 0)).all():
        seconds = np.broadcast_to(busiest, seconds.shape)
    return np.where(np.isinf(seconds), np.nan, seconds)


def reserve(given: Reserves, demand: tables.Demand) -> np.ndarray:
    """`[interval, K]`, or NaN for none. A class with none of its own has that of the one above."""
    held, classes = np.full(demand.arrivals.shape, np.nan), demand.classes
    if is_auto(given) or several(given) == ["none"]:
        return held
    if len(listed := several(given)) > 1 and all(isinstance(x, Real) for x in listed):
        counts = checks.one_or_each("--reserve", np.array(listed), len(classes))
        given = dict(zip(classes, counts, strict=True))
    each = by_class("--reserve", given, classes)
    if not isinstance(given, Mapping) and all(split_class(str(x), classes)[0] != 0 for x in listed):
        each[0] = each[0] if each[0] is None else 0
    for k, (column, value) in enumerate(zip(_columns(each, "reserve", demand), each, strict=True)):
        if column is not None:
            own, any_class = column[:, k], np.fmax.reduce(column, axis=1)
            held[:, k] = np.where(np.isnan(own), any_class, own).round(9)
        elif value is not None:
            if not re.fullmatch(r"\d{1,7}(\.0*)?", str(value).strip()):
                raise ValueError(f"--reserve takes a whole number, a column or auto, not {value!r}")
            held[:, k] = float(value)
    if np.isnan(held).all():
        return held
    for k in range(len(classes)):
        held[:, k] = np.where(np.isnan(held[:, k]), held[:, k - 1] if k else 0.0, held[:, k])
    return held


def relative_service_rates(separate: bool, demand: tables.Demand) -> np.ndarray:
    """`[interval, K]`, or NaN. Where a class has no arrivals, its handle time is its mean."""
    times, came = demand.class_handle_times, demand.arrivals
    if not separate:
        return np.full(came.shape, np.nan)
    if times is None:
        return np.ones(came.shape)
    pooled, known = demand.handle_time[:, None], came * (times > 0)
    usual = np.nansum(known * times, axis=0) / np.where(known.any(axis=0), known.sum(0), np.nan)
    own = np.where(times > 0, times, np.where(came > 0, pooled, usual))
    rows = np.arange(len(came))
    last_busy = np.maximum.accumulate(np.where(came.any(axis=1), rows, came.any(axis=1).argmax()))
    return np.nan_to_num(pooled / own, nan=1.0)[last_busy]


def is_auto(given: Reserves) -> bool:
    return [str(x).strip().lower() for x in several(given)] == ["auto"]


def _by_interval(option: str, given: Any, demand: tables.Demand, read: Callable) -> np.ndarray:
    """One value, one for each interval, or a column's name. An empty cell is NaN."""
    if _may_name(given) and (each := demand.columns(given).get(given)) is not None:
        found = np.fmax.reduce(each, axis=1)
        if (differs := np.fmin.reduce(each, axis=1) < found * (1 - 1e-9)).any():
            when = phrase.start(demand, differs.argmax())
            raise ValueError(
                f"{option}: the classes share their servers, but differ in {given!r} at {when}"
            )
        return np.asarray(found).round(12)
    number = read(given) if isinstance(given, str) else given
    return checks.for_each(option, number, len(demand.arrivals))


def shrinkage(given: Share | Numbers, demand: tables.Demand) -> np.ndarray:
    read = partial(share, "--shrinkage names no column, and")
    lost = _by_interval("--shrinkage", given, demand, read)
    if (bad := (lost > 0.99) | np.isnan(lost) & demand.arrivals.any(axis=1)).any():
        value = "empty" if np.isnan(x := lost[bad.argmax()]) else f"{x:g}"
        raise ValueError(
            f"--shrinkage must be at most 99%, such as 30% or 0.3; at "
            f"{phrase.start(demand, bad.argmax())} it is {value}"
        )
    return np.nan_to_num(lost)


def _head_count(flag: str, given: str | Numbers, demand: tables.Demand) -> np.ndarray:
    def number(text: str) -> float:
        if not re.fullmatch(r"\d+(\.\d+)?", text.strip()):
            raise ValueError(f"{flag} takes a number or a column's name; got {text!r:.60}")
        return float(text)

    counts = _by_interval(flag, given, demand, number)
    checks.refuse_unless(~(counts > MAX_SERVERS), flag, counts, f"at most {MAX_SERVERS:,}")
    return counts


def min_servers(given: str | Numbers, demand: tables.Demand) -> np.ndarray:
    clock, length = demand.clock.astype("datetime64[ms]").astype(int), 1000 * demand.interval
    is_open = open_share(demand.options.open, demand.start_kind, clock, length) > 0
    return np.nan_to_num(_head_count("--min-servers", given, demand)) * is_open


def max_servers(given: str | Numbers | None, demand: tables.Demand) -> np.ndarray:
    """NaN for no limit."""
    if given is None:
        return np.full(len(demand.arrivals), np.nan)
    return _head_count("--max-servers", given, demand)


def full_time(given: Time, demand: tables.Demand) -> float:
    if not 1 <= (weekly := hours("--full-time", given)) <= 168:
        raise ValueError(f"--full-time is the hours of one week, as in 37.5h; got {given!r:.60}")
    return weekly


def require_read(name: str, given: Any, *kinds: type) -> None:
    require_own_threads()
    if not isinstance(given, kinds):
        readers = " or ".join(f"tables.read_{kind.__name__.lower()}" for kind in kinds)
        raise ValueError(f"{name} must be what {readers} returns, got {type(given).__name__}")


def with_rows_chosen(records: Any, reading: Mapping[str, Any]) -> Any:
    """A table or a log, read again with the keywords that choose its rows."""
    for name in reading.keys() - set(ROW_OPTIONS):
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    given = {name: x for name, x in reading.items() if x is not None}
    is_log = isinstance(records, tables.Calls)
    if given and is_log and len(records.reread().clock) != len(records.clock):
        raise ValueError(f"{', '.join(given)} cannot act on a part of a log: give it to read_calls")
    return records.reread(**given) if given and hasattr(records, "reread") else records


def max_occupancy(given: Share, demand: tables.Demand) -> float:
    if (occupancy := share("--max-occupancy", given)) < 0.01:
        raise ValueError("--max-occupancy must be at least 1%")
    return occupancy


def servers(given: str | Numbers | None, demand: tables.Demand) -> np.ndarray:
    """One number, one for each interval, a column's name, or else the table's own."""
    if given is not None and not isinstance(given, str):
        return checks.for_each("servers", given, len(demand.arrivals)).copy()
    found = (demand if given is None else demand.reread(servers=given)).servers
    if found is None:
        remedy = "give --servers a number or a column's name"
        raise ValueError(f"{demand.source_name} has no column of servers: {remedy}")
    return found
