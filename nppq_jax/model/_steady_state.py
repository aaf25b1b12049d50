"""What every model of the queue answers. `PriorityQueue` documents the measures."""

from abc import ABC, abstractmethod
from typing import Self

from jaxtyping import Array, Bool, Float

PerQueue = Float[Array, "*batch"]
PerClass = Float[Array, "*batch K"]
Place = Float[Array, "*#batch #K"]  # a time, a length or a probability, for each class or for all


class SteadyState(ABC):
    """A batch of queues with their servers, inside one trace. Input is valid, or already NaN.

    Staffing relies on one property: no measure of waiting grows when servers are added.
    """

    stable: Bool[Array, "*batch K"]

    @abstractmethod
    def only(self, k: int) -> Self:
        """The same queues, with a class axis that holds class `k` alone."""

    @abstractmethod
    def prob_wait(self) -> PerQueue: ...

    @abstractmethod
    def prob_empty(self) -> PerQueue: ...

    @abstractmethod
    def mean_wait(self) -> PerClass: ...

    @abstractmethod
    def occupancy(self) -> PerQueue:
        """The share of its time for which a server is busy."""

    @abstractmethod
    def prob_abandon(self) -> PerClass: ...

    @abstractmethod
    def mean_wait_answered(self) -> PerClass: ...

    @abstractmethod
    def prob_late(self, t: Place) -> PerClass:
        """One less `answered_within`, with the digits of a small number."""

    @abstractmethod
    def mean_queue_length(self) -> PerClass: ...

    @abstractmethod
    def wait_sf(self, t: Place) -> PerClass: ...

    @abstractmethod
    def wait_quantile(self, q: Place) -> PerClass: ...

    @abstractmethod
    def queue_length_pmf(self, n_max: int) -> Float[Array, "*batch K n"]: ...

    @abstractmethod
    def queue_length_sf(self, n_max: int) -> Float[Array, "*batch K n"]: ...

    @abstractmethod
    def queue_longer_than(self, length: Place) -> PerClass:
        """One entry of `queue_length_sf`, at a traced length."""

    @abstractmethod
    def queue_length_quantile(self, q: Place) -> PerClass: ...

    @abstractmethod
    def joint_pmf(self, *max_lengths: int) -> Array: ...
