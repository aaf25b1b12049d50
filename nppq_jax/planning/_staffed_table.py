"""A table with its servers, and the columns of its result."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ..model import Work
from ..staffing._each_interval import IntervalMeasures, measure_intervals, work_with
from ..tables import Demand
from ._workload import Workload

Column = tuple[str, np.ndarray | pl.Series]

_STATUSES = pl.Series(["ok", "idle", "overloaded"])


@dataclass(frozen=True)
class StaffedTable:
    workload: Workload
    servers: np.ndarray
    within: np.ndarray  # each class's time for its service level, or NaN
    rostered: np.ndarray | None = None

    @property
    def demand(self) -> Demand:
        return self.workload.demand

    @cached_property
    def work(self) -> Work:
        return work_with(self.workload.intervals, self.workload.carry_over, self.servers)

    @cached_property
    def measures(self) -> IntervalMeasures:
        return measure_intervals(self.work, self.servers, np.nan_to_num(self.within))

    @property
    def timed(self) -> list[int]:
        """The classes that have a service level."""
        return np.flatnonzero(~np.isnan(self.within)).tolist()

    @property
    def idle(self) -> np.ndarray:
        return self.demand.arrivals.sum(axis=1) == 0

    @property
    def overloaded(self) -> np.ndarray:
        return (~self.measures.stable & (np.asarray(self.work.loads) > 0)).sum(axis=1) > 0

    def frame(self, more: Iterable[Column]) -> pl.DataFrame:
        """A name that is taken, as by a class called `binding`, gets `result_` before it."""
        columns = {column.name: column for column in self.demand.to_frame()}
        for name, values in (*self._columns(), *more, *self._for_simulation()):
            while name in columns:
                name = f"result_{name}"
            columns[name] = pl.Series(values, nan_to_null=True)
        return pl.DataFrame(columns)

    def _for_simulation(self) -> Iterable[Column]:
        """What the model does not use is handed on, so that a result can be simulated."""
        if (times := self.demand._handle_times) is not None:
            names = (f"{name}_handle_time" for name in self.demand.classes)
            yield from zip(names, times.T, strict=True)
        yield from self.workload.variation.items()

    def _columns(self) -> Iterable[Column]:
        measures = self.measures
        for name, people in (("servers", self.servers), ("rostered", self.rostered)):
            if people is not None:
                yield name, people.astype(float if (people % 1).any() else int)
        yield "occupancy", measures.occupancy
        yield "prob_wait", measures.prob_wait
        yield "status", _STATUSES.gather(np.select([self.idle, self.overloaded], [1, 2]))
        for k, name in enumerate(self.demand.classes):
            yield f"{name}_mean_wait_s", measures.mean_wait[:, k]
            yield f"{name}_mean_queue", measures.mean_queue[:, k]
            yield f"{name}_queue_p95", measures.queue_quantile[:, k]
            if k in self.timed:
                yield f"{name}_service_level", measures.service_level[:, k]
            if self.workload.gives_up:
                patience = self.workload.patience[:, k]
                yield f"{name}_patience_s", np.where(np.isinf(patience), np.nan, patience)
                yield f"{name}_abandon_share", measures.abandon_share[:, k]
                yield f"{name}_mean_wait_answered_s", measures.mean_wait_answered[:, k]
