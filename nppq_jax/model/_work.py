"""The one description of what servers are asked to do, and the choice of a model for it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .. import _checks as checks
from .._checks import Numbers
from ._patient import Patient
from ._steady_state import SteadyState


class Work(NamedTuple):
    """A batch of demands. Every field has the batch's axes first, so `jax.tree.map` cuts rows."""

    loads: Float[Array | np.ndarray, "*batch K"]  # erlangs, most urgent class first
    service_rate: Float[Array | np.ndarray, "*batch"]

    def served_by(self, servers: Float[Array, "*batch"]) -> SteadyState:
        return Patient.of(jnp.asarray(self.loads), jnp.asarray(self.service_rate), servers)

    @property
    def load(self) -> Float[Array | np.ndarray, "*batch"]:
        return self.loads.sum(axis=-1)

    @property
    def unavoidable_load(self) -> Float[Array | np.ndarray, "*batch"]:
        """Every class is stable with more servers than this."""
        return self.load

    def scaled(self, factor: Float[Array | np.ndarray, "*batch"]) -> "Work":
        """The same work with so many times the arrivals."""
        return self._replace(loads=self.loads * factor[..., None])


class Rates(NamedTuple):
    """Work as a caller gives it: not yet broadcast, and perhaps traced and out of range."""

    arrival_rates: Array
    service_rate: Array

    @classmethod
    def checked(cls, arrival_rates: Numbers, service_rate: Numbers) -> "Rates":
        rates = checks.checked("arrival_rates", arrival_rates, checks.NON_NEGATIVE)
        if rates.ndim == 0 or rates.shape[-1] == 0:
            raise ValueError(
                "arrival_rates needs a last axis with one rate for each class, "
                f"got shape {rates.shape}"
            )
        checked = cls(rates, service := checks.as_floats("service_rate", service_rate))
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
        return {
            "arrival_rates": self.arrival_rates.shape[:-1],
            "service_rate": self.service_rate.shape,
        }

    def work(self, ok: Bool[Array, "*batch"]) -> tuple[Work, Float[Array, "*batch"]]:
        """The work of broadcast rates, and a factor that is NaN for a bad element."""
        rates, service_rate = self
        blank = jnp.isnan(service_rate) & (rates == 0).all(axis=-1)
        service_rate = jnp.where(blank, 1.0, service_rate)
        ok &= checks.NON_NEGATIVE.holds(rates).all(axis=-1) & checks.POSITIVE.holds(service_rate)
        valid = checks.one_or_nan(ok)
        service_rate = service_rate * valid
        return Work(rates / service_rate[..., None], service_rate), valid


# How many last axes of each field are not the batch's.
RATE_AXES: Any = Rates(1, 0)  # type: ignore[arg-type]
