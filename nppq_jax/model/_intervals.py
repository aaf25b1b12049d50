"""Demand that changes from one interval to the next, and the work that it makes in each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from .. import _checks as checks
from .._checks import Numbers, one_or_each
from ._models import check_parameters
from ._parameters import Parameters
from ._scenarios import Lognormal, log_spread


@dataclass(frozen=True)
class Intervals:
    """A table of demand, in any one unit of time."""

    arrivals: Float[np.ndarray, "interval K"]
    handle_time: Float[np.ndarray, " interval"]  # where nothing arrives, that of the last who did
    length: float
    starts: Float[np.ndarray, " interval"]
    parameters: Parameters  # of each interval, as if it lasted for ever
    period: float | None = None  # after which the table starts again
    scenarios: Lognormal | None = None

    @classmethod
    def checked(
        cls,
        arrivals: Numbers,
        handle_time: Numbers,
        interval: float,
        starts: Numbers | None,
        cyclic: bool | float = False,
        **optional: Any,
    ) -> "Intervals":
        """`optional` has further fields of `Parameters`, each with one row or one an interval."""
        counts = checks.checked("arrivals", arrivals, checks.NON_NEGATIVE)
        if counts.ndim != 2 or not counts.size:
            raise ValueError(f"arrivals must have shape [interval, class], got {counts.shape}")
        length, rows = float(checks.checked("interval", interval, checks.POSITIVE)), len(counts)
        handle = one_or_each("handle_time", checks.as_floats("handle_time", handle_time), rows)
        busy = counts.any(axis=1)
        ok = checks.POSITIVE.holds(handle) | ~busy
        checks.refuse_unless(ok, "handle_time", handle, checks.POSITIVE.text)
        last_busy = np.maximum.accumulate(np.where(busy, np.arange(rows), busy.argmax()))
        handle = handle[last_busy] if busy.any() else np.ones(rows)
        given = check_parameters(arrival_rates=counts[0], service_rate=1.0, **optional)
        with np.errstate(over="ignore"):
            rates = {"arrival_rates": counts / length, "service_rate": 1 / handle}
        parameters = replace(given.simplest().for_rows(rows), **rates)
        times = length * np.arange(float(rows))
        if starts is not None:
            times = one_or_each("starts", checks.as_floats("starts", starts), rows)
        apart = np.isfinite(times) & (np.diff(times, prepend=-np.inf) >= length * (1 - 1e-9))
        checks.refuse_unless(apart, "starts", times, "rising, and at least an interval apart")
        period = span = float(times[-1] - times[0] + length)
        if not isinstance(cyclic, bool | np.bool_):
            whole = checks.Range(
                f"True, False or a period of at least {span:g}",
                lambda x: np.isfinite(x) & (x >= span * (1 - 1e-9)),
            )
            period = float(checks.checked("cyclic", cyclic, whole))
        return cls(counts, handle, length, times, parameters, period if cyclic else None)

    def __len__(self) -> int:
        return len(self.arrivals)

    def varied(self, cv: np.ndarray | float, longest_wait: float = np.inf) -> "Intervals":
        """With a lognormal factor on each interval's demand, which has this spread."""
        each = (np.broadcast_to(x, len(self)) for x in (log_spread(cv), longest_wait))
        return replace(self, scenarios=Lognormal(*each) if np.any(cv) else None)

    def pooled(self) -> "Intervals":
        """With one handle time for all classes, which `handle_time` is."""
        return replace(self, parameters=replace(self.parameters, relative_service_rates=None))

    @property
    def class_times(self) -> Float[np.ndarray, "interval classes_or_1"]:
        relative = self.parameters.relative_service_rates
        return self.handle_time[:, None] / (1.0 if relative is None else relative)

    @property
    def gaps(self) -> Float[np.ndarray, " interval"]:
        """The time between the end of each interval and the start of the next."""
        gaps = np.diff(self.starts, append=self.starts[0] + (self.period or 0)) - self.length
        return np.where(gaps > 1e-9 * self.length, gaps, 0.0)

    def repeated(self, since: float, until: float) -> tuple[np.ndarray, np.ndarray]:
        """The rows of a table that repeats, and their starts, over this stretch of time."""
        assert self.period is not None
        first, last = (int((t - self.starts[0]) // self.period) for t in (since, until))
        starts = (self.starts + self.period * np.arange(first, last + 1)[:, None]).ravel()
        kept = slice(
            *(np.searchsorted(starts, [since, until], side="right") + np.array([-1, 0])).clip(0)
        )
        return np.tile(np.arange(len(self)), last + 1 - first)[kept], starts[kept]

    @np.errstate(over="ignore")  # a span or a gap of endless handle times is harmless
    def loads(self, carry_over: bool = False, lost: np.ndarray | float = 0.0) -> np.ndarray:
        """Erlangs, `[interval, K]`. The share `lost` abandons, and so carries none on."""
        steady = self.arrivals * self.class_times / self.length
        checks.refuse_unless(steady < np.inf, "the load", steady, "finite")
        return self._carried(steady * (1 - lost)) + steady * lost if carry_over else steady

    def queues(self, carry_over: bool = False, lost: np.ndarray | float = 0.0) -> Parameters:
        """The steady queue that has each interval's `loads`."""
        rates = self.loads(carry_over, lost) * self.parameters.service_rates
        return replace(self.parameters, arrival_rates=rates, scenarios=self.scenarios)

    def lightest_queues(self) -> Parameters:
        """With the least load that carry-over can give, whoever abandons: none comes in."""
        spans = np.clip(self.length / self.class_times, 1e-300, 1e300)
        queues, own = self.queues(), 1 + np.expm1(-spans) / spans
        own[0] = 1 if self.period is None else own[0]
        return replace(queues, arrival_rates=queues.arrival_rates * own)

    def _carried(self, steady: Float[np.ndarray, "interval K"]) -> Float[np.ndarray, "interval K"]:
        spans = np.clip(self.length / self.class_times, 1e-300, 1e300)
        settled, kept = -np.expm1(-spans), np.exp(-self.gaps[:, None] / self.class_times)
        # The load at the next start is `factor * load + term`. Compose those maps by doubling.
        factor, term = (1 - settled) * kept, steady * settled * kept
        for step in 2 ** np.arange((len(self) - 1).bit_length()):
            term[step:] += factor[step:] * term[:-step]
            factor[step:] *= factor[:-step].copy()
        first = steady[0]
        if self.period is not None and factor[-1].max() < 1:  # the load that a cycle gives back
            first = term[-1] / (1 - factor[-1])
        at_start = np.vstack([first, (factor * first + term)[:-1]])
        mean = steady + (at_start - steady) * (settled / spans)
        return mean * self.arrivals.any(axis=1, keepdims=True)


def carried_load(
    arrivals: Numbers,
    handle_time: Numbers,
    interval: float,
    *,
    starts: Numbers | None = None,
    cyclic: bool | float = False,
) -> Float[np.ndarray, "interval K"]:
    """The offered load when work carries over, averaged over each interval.

    It solves `m'(t) = rate(t) - m(t) / handle_time` exactly, from the first interval's steady
    load. Through empty intervals and gaps the load decays with the last handle time; an empty
    interval is given no load, since it needs no server. Using this load in the stationary
    distributions is an approximation.

    Args:
        arrivals: `[interval, K]`, counts.
        handle_time: One, or one for each interval, in the unit of `interval`.
        interval: The length of each.
        starts: The start times, if there are gaps.
        cyclic: Whether the table repeats, so that it starts with the load that it ends with. A
            number is the period, if a gap follows the last interval.

    Returns:
        Erlangs, `[interval, K]`, as a NumPy array.

    Raises:
        ValueError: If a count is negative, an interval with arrivals has no handle time, the
            intervals overlap, or a load overflows.

    Examples:
        >>> print(nppq.carried_load([[10], [20], [20]], handle_time=1.0, interval=1.0).round(2).T)
        [[10.   13.68 17.67]]
    """
    table = Intervals.checked(arrivals, handle_time, interval, starts, cyclic)
    return table.loads(carry_over=True)
