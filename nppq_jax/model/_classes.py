"""Each class of a queue as the low class of the paper's two (Davis, 1966).

Its high class is everything more urgent. Less urgent classes matter only through the
probability of waiting, so a class can be stable in a queue that is overloaded.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import _checks as checks
from ..methods._point import Point
from . import _erlang

# A load that equals the servers on paper can come out a few roundings below them.
FULL = 1 - 2.0**-49


def check_demand(arrival_rates: ArrayLike | Sequence, service_rate: ArrayLike) -> tuple[Any, Any]:
    rates = checks.checked("arrival_rates", arrival_rates, checks.NON_NEGATIVE)
    if rates.ndim == 0 or rates.shape[-1] == 0:
        raise ValueError(
            f"arrival_rates needs a last axis with one rate for each class, got shape {rates.shape}"
        )
    service = checks.as_floats("service_rate", service_rate)
    checks.batch_shape(arrival_rates=rates.shape[:-1], service_rate=service.shape)
    if not checks.is_traced(service):
        may_be_blank = checks.is_traced(rates) or ~rates.any(axis=-1)
        ok = checks.POSITIVE.holds(service) | (np.isnan(service) & may_be_blank)
        checks.refuse_unless(ok, "service_rate", service, checks.POSITIVE.text)
    return rates, service


def offered_loads(rates: Array, service_rate: Array, ok: Array) -> tuple[Array, Array, Array]:
    """Erlangs by class, the service rate, and a factor that is NaN for a bad element.

    `rates` has the batch shape of the other two, and a class axis.
    """
    blank = jnp.isnan(service_rate) & (rates == 0).all(axis=-1)
    service_rate = jnp.where(blank, 1.0, service_rate)
    ok &= checks.NON_NEGATIVE.holds(rates).all(axis=-1) & checks.POSITIVE.holds(service_rate)
    valid = checks.one_or_nan(ok)
    service_rate = service_rate * valid
    return rates / service_rate[..., None], service_rate, valid


class Classes(NamedTuple):
    """What the conditional laws need. An unstable class has a harmless `r_hi = r_lo = 0`."""

    r_hi: Float[Array, "*batch K"]
    r_lo: Float[Array, "*batch K"]
    stable: Bool[Array, "*batch K"]
    empty: Bool[Array, "*batch K"]
    capacity: Float[Array, "*batch 1"]  # c mu, the inverse of the laws' unit of time
    prob_wait: Float[Array, "*batch 1"]

    @classmethod
    def of(cls, loads: Array, service_rate: Array, servers: Array) -> "Classes":
        # Summed in class order, so that a queue at exactly full load is so for every caller.
        sums = [jnp.zeros_like(servers)]
        for k in range(loads.shape[-1]):
            sums.append(sums[-1] + loads[..., k])
        above, through = jnp.stack(sums[:-1], axis=-1), jnp.stack(sums[1:], axis=-1)
        c = jnp.where(servers == 0, 1.0, servers)[..., None]
        r_hi, r_lo = above / c, loads / c
        stable = (through < FULL * servers[..., None]) | (sums[-1] == 0)[..., None]
        return cls(
            r_hi=jnp.where(stable, r_hi, 0.0),
            r_lo=jnp.where(stable, r_lo, 0.0),
            stable=stable,
            empty=loads == 0,
            capacity=c * service_rate[..., None],
            prob_wait=_erlang.prob_wait(servers, sums[-1])[..., None],
        )

    def only(self, k: int) -> "Classes":
        """Class `k` alone, still with a class axis."""
        return Classes(*(x if x.shape[-1] == 1 else x[..., k : k + 1] for x in self))

    @property
    def point(self) -> Point:
        r = self.r_hi + self.r_lo
        total = jnp.where(r == 0, 1.0, r)
        # At r = 0 the shares have no value. One class of this load has the same law to second
        # order in both loads, so the gradient and Hessian are still right.
        return Point(
            jnp.where(r == 0, self.r_lo * (1 + 2 * self.r_hi), r),
            jnp.where(r == 0, 0.0, self.r_hi / total),
            jnp.where(r == 0, 1.0, self.r_lo / total),
        )

    @property
    def queue_is_finite(self) -> Bool[Array, "*batch K"]:
        return self.stable | self.empty

    @property
    def mean_delay(self) -> Float[Array, "*batch K"]:
        """The mean wait of a stable class in units of `1 / capacity` (Cobham, 1954)."""
        return self.prob_wait / ((1 - self.r_hi) * (1 - self.r_hi - self.r_lo))
