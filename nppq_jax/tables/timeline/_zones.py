"""Changes of the clocks, given the name of a time zone."""

from dataclasses import replace

import numpy as np
import polars as pl

from .._errors import TableError, quoted
from ..layout._table import Column
from ..spelling._times import DAY
from ._starts import Starts


def _datetimes(milliseconds: np.ndarray) -> pl.Series:
    return pl.Series(milliseconds).cast(pl.Datetime("ms"))


def at_instants(instant: np.ndarray, zone: str) -> Starts:
    """What the zone's clocks show at these instants."""
    local = _datetimes(instant).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    clock = local.dt.replace_time_zone(None).cast(pl.Int64).to_numpy()
    return Starts(clock, "dates", clock - instant)


def in_zone(starts: Starts, zone: str | None, column: Column, series: np.ndarray | None) -> Starts:
    """Give starts the offsets of a zone.

    `series` tells apart rows that may share a start, such as the classes of a long table. It is
    None for a log, where the repeated hour of autumn shows only as a step back in time.
    """
    if zone is None:
        return starts
    try:
        at_instants(np.zeros(1, np.int64), zone)
    except pl.exceptions.PolarsError:
        raise TableError(f"--timezone takes a name like Europe/Paris, not {quoted(zone)}") from None
    if starts.kind != "dates":
        return starts
    if starts.offset is not None:
        return replace(at_instants(starts.instant, zone), length=starts.length)

    clock = _datetimes(starts.clock)
    early, late = (
        clock.dt.replace_time_zone(zone, ambiguous=pl.Series([which]), non_existent="null")
        for which in ("earliest", "latest")
    )
    column.refuse(early.is_null(), f"is a time that the clocks skip in {zone} (--timezone)")
    instant = early.cast(pl.Int64).to_numpy().copy()
    twice = np.flatnonzero((early != late).to_numpy())
    if starts.clock[0] > starts.clock[-1]:  # newest first
        twice = twice[::-1]
    rows = pl.DataFrame({"clock": starts.clock[twice]})
    time = pl.col("clock")
    if series is None:
        is_second = (time < time.cum_max()).cum_max().over(time // DAY)
    else:
        rows = rows.with_columns(series=series[twice])
        is_second = (2 * pl.int_range(pl.len()) >= pl.len()).over("clock", "series")
    second = twice[rows.select(is_second).to_series().to_numpy()]
    instant[second] = late.cast(pl.Int64).to_numpy()[second]
    return replace(starts, offset=starts.clock - instant)
