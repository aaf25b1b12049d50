"""The one description of what servers are asked to do, and the choice of a model for it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .. import _checks as checks
from .._checks import Numbers
from ..batching import Chunk
from ._erlang_a import MOST_PATIENCES, ErlangA
from ._erlang_c import ErlangC
from ._steady_state import SteadyState


class Work(NamedTuple):
    """A batch of demands. Every field has the batch's axes first, so `jax.tree.map` cuts rows."""

    loads: Float[Array | np.ndarray, "*batch K"]  # erlangs, most urgent class first
    service_rate: Float[Array | np.ndarray, "*batch"]
    abandonment_rates: Any = None  # [*batch, K], or [*batch, 1] for all classes

    def served_by(self, servers: Float[Array, "*batch"]) -> SteadyState:
        loads, service_rate, leaving = jax.tree.map(jnp.asarray, self)
        if leaving is None:
            return ErlangC.of(loads, service_rate, servers)
        return ErlangA.of(loads, service_rate, leaving, servers)

    @property
    def is_all_served(self) -> bool:
        """Whether stability and occupancy follow from the load alone."""
        return self.abandonment_rates is None

    @property
    def load(self) -> Float[Array | np.ndarray, "*batch"]:
        return self.loads.sum(axis=-1)

    @property
    def unavoidable_load(self) -> Float[Array | np.ndarray, "*batch"]:
        """The load of those who never give up. Stability needs more servers than this."""
        if self.is_all_served:
            return self.load
        return (self.loads * (self.abandonment_rates == 0).astype(float)).sum(axis=-1)

    def scaled(self, factor: Float[Array | np.ndarray, "*batch"]) -> "Work":
        """The same work with so many times the arrivals."""
        return self._replace(loads=self.loads * factor[..., None])


class Rates(NamedTuple):
    """Work as a caller gives it: not yet broadcast, and perhaps traced and out of range."""

    arrival_rates: Array
    service_rate: Array
    abandonment_rates: Any = None

    @classmethod
    def checked(
        cls, arrival_rates: Numbers, service_rate: Numbers, abandonment_rates: Numbers | None
    ) -> "Rates":
        rates = checks.checked("arrival_rates", arrival_rates, checks.NON_NEGATIVE)
        if rates.ndim == 0 or rates.shape[-1] == 0:
            raise ValueError(
                "arrival_rates needs a last axis with one rate for each class, "
                f"got shape {rates.shape}"
            )
        service = checks.as_floats("service_rate", service_rate)
        checked = cls(rates, service, check_leaving(abandonment_rates, rates.shape[-1]))
        checks.batch_shape(**checked.batch_shapes)
        if not checks.is_traced(service):
            may_be_blank = checks.is_traced(rates) or ~rates.any(axis=-1)
            ok = checks.POSITIVE.holds(service) | (np.isnan(service) & may_be_blank)
            checks.refuse_unless(ok, "service_rate", service, checks.POSITIVE.text)
            normal = ~(service < np.finfo(float).tiny)  # XLA reads a smaller number as 0
            checks.refuse_unless(normal, "service_rate", service, "at least 2.3e-308")
        return checked

    @property
    def classes(self) -> int:
        return self.arrival_rates.shape[-1]

    @property
    def batch_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {
            "arrival_rates": self.arrival_rates.shape[:-1],
            "service_rate": self.service_rate.shape,
        }
        if self.abandonment_rates is not None:
            shapes["abandonment_rates"] = self.abandonment_rates.shape[:-1]
        return shapes

    def simplest(self) -> "Rates":
        return self._replace(abandonment_rates=simplest_leaving(self.abandonment_rates))

    def work(self, ok: Bool[Array, "*batch"]) -> tuple[Work, Float[Array, "*batch"]]:
        """The work of broadcast rates, and a factor that is NaN for a bad element."""
        rates, service_rate, leaving = self
        blank = jnp.isnan(service_rate) & (rates == 0).all(axis=-1)
        service_rate = jnp.where(blank, 1.0, service_rate)
        ok &= checks.NON_NEGATIVE.holds(rates).all(axis=-1) & checks.POSITIVE.holds(service_rate)
        if leaving is not None:
            ok &= checks.NON_NEGATIVE.holds(leaving).all(axis=-1)
            if leaving.shape[-1] > MOST_PATIENCES:
                ok &= (leaving == leaving[..., :1]).all(axis=-1)
                leaving = _common(leaving)
        valid = checks.one_or_nan(ok)
        leaving = None if leaving is None else leaving * valid[..., None]
        service_rate = service_rate * valid
        return Work(rates / service_rate[..., None], service_rate, leaving), valid


def chunk_of(work: Work | Rates) -> Chunk:
    """Queues that clients leave cost far more each, so a thread takes fewer of them."""
    if work.abandonment_rates is None:
        return Chunk()
    return Chunk(8 if work.abandonment_rates.shape[-1] == MOST_PATIENCES else 32)


def check_leaving(given: Numbers | None, classes: int) -> Any:
    if given is None:
        return None
    rates = checks.checked("abandonment_rates", given, checks.NON_NEGATIVE)
    rates = rates.reshape(rates.shape or 1)
    if rates.shape[-1] not in (1, classes):
        raise ValueError(
            f"abandonment_rates needs a last axis of {classes}, or of 1 for all classes, "
            f"got shape {rates.shape}"
        )
    concrete = not checks.is_traced(rates)
    if concrete and rates.shape[-1] > MOST_PATIENCES and (rates != rates[..., :1]).any():
        raise ValueError(
            f"abandonment_rates, or patience, may differ among at most {MOST_PATIENCES} classes: "
            f"give one for all {classes}, or merge classes"
        )
    return rates


def simplest_leaving(rates: Any) -> Any:
    """Concrete rates that are all 0, or alike for all classes, need only a simpler model."""
    if rates is None or checks.stays_in_jax(rates):
        return rates
    rates = np.asarray(rates)
    if not rates.any():
        return None
    return rates[..., :1] if (rates == rates[..., :1]).all() else rates


@jax.custom_jvp
def _common(rates: Array) -> Array:
    """The one rate of many classes. Its derivative in each on its own is not known."""
    return rates[..., :1]


_common.defjvps(lambda change, *_: jnp.nan * change.sum(axis=-1, keepdims=True))


# How many last axes of each field are not the batch's.
RATE_AXES: Any = Rates(1, 0, 1)  # type: ignore[arg-type]
