"""The reserve that needs the fewest servers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement, count
from math import comb
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int

from .. import _checks as checks
from .._checks import Numbers
from ..model import Parameters, check_parameters, model_for
from ._servers import min_servers
from ._targets import Target, check_targets

_MOST_TRIED = 20_000


class BestReserve(NamedTuple):
    """The fewest servers over all reserves.

    Attributes:
        servers: `[...]`, whole numbers.
        reserve: `[..., K]`, the least reserve with which they will do.
    """

    servers: Int[Array, "*batch"]
    reserve: Int[Array, "*batch K"]


def _reserves(queues: Parameters, last: int) -> Iterator[np.ndarray]:
    """Those with this reserve for the last class that a model can compute."""
    for middle in combinations_with_replacement(range(last + 1), queues.classes - 2):
        reserve = np.array([0.0, *middle, last])
        with suppress(ValueError):
            held = replace(queues, reserve=reserve)
            model_for(held).check(held)
            yield reserve


def cheapest_reserve(
    cost: Callable[[np.ndarray, Sequence[Target]], np.ndarray],
    queues: Parameters,
    targets: Sequence[Target],
) -> tuple[np.ndarray, np.ndarray]:
    """The least cost, and of the reserves that have it, the one with the least sum.

    The last class does best if it alone is held back, and worse with each server in reserve. So the
    search ends once that class's own needs cost more than the best so far.
    """
    classes = queues.classes
    best = cost(np.zeros(classes), targets)
    chosen = np.zeros((*best.shape, classes))
    if classes == 1:
        return best, chosen
    own = [target for target in targets if target.priority == classes - 1]
    for last in count(1):
        alone = np.append(np.zeros(classes - 1), last)
        least = cost(alone, own)
        # A last class with no arrivals would never end it, but no reserve needs more than all.
        is_open = ((least < best) | (least == best) & (last < chosen.sum(axis=-1))) & (last < best)
        if not is_open.any():
            break
        if comb(last + classes - 1, last) > _MOST_TRIED:
            raise ValueError(f"over {_MOST_TRIED:,} reserves would have to be tried: merge classes")
        for reserve in _reserves(queues, last):
            found = cost(reserve, targets)
            better = (found < best) | (found == best) & (reserve.sum() < chosen.sum(axis=-1))
            best = np.where(better, found, best)
            chosen = np.where(better[..., None], reserve, chosen)
    return best, chosen


def best_reserve(
    arrival_rates: Numbers,
    service_rate: Numbers,
    targets: Sequence[Target],
    *,
    max_occupancy: Numbers = 1.0,
    abandonment_rates: Numbers | None = None,
) -> BestReserve:
    """The fewest whole servers that meet every target with some reserve, and the least such.

    It searches on the host, so it cannot be traced. With abandonment it tries only the reserves
    that `PriorityQueue` takes.

    Args:
        arrival_rates: `[..., K]`, a rate for each class, most urgent first.
        service_rate: `[...]`, of one server, in the same unit of time.
        targets: Such as `ServiceLevel`. Their numbers broadcast against the batch.
        max_occupancy: `[...]`, the most load for each server, in (0, 1].
        abandonment_rates: One over the mean patience: one number, or `[..., K]`.

    Returns:
        The servers, `[...]`, and the reserve with the least sum, `[..., K]`.

    Raises:
        ValueError: If an argument is traced or out of range, or a queue is too long to compute.

    Examples:
        >>> targets = [nppq.ServiceLevel(0, 0.95, 1 / 60), nppq.ServiceLevel(1, 0.8, 0.5)]
        >>> print(*nppq.best_reserve([4.0, 9.0], 1.0, targets))
        17 [0 2]
    """
    checks.require_concrete("best_reserve", locals())
    given: Any = {"service_rate": service_rate, "abandonment_rates": abandonment_rates}
    queues = check_parameters(arrival_rates=arrival_rates, **given)
    search = partial(min_servers, arrival_rates, max_occupancy=max_occupancy, **given)

    def servers(reserve: np.ndarray, wanted: Sequence[Target]) -> np.ndarray:
        if ((found := np.asarray(search(targets=wanted, reserve=reserve))) < 0).any():
            raise ValueError("a queue is too long to compute, so its best reserve is unknown")
        return found

    found = cheapest_reserve(servers, queues, check_targets(targets, queues.classes))
    return BestReserve(*jax.device_put([x.astype(int) for x in found]))
