"""The one record of a queue's parameters, but for its servers.

Each field knows its range and its class axis. Checking, broadcasting and slicing follow from that,
so code that only carries the record never names a field.
"""

from collections.abc import Collection
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import _checks as checks
from .._checks import Numbers


def _parameter(
    allowed: checks.Range, by_class: bool = False, default: Any = MISSING, idle: float = 0.0
) -> Any:
    """With `by_class` its last axis is the classes'. An optional one may have one value for all."""
    return field(default=default, metadata={"allowed": allowed, "by_class": by_class, "idle": idle})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Parameters:
    """A batch of queues. An optional field is None if not given, and has no effect at `idle`."""

    arrival_rates: Any = _parameter(checks.NON_NEGATIVE, by_class=True)
    service_rate: Any = _parameter(checks.POSITIVE)
    abandonment_rates: Any = _parameter(checks.NON_NEGATIVE, by_class=True, default=None)
    reserve: Any = _parameter(checks.WHOLE, by_class=True, default=None)
    relative_service_rates: Any = _parameter(checks.POSITIVE, True, default=None, idle=1.0)
    scenarios: Any = None  # if the demand is uncertain; only `Averaged` looks at them
    # A bound on the servers, if it is known and lets a model compile less.
    size: int | None = field(default=None, metadata={"static": True})

    @classmethod
    def checked(cls, arrival_rates: Numbers, service_rate: Numbers, **optional: Any) -> Self:
        """Not yet broadcast. A traced value is checked later, by `marked`."""
        rates = checks.checked("arrival_rates", arrival_rates, checks.NON_NEGATIVE)
        if rates.ndim == 0 or rates.shape[-1] == 0:
            raise ValueError(
                "arrival_rates needs a last axis with one rate for each class, "
                f"got shape {rates.shape}"
            )
        service = checks.as_floats("service_rate", service_rate)
        given = {k: _checked(k, x, rates.shape[-1]) for k, x in optional.items() if x is not None}
        if "reserve" in given and given["reserve"].shape[-1] == 1:  # for every class but the first
            held = np.minimum(np.arange(rates.shape[-1]), 1.0)
            given["reserve"] = given["reserve"] * np.array(held, ndmin=given["reserve"].ndim)
        checked = cls(rates, service, **given)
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
    def service_rates(self) -> Any:
        """`[..., K]`, or `[..., 1]` if the classes are alike."""
        rates, relative = self.service_rate[..., None], self.relative_service_rates
        return rates if relative is None else rates * relative * (1 + 0 * self.arrival_rates)

    @property
    def loads(self) -> Any:
        """Erlangs, `[..., K]`, once the fields are broadcast."""
        return self.arrival_rates / self.service_rates

    @property
    def load(self) -> Any:
        return self.loads.sum(axis=-1)

    @property
    def abandons(self) -> Any:
        """`[..., K]`"""
        rates = 0.0 if self.abandonment_rates is None else self.abandonment_rates
        return 0 * self.arrival_rates + rates > 0

    @property
    def given(self) -> dict[str, Any]:
        return {name: x for name in _FIELDS if (x := getattr(self, name)) is not None}

    @property
    def optional(self) -> dict[str, Any]:
        return {name: x for name, x in self.given.items() if name in OPTIONAL}

    @property
    def class_axes(self) -> Self:
        """How many last axes of each field are not the batch's."""
        return replace(self, **{name: _class_axes(name) for name in self.given})

    @property
    def batch_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: x.shape[: x.ndim - _class_axes(name)] for name, x in self.given.items()}

    def require(self, supported: Collection[str], by: str) -> None:
        if others := [name for name in self.optional if name not in supported]:
            raise ValueError(f"{by} cannot take {' with '.join(others)}")

    def for_rows(self, count: int) -> Self:
        """Concrete fields, with a row for each interval of a table."""
        rows: Any = {}
        for (name, x), batch in zip(self.given.items(), self.batch_shapes.values(), strict=True):
            if batch not in ((), (1,), (count,)):
                raise ValueError(f"{name} must have one row or {count}, got shape {x.shape}")
            rows[name] = np.broadcast_to(x, (count, *x.shape[len(batch) :]))
        return replace(self, **rows)

    def __getitem__(self, rows: Any) -> Self:
        return jax.tree.map(lambda x: x[rows], self)

    def simplest(self) -> Self:
        """Concrete values with no effect, or alike for all classes, need only a simpler model."""
        simpler: dict[str, Any] = {}
        for name, given in self.optional.items():
            if checks.stays_in_jax(given):
                continue
            if ((x := np.asarray(given)) == _FIELDS[name].metadata["idle"]).all():
                simpler[name] = None
            elif _class_axes(name) and (x == x[..., :1]).all():
                simpler[name] = x[..., :1]
        return replace(self, **simpler)

    def marked(self, ok: Array) -> tuple[Self, Array]:
        """Broadcast fields with NaN in each bad queue, and a factor that is NaN there too."""
        blank = jnp.isnan(self.service_rate) & (self.arrival_rates == 0).all(axis=-1)
        filled = replace(self, service_rate=jnp.where(blank, 1.0, self.service_rate))
        for name, x in filled.given.items():
            ok &= _FIELDS[name].metadata["allowed"].holds(x).all(axis=range(ok.ndim, x.ndim))
        valid = checks.one_or_nan(ok)
        spoilt = jax.tree.map(lambda x: x * jnp.expand_dims(valid, range(ok.ndim, x.ndim)), filled)
        return spoilt, valid


_FIELDS = {each.name: each for each in fields(Parameters) if "allowed" in each.metadata}
OPTIONAL = [name for name, each in _FIELDS.items() if each.default is None]


def _class_axes(name: str) -> int:
    return int(_FIELDS[name].metadata["by_class"])


def _checked(name: str, given: Numbers, classes: int) -> Any:
    value = checks.checked(name, given, _FIELDS[name].metadata["allowed"])
    value = value.reshape(value.shape or 1) if _class_axes(name) else value
    if _class_axes(name) and value.shape[-1] not in (1, classes):
        raise ValueError(
            f"{name} needs a last axis of {classes}, or of 1 for all classes, "
            f"got shape {value.shape}"
        )
    return value
