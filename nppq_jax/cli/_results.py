"""A staffed table with its measures: the columns of a result, and its summary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ..staffing._intervals import IntervalMeasures, measure_intervals
from ..tables import Demand
from . import _words as words
from ._loads import Loads

Section = tuple[str, list[str], list[list[str]]]  # a title, headers and rows

WORST_ROWS = 5


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    counted = weights > 0
    return float(np.average(values[counted], weights=weights[counted])) if counted.any() else np.nan


@dataclass(frozen=True)
class Result:
    demand: Demand
    loads: Loads
    servers: np.ndarray
    within: np.ndarray  # each class's time for its service level, or NaN
    rostered: np.ndarray | None = None

    @cached_property
    def measures(self) -> IntervalMeasures:
        within = np.nan_to_num(self.within)
        return measure_intervals(self.loads.erlangs, self.demand.handle_time, self.servers, within)

    @property
    def timed(self) -> list[int]:
        """The classes that have a service level."""
        return np.flatnonzero(~np.isnan(self.within)).tolist()

    @property
    def idle(self) -> np.ndarray:
        return self.demand.arrivals.sum(axis=1) == 0

    @property
    def overloaded(self) -> np.ndarray:
        return ~np.asarray(self.measures.stable[:, -1])

    @property
    def occupancy(self) -> np.ndarray:
        load = self.loads.erlangs.sum(axis=1)
        return load / np.where(load > 0, np.maximum(self.servers, load), 1.0)

    def frame(self, more: dict[str, np.ndarray]) -> pl.DataFrame:
        whole = (self.servers == np.round(self.servers)).all()
        columns = {"servers": self.servers.astype(int if whole else float)}
        if self.rostered is not None:
            columns["rostered"] = self.rostered.astype(int)
        m = self.measures
        columns |= {
            "occupancy": self.occupancy,
            "prob_wait": np.asarray(m.prob_wait),
            "status": np.select([self.idle, self.overloaded], ["idle", "overloaded"], "ok"),
        }
        for k, name in enumerate(self.demand.classes):
            measures = {
                "mean_wait_s": m.mean_wait,
                "mean_queue": m.mean_queue,
                "queue_p95": m.queue_quantile,
            } | ({"service_level": m.service_level} if k in self.timed else {})
            columns |= {f"{name}_{label}": np.asarray(x)[:, k] for label, x in measures.items()}
        return self.demand.to_frame().hstack(pl.DataFrame(columns | more, nan_to_null=True))

    def overview(self) -> str:
        idle, overloaded = self.idle.sum(), self.overloaded.sum()
        return (
            f"{words.count(len(self.idle), 'interval')} of {words.duration(self.demand.interval)}: "
            f"{len(self.idle) - idle - overloaded:,} ok, {idle:,} idle, {overloaded:,} overloaded."
        )

    def verdict(self) -> str:
        hours = words.number(words.hours(self.demand, self.servers))
        if overloaded := int(self.overloaded.sum()):
            return f"{hours} server hours leave {words.count(overloaded, 'interval')} overloaded."
        waiting = weighted_mean(np.asarray(self.measures.prob_wait), self.demand.arrivals.sum(1))
        return f"With {hours} server hours, {np.nan_to_num(waiting):.1%} of arrivals have to wait."

    def by_class(self) -> Section:
        m, rows = self.measures, []
        for k, name in enumerate(self.demand.classes):
            arrivals, stable = self.demand.arrivals[:, k], np.asarray(m.stable[:, k])
            wait = weighted_mean(np.asarray(m.mean_wait[:, k]), arrivals * stable)
            row = [name, words.number(arrivals.sum()), words.duration(wait)]
            row += [f"{(~stable & (arrivals > 0)).sum():,}"] * bool(self.overloaded.any())
            level = np.asarray(m.service_level[:, k])
            if k in self.timed:
                overall = words.percent(weighted_mean(level, arrivals))
                worst = level[arrivals > 0].min() if arrivals.any() else np.nan
                row += [f"{overall} in {words.duration(self.within[k])}", words.percent(worst)]
            rows.append(row + ["-", "-"] * (bool(self.timed) and k not in self.timed))
        headers = ["Class", "Arrivals"]
        headers += (
            ["Mean wait while stable", "Unstable intervals"]
            if self.overloaded.any()
            else ["Mean wait"]
        )
        return "By class", headers + ["Service level", "Worst interval"] * bool(self.timed), rows

    def worst_intervals(self) -> Section:
        m, classes = self.measures, self.demand.classes
        present = self.demand.arrivals > 0
        waits = np.where(present, m.mean_wait, 0.0)
        levels = np.where(present, m.service_level, 1.0)[:, self.timed].min(axis=1, initial=1.0)
        order = np.lexsort((-waits[:, 0], -waits.max(axis=1), levels, self.idle))
        rows = [
            [words.start(self.demand, i), words.number(self.servers[i])]
            + [words.percent(self.occupancy[i])]
            + [
                words.percent(float(m.service_level[i, k]))
                if k in self.timed
                else words.duration(float(m.mean_wait[i, k]))
                for k in range(len(classes))
            ]
            for i in order[:WORST_ROWS]
        ]
        labels = [f"{c} {'level' if k in self.timed else 'wait'}" for k, c in enumerate(classes)]
        return "Worst intervals", ["Start", "Servers", "Occupancy", *labels], rows
