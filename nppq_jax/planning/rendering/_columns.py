"""The tables that a command writes. Columns are only ever added."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import polars as pl

from ...simulation._estimate import ratio_estimate
from ..inputs._inputs import Inputs
from ..results._findings import Findings
from ..results._staffed import StaffedTable

Columns: TypeAlias = Iterator[tuple[str, np.ndarray | pl.Series]]

_STATUSES = pl.Series(["ok", "idle", "overloaded", "unknown"])


def result_table(findings: Findings) -> pl.DataFrame:
    """A name that is taken, as by a class called `binding`, gets `result_` before it."""
    staffed = findings.staffed
    columns = {column.name: column for column in staffed.demand.to_frame()}
    for name, values in (*_exact(staffed), *_found(findings), *_handed_on(staffed.inputs)):
        while name in columns:
            name = f"result_{name}"
        columns[name] = pl.Series(values, nan_to_null=True)
    return pl.DataFrame(columns)


def causes(inputs: Inputs) -> list[str]:
    """What `Findings.binding` points into."""
    limit = "occupancy" if "max_occupancy" in inputs.used else "stability"
    return [*inputs.labels, limit, "min-servers", "max-servers", "none"]


def _exact(staffed: StaffedTable) -> Columns:
    measures, inputs = staffed.measures, staffed.inputs
    for name, people in (("servers", staffed.servers), ("rostered", staffed.rostered)):
        if people is not None:
            yield name, people.astype(float if (people % 1).any() else int)
    yield "occupancy", measures.occupancy
    yield "prob_wait", measures.prob_wait
    states = [staffed.idle, staffed.overloaded, staffed.unknown]
    yield "status", _STATUSES.gather(np.select(states, [1, 2, 3]))
    for k, name in enumerate(staffed.demand.classes):
        yield f"{name}_mean_wait_s", measures.mean_wait[:, k]
        yield f"{name}_mean_queue", measures.mean_queue[:, k]
        yield f"{name}_queue_p95", measures.queue_quantile[:, k]
        if k in staffed.timed:
            yield f"{name}_service_level", measures.service_level[:, k]
        for option, value, is_used in inputs.options():
            if option.column and is_used:
                yield f"{name}_{option.column}", value[:, k]
        if "reserve" in inputs.used:
            yield f"{name}_prob_delay", measures.prob_delay[:, k]
        if "patience" in inputs.used:
            yield f"{name}_abandon_share", measures.abandon_share[:, k]
            yield f"{name}_mean_wait_answered_s", measures.mean_wait_answered[:, k]


def _found(findings: Findings) -> Columns:
    inputs, runs = findings.staffed.inputs, findings.runs
    if findings.binding is not None:
        yield "binding", pl.Series(causes(inputs)).gather(findings.binding)
    if runs is None:
        return
    level = findings.staffed.simulated_level(runs)
    measures = {"arrivals": runs.arrivals.mean(axis=0), "service_level": level.mean}
    if findings.replay is None:
        measures |= {"low": level.low.clip(0, 1), "high": level.high.clip(0, 1)}
    if "patience" in inputs.used:
        measures["abandon_share"] = ratio_estimate(runs.abandoned, runs.arrivals).mean
    for k, name in enumerate(inputs.demand.classes):
        yield from ((f"{name}_simulated_{label}", x[:, k]) for label, x in measures.items())


def _handed_on(inputs: Inputs) -> Columns:
    """What the model does not use, so that a result can be simulated."""
    if (times := (demand := inputs.demand).class_handle_times) is not None:
        borrows = np.isnan(times) & (demand.arrivals > 0)  # as when none was answered
        times = np.where(borrows, demand.handle_time[:, None], times)
        yield from zip((f"{name}_handle_time" for name in demand.classes), times.T, strict=True)
    yield from inputs.variation.items()


def shift_table(findings: Findings) -> pl.DataFrame | None:
    if findings.planned is None or (rota := findings.rota) is None:
        return None
    demand = findings.staffed.demand
    start = demand.start.gather(np.searchsorted(demand.seconds, rota.start))
    columns = {"start": start, "length_h": rota.length / 3600, "count": rota.count}
    if findings.planned.kinds.is_table:
        times = np.where(rota.break_length > 0, [rota.break_after, rota.break_length], np.nan)
        columns |= {"name": pl.Series(rota.name.tolist(), dtype=pl.String), "cost": rota.cost}
        for n, (after, length) in enumerate(times.transpose(2, 0, 1) / 3600, 1):
            prefix = f"break_{n}" if n > 1 else "break"
            columns |= {f"{prefix}_after_h": after, f"{prefix}_length_h": length}
    return pl.DataFrame(columns, nan_to_null=True)
