"""The choice of a model, which alone refuses a mixture of parameters, and how a call reaches it."""

from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import _checks as checks
from ..batching import over_batch
from ..distributions._dispatch import chunk_for
from ._erlang_a import ErlangA
from ._erlang_c import ErlangC
from ._parameters import Parameters
from ._reserve import Reserve, ReserveWithAbandonment
from ._steady_state import SteadyState
from ._unequal_rates import POOL_THEM, UnequalRates

# The simplest first.
_MODELS: list[type[SteadyState]] = [ErlangC, ErlangA, Reserve, ReserveWithAbandonment, UnequalRates]


def model_for(parameters: Parameters) -> type[SteadyState]:
    for model in _MODELS:
        if parameters.optional.keys() <= model.supports:
            return model
    raise ValueError(f"no exact model takes {' with '.join(parameters.optional)}: {POOL_THEM}")


def check_parameters(**given: Any) -> Parameters:
    parameters = Parameters.checked(**given)
    simplest = parameters.simplest()
    model_for(simplest).check(simplest)
    return parameters


def has_servers(parameters: Parameters, servers: Any) -> Any:
    """Whether a reserve leaves each class that has arrivals some server."""
    if parameters.reserve is None:
        return True
    idle = model_for(parameters).idle_servers(parameters)
    return (servers > idle) | (idle == 0)


def check_servers(parameters: Parameters, servers: Any) -> None:
    check_reach(parameters := parameters.simplest(), "servers", servers)
    leaves = jax.tree.leaves((parameters, servers))
    if parameters.reserve is not None and not any(map(checks.is_traced, leaves)):
        ok = has_servers(*jax.device_get((parameters, servers)))
        checks.refuse_unless(ok, "servers", servers, "more than the reserve, or a class has none")


def check_reach(parameters: Parameters, name: str, servers: Any) -> None:
    if (most := model_for(parameters).most_servers) < np.inf:
        limit = f"at most {most} with unequal service rates ({POOL_THEM})"
        checks.refuse_unless(~(servers > most), name, servers, limit)


def marked(parameters: Parameters, ok: Array) -> tuple[Parameters, Array]:
    """Broadcast parameters with NaN in each queue that is bad, and a factor that is NaN there."""
    return parameters.marked(ok & model_for(parameters).check(parameters))


def steady_state(parameters: Parameters, servers: Array) -> SteadyState:
    return model_for(parameters).of(parameters, servers)


def measure(
    parameters: Parameters,
    servers: Array | np.ndarray,
    name: str,
    static: tuple = (),
    allowed: checks.Range | None = None,
    place: Any = None,
) -> Array:
    """A method of `SteadyState`, of an `allowed` place, `[..., 1 or K]`, or of some lengths."""
    checks.require_float64()  # it may have been turned off since the queue was made
    model = model_for(parameters := parameters.simplest())
    parameters = model.sized_for(parameters, servers)
    shape = checks.batch_shape(**parameters.batch_shapes, c=servers.shape, at=np.shape(place)[:-1])
    lengths = static if place is None else ()
    entries = parameters.classes * prod(n + 1 for n in lengths)
    return over_batch(
        _of_rows,
        (parameters, servers, place),
        shape,
        static=(name, static, allowed),
        tails=(parameters.class_axes, 0, 1),
        chunk=chunk_for(entries) if lengths and model.is_closed_form else model.chunk(parameters),
    )


def _of_rows(
    parameters: Parameters,
    servers: Array,
    place: Array | None,
    name: str,
    static: tuple,
    allowed: checks.Range | None,
) -> Array:
    ok = checks.NON_NEGATIVE.holds(servers) & has_servers(parameters, servers)
    ok &= allowed is None or allowed.holds(place).all(axis=-1)
    parameters, valid = marked(parameters, ok)
    arguments = static if place is None else [place * valid[..., None], *static]
    result = getattr(steady_state(parameters, servers * valid), name)(*arguments)
    # A bad element is NaN even where its result is a constant, as in overload.
    return result * jnp.expand_dims(valid, range(valid.ndim, result.ndim))
