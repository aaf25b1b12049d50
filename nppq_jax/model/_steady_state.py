"""What every model of the queue answers. `PriorityQueue` documents the measures."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..batching import Chunk
from ._parameters import Parameters
from ._service_level import missed_and_left_out, share_missed

PerQueue = Float[Array, "*batch"]
PerClass = Float[Array, "*batch K"]
Place = Float[Array, "*#batch #K"]  # a time, a length or a probability, for each class or for all

# A load that equals the servers on paper can come out a few roundings below them.
FULL = 1 - 2.0**-49


def in_range(probability: Array) -> Array:
    """The error of inversion can carry it past its bounds. A clip would also zero its slope."""
    return probability + lax.stop_gradient(jnp.clip(probability, 0.0, 1.0) - probability)


@dataclass(frozen=True)
class SteadyState(ABC):
    """A batch of queues with their servers, inside one trace. Input is valid, or already NaN.

    Staffing relies on one property: no measure of waiting grows when servers are added.
    """

    supports: ClassVar[frozenset[str]] = frozenset()  # the optional parameters that it takes
    serves_all: ClassVar[bool] = True  # nobody abandons
    # Stability and occupancy follow from the load, and far tails have their digits.
    is_closed_form: ClassVar[bool] = False
    least_room: ClassVar[float] = 0.0  # a load within this share below the servers may give NaN
    most_servers: ClassVar[float] = float("inf")

    stable: Array  # [..., K], like the next
    loads: Array
    busy: Array  # the probability of waiting; like the next, its class axis may be 1
    capacity: Array  # c mu, the inverse of the methods' unit of time
    servers: Array
    load: Array

    @classmethod
    @abstractmethod
    def of(cls, parameters: Parameters, servers: PerQueue) -> Self: ...

    @classmethod
    def check(cls, parameters: Parameters) -> Any:
        """Refuse concrete parameters past the model's limits, or say where traced ones are fine."""
        return True

    @classmethod
    def unavoidable_load(cls, parameters: Parameters) -> Any:
        """Stability needs more servers than this."""
        return parameters.load

    @classmethod
    def idle_servers(cls, parameters: Parameters) -> Any:
        """Some class with arrivals is served only if there are more servers than this."""
        return 0 * parameters.arrival_rates[..., 0]

    @classmethod
    def sized_for(cls, parameters: Parameters, servers: Any) -> Parameters:
        return parameters

    @classmethod
    def chunk(cls, parameters: Parameters) -> Chunk:
        return Chunk()

    @abstractmethod
    def only(self, k: int) -> Self:
        """The same queues, with a class axis that holds class `k` alone."""

    def prob_wait(self) -> PerQueue:
        return self.busy[..., 0]

    def prob_delay(self) -> PerClass:
        return jnp.broadcast_to(self.busy, self.stable.shape)

    @abstractmethod
    def prob_empty(self) -> PerQueue: ...

    def occupancy(self) -> PerQueue:
        """The share of its time for which a server is busy."""
        return self.load / jnp.where(self.load > 0, jnp.maximum(self.servers, self.load), 1.0)

    def mean_wait(self) -> PerClass:
        return jnp.where(self.stable, self._mean_delay / self.capacity, jnp.inf)

    def mean_queue_length(self) -> PerClass:
        loads = lax.optimization_barrier(self.loads)  # or XLA divides by rate * servers, maybe 0
        intensity = loads / jnp.where(self.servers == 0, 1.0, self.servers)[..., None]
        length = jnp.where(self.stable, intensity, 0.0) * self._mean_delay
        return jnp.where(self.overloaded, jnp.inf, length)

    def prob_abandon(self) -> PerClass:
        return 0 * jnp.where(self.stable, self.loads, 0.0)

    def mean_wait_answered(self) -> PerClass:
        return self.mean_wait()

    def prob_late(self, t: Place) -> PerClass:
        """One less `answered_within`, with the digits of a small number."""
        return self.wait_sf(t)

    def missed(self, t: Place, definition: str | None) -> tuple[PerClass, PerClass]:
        """The shares of arrivals who miss a service level of this time, and whom it leaves out."""
        late, waiting = partial(self.prob_late, t), partial(self.wait_sf, t)
        definition = None if self.serves_all else definition
        return missed_and_left_out(definition, late, waiting, self.prob_abandon)

    def service_level(self, t: Place, definition: str) -> PerClass:
        return 1 - share_missed(*self.missed(t, definition))

    @abstractmethod
    def wait_sf(self, t: Place) -> PerClass: ...

    def wait_quantile(self, q: Place) -> PerClass:
        delayed, tail = self._conditional_tail(q)
        wait = self._delay_with_tail(tail, delayed) / self.capacity
        endless = ~self.stable | (q == 1) & (self.load > 0)[..., None]
        return jnp.where(endless, jnp.inf, jnp.where(delayed, wait, 0.0))

    def queue_length_pmf(self, n_max: int) -> Float[Array, "*batch K n"]:
        sf = self.queue_length_sf(n_max)
        return in_range(-jnp.diff(sf, prepend=jnp.ones_like(sf[..., :1])))

    @abstractmethod
    def queue_length_sf(self, n_max: int) -> Float[Array, "*batch K n"]: ...

    @abstractmethod
    def queue_longer_than(self, length: Place) -> PerClass:
        """One entry of `queue_length_sf`, at a traced length."""

    def queue_length_quantile(self, q: Place) -> PerClass:
        length = self._length_with_tail(self._conditional_tail(q)[1])
        return jnp.where((self.loads != 0) & (~self.stable | (q == 1)), jnp.inf, length)

    @abstractmethod
    def joint_pmf(self, *max_lengths: int) -> Array: ...

    @property
    def strain(self) -> Array:
        """At most 1 where a class is stable. A model may make it smooth, for the searches."""
        return jnp.where(self.stable, 0.0, jnp.inf)

    @property
    def overloaded(self) -> Array:
        """Where a class's queue grows without bound."""
        return ~self.stable & (self.loads != 0)

    @property
    @abstractmethod
    def _mean_delay(self) -> PerClass:
        """The mean wait of a stable class, in units of `1 / capacity`."""

    @abstractmethod
    def _delay_with_tail(self, tail: PerClass, wanted: Array) -> PerClass:
        """The wait, in those units, that this share of those who wait exceeds, where `wanted`."""

    @abstractmethod
    def _length_with_tail(self, tail: PerClass) -> PerClass:
        """The least length that is exceeded with at most this probability, if all are busy."""

    def _conditional_tail(self, q: Place) -> tuple[Array, PerClass]:
        """Where the `q` quantile lies among those who wait, and the tail to solve for there."""
        delayed = ~(1 - q >= self.busy) & (q < 1) & self.stable
        return delayed, jnp.where(delayed, (1 - q) / jnp.where(delayed, self.busy, 1.0), 2.0)
