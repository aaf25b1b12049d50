"""Demand that is uncertain: a queue's measures, averaged over the arrivals of all scenarios."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ._models import model_for, steady_state
from ._parameters import Parameters
from ._steady_state import SteadyState

_REACH = 5.5  # standard deviations, beyond which lies 4e-8 of the mass


def log_spread(cv: np.ndarray | float) -> np.ndarray:
    """The standard deviation of the logarithm of a lognormal variable."""
    return np.sqrt(np.log1p(cv**2))


def _rule(count: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's on (0, 1), with its nodes drawn towards 0 by a power."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return ((nodes + 1) / 2) ** power, weights * ((nodes + 1) / 2) ** (power - 1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lognormal:
    """A factor on all of a queue's demand, with a mean of one."""

    sigma: Any  # [...], of its logarithm
    longest_wait: Any  # [...], the most that a scenario's mean wait counts for

    def of(self, forecast: Parameters, servers: Array) -> tuple[Parameters, Array]:
        """The queues `[scenario, ...]`, and each one's share of every class's arrivals.

        A measure nearly jumps where a class fills the servers. So Gauss's rule is laid over each
        stretch between two such places, and its nodes crowd towards them.
        """
        sigma, edge = self.sigma[..., None], jnp.full_like(servers, _REACH)[..., None]
        # More urgent classes use a part of a reserve.
        cutoff = servers[..., None] - (0.0 if forecast.reserve is None else 0.8 * forecast.reserve)
        full = jnp.log(jnp.maximum(cutoff, 0.0) / jnp.cumsum(forecast.loads, axis=-1))[..., ::-1]
        # Weighting by arrivals shifts the normal variable by sigma.
        places = lax.stop_gradient(jnp.nan_to_num(full / sigma - sigma / 2).clip(-_REACH, _REACH))
        ends = jnp.moveaxis(jnp.concatenate([-edge, places, edge], axis=-1), -1, 0)[:, None]
        rule = _rule(32, 3) if model_for(forecast).serves_all else _rule(16, 1)
        nodes, weights = (x.reshape(1, -1, *[1] * servers.ndim) for x in rule)
        z = ends[1:] - jnp.diff(ends, axis=0) * nodes
        shares = jnp.diff(ends, axis=0) * weights * jnp.exp(-(z**2) / 2)
        z, shares = (x.reshape(-1, *servers.shape, 1) for x in (z, shares))
        each = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(z), *x.shape)), forecast)
        factor = jnp.exp(sigma[None] * (jnp.where(shares > 0, z, 0.0) + sigma[None] / 2))
        if least := model_for(forecast).least_room:
            room = full[None] - jnp.log(factor)
            is_close = ((room > 0) & (room < least)).any(axis=-1, keepdims=True)
            factor *= jnp.where(is_close, 1 - least, 1.0)
        rates = each.arrival_rates * factor
        return replace(each, arrival_rates=rates), shares / shares.sum(axis=0, keepdims=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Listed:
    """Scenarios that the caller gives."""

    queues: Parameters  # [..., scenario]
    weights: Any
    longest_wait: Any

    @classmethod
    def around_their_mean(cls, queues: Parameters, weights: Array) -> Parameters:
        """Their mean load is the forecast, for which stability and occupancy hold."""
        weights = weights / weights.sum(axis=-1, keepdims=True)
        first = jax.tree.map(lambda x: jnp.take(x, 0, weights.ndim - 1), queues)
        rates = (weights[..., None] * queues.arrival_rates).sum(axis=-2)
        loads = (weights[..., None] * queues.loads).sum(axis=-2)
        work = (loads * first.service_rates).sum(axis=-1)  # in calls of the first scenario's length
        factor = jnp.where(work > 0, rates.sum(axis=-1), 1.0) / jnp.where(work > 0, work, 1.0)
        scenarios = cls(queues, weights, jnp.full_like(factor, jnp.inf))
        service_rate = first.service_rate * factor
        return replace(first, arrival_rates=rates, service_rate=service_rate, scenarios=scenarios)

    def of(self, forecast: Parameters, servers: Array) -> tuple[Parameters, Array]:
        to_the_front = partial(jnp.moveaxis, source=servers.ndim, destination=0)
        each, weights = jax.tree.map(to_the_front, (self.queues, self.weights))
        came = weights[..., None] * each.arrival_rates
        total = came.sum(axis=0, keepdims=True)
        return each, came / jnp.where(total > 0, total, 1.0)


@dataclass(frozen=True)
class Averaged:
    """Queues with their servers, inside one trace. Without scenarios the forecast is certain."""

    queues: Parameters
    servers: Array

    @cached_property
    def forecast(self) -> SteadyState:
        return steady_state(self.queues, self.servers)

    @cached_property
    def _scenarios(self) -> tuple[SteadyState, Array]:
        forecast = replace(self.queues, scenarios=None)
        each, shares = self.queues.scenarios.of(forecast, self.servers)
        state = steady_state(each, jnp.broadcast_to(self.servers, shares.shape[:-1]))
        return state, jnp.broadcast_to(shares, each.arrival_rates.shape)

    def mean(
        self, measure: Callable[[SteadyState], Any], k: int | None = None, is_wait: bool = False
    ) -> Any:
        """Of some measures by class, or for class `k` alone."""
        if (scenarios := self.queues.scenarios) is None:
            return measure(self.forecast if k is None else self.forecast.only(k))
        state, shares = self._scenarios
        if k is not None:
            state, shares = state.only(k), shares[..., k : k + 1]
        most = scenarios.longest_wait[None, ..., None] if is_wait else jnp.inf
        return jax.tree.map(
            lambda x: jnp.sum(shares * jnp.where(shares == 0, 0.0, jnp.minimum(x, most)), axis=0),
            measure(state),
        )
