"""Demand as it really comes: with good days and bad, and handle times of any spread."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .. import _checks as checks
from .._checks import Numbers, one_or_each
from ..model import Intervals, log_spread, model_for

_WARM_UP = 10  # handle times of the first interval's demand, before the table starts
_CV = checks.Range("a coefficient of variation from 0 to 10", lambda x: (x >= 0) & (x <= 10))


class Played(NamedTuple):
    """The rows of a table as they are played, with those before and after that do not count."""

    rows: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    share: np.ndarray  # a factor on the row's demand
    counted: slice


@dataclass(frozen=True)
class VaryingTable:
    table: Intervals
    handle_time: Float[np.ndarray, "interval classes_or_1"]
    days: Int[np.ndarray, " interval"]
    day_cv: Float[np.ndarray, " interval"]
    interval_cv: Float[np.ndarray, " interval"]
    handle_time_cv: np.ndarray | None  # [interval, 1 or K], with NaN for exponential
    span: float  # the time for which one factor of `interval_cv` holds

    @classmethod
    def checked(
        cls,
        table: Intervals,
        by_class: np.ndarray | None = None,
        days: Numbers = 0,
        day_cv: Numbers = 0.0,
        interval_cv: Numbers = 0.0,
        handle_time_cv: Numbers | None = None,
        span: float | None = None,
    ) -> "VaryingTable":
        """`by_class` has handle times, with NaN where the table's own will do."""
        pooled, rows = table.handle_time[:, None], len(table)
        spreads = None
        if handle_time_cv is not None:
            spreads = checks.as_floats("handle_time_cv", handle_time_cv)
            checks.checked("handle_time_cv", np.where(np.isnan(spreads), 1.0, spreads), _CV)
            if spreads.shape != table.arrivals.shape:
                spreads = one_or_each("handle_time_cv", spreads, rows)[:, None]
        labels = one_or_each("days", checks.as_floats("days", days), rows)
        each = checks.for_each("interval_cv", interval_cv, rows, _CV)
        span = span or table.length
        return cls(
            table,
            pooled if by_class is None else np.where(by_class > 0, by_class, pooled),
            np.unique(labels, return_inverse=True)[1],
            checks.for_each("day_cv", day_cv, rows, _CV),
            each * np.sqrt(min(span / table.length, 1)),  # several factors average out
            spreads,
            max(span, table.length),
        )

    @property
    def varies(self) -> bool:
        return bool(self.day_cv.any() or self.interval_cv.any())

    @property
    def load_cv(self) -> np.ndarray:
        """How much each interval's load varies. Long handle times smooth its own factor out."""
        spans = np.clip(self.span / self.table.handle_time, 1e-6, 1e6)
        own = self.interval_cv**2 * (1 + np.expm1(-spans) / spans)
        return np.sqrt((1 + self.day_cv**2) * (1 + own) - 1)

    def played(self, first_level: float, longest_wait: float) -> Played:
        table = self.table
        first, handle, length = table.starts[0], table.handle_time, table.length
        if (period := table.period) is not None:
            before = min(max(_WARM_UP * handle.max(), min(period, 24 * length)), 100 * period)
            rows, times = table.repeated(first - before, first + period + min(longest_wait, period))
            own, ones = int(np.searchsorted(times, first)), np.ones(len(rows))
            return Played(rows, times, length * ones, ones, slice(own, own + len(table)))
        with np.errstate(over="ignore", invalid="ignore"):
            least = model_for(table.parameters).unavoidable_load(table.parameters[0])
        stable = table.arrivals[0].any() and least < first_level
        warm_up, ones = _WARM_UP * handle[0] if stable else length, np.ones(len(table))
        return Played(
            np.append(0, np.arange(len(table))),
            np.append(first - warm_up, table.starts),
            np.append(warm_up, length * ones),
            np.append(stable * warm_up / length, ones),
            slice(1, None),
        )

    def factors(self, rows: np.ndarray, replications: int, seed: int) -> np.ndarray:
        """`[replication, row]`: lognormal, with a mean of one, and shared by the classes.

        The replications are a Latin hypercube, which steadies their mean. A confidence interval
        that takes them for independent is then a little too wide.
        """
        from scipy.special import ndtri  # too slow to import for every user of the package

        rng = np.random.default_rng(seed)

        def lognormal(labels: np.ndarray, cv: np.ndarray) -> np.ndarray:
            strata = rng.permuted(np.indices((replications, labels.max() + 1))[0], axis=0)
            normal = ndtri((strata + rng.random(strata.shape)) / replications)[:, labels]
            return np.exp(log_spread(cv) * (normal - log_spread(cv) / 2))

        cycle = np.cumsum(np.diff(rows, prepend=0) < 0)
        days = self.days[rows] + cycle * (self.days.max() + 1)
        spans = ((self.table.starts - self.table.starts[0]) / self.span + 1e-6)[rows] // 1
        is_new = (np.diff(spans, prepend=-1) != 0) | (np.diff(rows, prepend=-1) <= 0)
        each = lognormal(np.cumsum(is_new) - 1, self.interval_cv[rows])
        return each * lognormal(days, self.day_cv[rows])
