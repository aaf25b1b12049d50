"""Demand that changes from one interval to the next, and the work that it makes in each."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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
        checks.require_concrete("a table of intervals", locals())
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
            wanted = f"True, False or a period of at least {span:g}"
            whole = checks.Range(wanted, lambda x: np.isfinite(x) & (x >= span * (1 - 1e-9)))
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
        after_since, after_until = np.searchsorted(starts, [since, until], side="right")
        kept = slice(max(after_since - 1, 0), after_until)
        return np.tile(np.arange(len(self)), last + 1 - first)[kept], starts[kept]

    @np.errstate(over="ignore")  # a span or a gap of endless handle times is harmless
    def loads(self, carry_over: bool = False, lost: np.ndarray | float = 0.0) -> np.ndarray:
        """Erlangs, `[interval, K]`. The share `lost` abandons, and so carries none on."""
        steady = self.arrivals * self.class_times / self.length
        checks.refuse_unless(steady < np.inf, "the load", steady, "finite")
        if not carry_over:
            return steady
        is_busy = self.arrivals.any(axis=1)[:, None]
        return self._carried(steady * (1 - lost)) * is_busy + steady * lost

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

    def _carried(self, steady: Any, times: Any = None, xp: Any = np) -> Any:
        """`[interval, K]`, in NumPy or in JAX. `times` stands in for the handle times."""
        times = self.class_times if times is None else times
        spans = xp.clip(self.length / times, 1e-300, 1e300)
        settled, kept = -xp.expm1(-spans), xp.exp(-self.gaps[:, None] / times)
        # The load at the next start is `factor * load + term`. Compose those maps by doubling.
        factor, term = (1 - settled) * kept, steady * settled * kept
        for step in 2 ** np.arange((len(self) - 1).bit_length()):
            term = xp.vstack([term[:step], term[step:] + factor[step:] * term[:-step]])
            factor = xp.vstack([factor[:step], factor[step:] * factor[:-step]])
        first = steady[:1]
        if self.period is not None:  # the load that a cycle gives back
            fades = factor[-1:] < 1
            first = xp.where(fades, term[-1:] / xp.where(fades, 1 - factor[-1:], 1.0), first)
        at_start = xp.vstack([first, (factor * first + term)[:-1]])
        return steady + (at_start - steady) * (settled / spans)


def carried_load(
    arrivals: Numbers,
    handle_time: Numbers,
    interval: float,
    *,
    starts: Numbers | None = None,
    cyclic: bool | float = False,
) -> Float[np.ndarray | Array, "interval K"]:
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
        Erlangs, `[interval, K]`, as a NumPy array. If `arrivals` or `handle_time` is traced it is
        a JAX array, which is NaN if one of them is out of range.

    Raises:
        ValueError: If a count is negative, an interval with arrivals has no handle time, the
            intervals overlap, or a load overflows.

    Examples:
        >>> print(nppq.carried_load([[10], [20], [20]], handle_time=1.0, interval=1.0).round(2).T)
        [[10.   13.68 17.67]]
    """
    if not any(map(checks.is_traced, jax.tree.leaves((arrivals, handle_time)))):
        return Intervals.checked(arrivals, handle_time, interval, starts, cyclic).loads(True)
    counts, times = (jnp.asarray(checks.as_floats("arrivals", x)) for x in (arrivals, handle_time))
    table = Intervals.checked(np.ones(counts.shape), np.ones(times.shape), interval, starts, cyclic)
    busy, times = (counts != 0).any(axis=1), jnp.broadcast_to(times, len(table))
    last_busy = jax.lax.cummax(jnp.where(busy, jnp.arange(len(table)), busy.argmax()))
    times = jnp.where(busy.any(), times[last_busy], 1.0)[:, None]
    ok = checks.NON_NEGATIVE.holds(counts).all() & checks.POSITIVE.holds(times).all()
    loads = table._carried(counts * times / table.length, times, jnp)
    return jnp.where(busy[:, None], loads, 0.0) * checks.one_or_nan(ok)
