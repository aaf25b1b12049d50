"""`PriorityQueue`: the model in the caller's units, as a pytree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .. import _checks as checks
from .._pytree import checked_pytree
from . import _erlang, _measures
from ._classes import Classes, check_demand, offered_loads

_FIELDS = ("arrival_rates", "service_rate", "servers")


@checked_pytree
@dataclass(frozen=True, init=False, eq=False)
class PriorityQueue:
    """An M/M/c queue with non-preemptive priorities, or a batch of them.

    Args:
        arrival_rates: `[..., K]`, a rate for each class, most urgent first.
        service_rate: `[...]`, of one server, in the same unit of time. It may be NaN where
            there are no arrivals.
        servers: `[...]`, whole or fractional.

    Overload is a result: a class keeps its exact laws while it and the classes above it fit
    on the servers, and otherwise has infinite means and quantiles, tails of 1 and a pmf of 0.
    A class with no arrivals has an empty queue, and the wait that an arrival would have.

    >>> queue = nppq.PriorityQueue([1.5, 2.5, 1.0], service_rate=1.0, servers=[6, 5])
    >>> print(queue.mean_wait().round(4))
    [[0.1306 0.3917 1.7625]
     [0.2857 1.4286    inf]]
    """

    arrival_rates: Float[Array, "*batch K"]
    service_rate: Float[Array, "*batch"]
    servers: Float[Array, "*batch"]

    def __init__(
        self, arrival_rates: ArrayLike | Sequence, service_rate: ArrayLike, servers: ArrayLike
    ) -> None:
        rates, service = check_demand(arrival_rates, service_rate)
        count = checks.checked("servers", servers, checks.NON_NEGATIVE)
        checks.batch_shape(
            arrival_rates=rates.shape[:-1], service_rate=service.shape, servers=count.shape
        )
        # Copies, so that a later change to the caller's NumPy array cannot reach the queue.
        leaves = (
            x if checks.is_traced(x) else jax.device_put(x.copy()) for x in (rates, service, count)
        )
        vars(self).update(zip(_FIELDS, leaves, strict=True))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(
            self.arrival_rates.shape[:-1], self.service_rate.shape, self.servers.shape
        )

    def prob_wait(self) -> Float[Array, "*batch"]:
        """The probability that an arrival finds every server busy."""
        return _of_total_load(self, _erlang.prob_wait)

    def prob_empty(self) -> Float[Array, "*batch"]:
        """The probability that nobody waits and nobody is in service."""
        return _of_total_load(self, _erlang.prob_empty)

    def mean_wait(self) -> Float[Array, "*batch K"]:
        """The mean time in the queue, over all arrivals of each class."""
        return _of_classes(self, _measures.mean_wait)

    def mean_queue_length(self) -> Float[Array, "*batch K"]:
        """The mean number waiting in each class. It leaves out those in service."""
        return _of_classes(self, _measures.mean_queue_length)

    def queue_length_pmf(self, n_max: int) -> Float[Array, "*batch K n"]:
        """`P(N = n)` for the number waiting in each class, up to `n_max`."""
        return _of_classes(self, _measures.queue_length_pmf, self._marginal_length(n_max))

    def queue_length_sf(self, n_max: int) -> Float[Array, "*batch K n"]:
        """`P(N > n)` for the number waiting in each class, up to `n_max`."""
        return _of_classes(self, _measures.queue_length_sf, self._marginal_length(n_max))

    def queue_length_quantile(self, q: ArrayLike) -> Float[Array, "*batch K"]:
        """The least `n` with `P(N <= n) >= q`, as a float so that it can be infinite.

        >>> print(nppq.PriorityQueue([4.0, 5.0], 1.0, 10).queue_length_quantile(0.95))
        [ 2. 23.]
        """
        return self._at(_measures.queue_length_quantile, "q", q, checks.FRACTION)

    def joint_pmf(self, max_lengths: Sequence[int]) -> Float[Array, "*batch n0 n1"]:
        """`P(N0 = i, N1 = j)` for two classes. The axes are in class order, urgent first."""
        if (classes := self.arrival_rates.shape[-1]) != 2:
            raise ValueError(f"joint_pmf needs two classes, and arrival_rates has {classes}")
        if not hasattr(max_lengths, "__len__") or len(max_lengths) != classes:
            raise ValueError(f"max_lengths needs a length for each class, got {max_lengths!r}")
        last = {f"max_lengths[{k}]": n for k, n in enumerate(max_lengths)}
        last = {name: checks.whole_number(name, n) for name, n in last.items()}
        checks.check_result_size(self.batch_shape, **last)
        return _of_classes(self, _measures.joint_pmf, tuple(last.values()))

    def wait_sf(self, t: ArrayLike) -> Float[Array, "*batch K"]:
        """`P(W > t)` for the time in the queue. `t` broadcasts against the batch shape."""
        return self._at(_measures.wait_sf, "t", t, checks.TIME)

    def wait_cdf(self, t: ArrayLike) -> Float[Array, "*batch K"]:
        """`P(W <= t)`: the service level of each class.

        >>> print(nppq.PriorityQueue([100 / 1800], 1 / 180, 14).wait_cdf(20.0).round(6))
        [0.88835]
        """
        return 1 - self.wait_sf(t)

    def wait_quantile(self, q: ArrayLike) -> Float[Array, "*batch K"]:
        """The least `t` with `P(W <= t) >= q`. It is 0 if that share does not wait at all."""
        return self._at(_measures.wait_quantile, "q", q, checks.FRACTION)

    def _marginal_length(self, n_max: int) -> tuple[int]:
        n_max = checks.whole_number("n_max", n_max)
        checks.check_result_size((*self.batch_shape, self.arrival_rates.shape[-1]), n_max=n_max)
        return (n_max,)

    def _at(
        self, measure: Callable[..., Array], name: str, value: ArrayLike, allowed: checks.Range
    ) -> Array:
        place = checks.checked(name, value, allowed)
        checks.batch_shape(**{"the queue": self.batch_shape, name: place.shape})
        return _of_classes_at(self, place, measure, allowed)


def _validated(queue: PriorityQueue, ok: Array) -> tuple[Array, Array, Array, Array]:
    """Loads, service rate and servers in one batch shape, and the factor that marks bad ones."""
    checks.as_floats("servers", queue.servers)  # float64 may have been turned off since
    shape = jnp.broadcast_shapes(queue.batch_shape, ok.shape)
    rates = jnp.broadcast_to(queue.arrival_rates, (*shape, queue.arrival_rates.shape[-1]))
    service, servers, ok = (
        jnp.broadcast_to(x, shape) for x in (queue.service_rate, queue.servers, ok)
    )
    loads, service, valid = offered_loads(rates, service, ok & checks.NON_NEGATIVE.holds(servers))
    return loads, service, servers * valid, valid


def _spoil(result: Array, valid: Array) -> Array:
    """Make a bad element NaN even where its result is a constant, as in overload."""
    return result * jnp.expand_dims(valid, range(valid.ndim, result.ndim))


@partial(jax.jit, static_argnames="measure")
def _of_total_load(queue: PriorityQueue, measure: Callable[[Array, Array], Array]) -> Array:
    loads, _, servers, valid = _validated(queue, jnp.array(True))
    return measure(servers, sum(jnp.unstack(loads, axis=-1), jnp.zeros(()))) * valid


@partial(jax.jit, static_argnames=("measure", "lengths"))
def _of_classes(
    queue: PriorityQueue, measure: Callable[..., Array], lengths: tuple[int, ...] = ()
) -> Array:
    *model, valid = _validated(queue, jnp.array(True))
    return _spoil(measure(Classes.of(*model), *lengths), valid)


@partial(jax.jit, static_argnames=("measure", "allowed"))
def _of_classes_at(
    queue: PriorityQueue, place: Array, measure: Callable[..., Array], allowed: checks.Range
) -> Array:
    *model, valid = _validated(queue, allowed.holds(place))
    place = jnp.broadcast_to(place, valid.shape) * valid
    return _spoil(measure(Classes.of(*model), place[..., None]), valid)
