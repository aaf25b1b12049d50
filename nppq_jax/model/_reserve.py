"""Servers in reserve: a class starts service only while more than its reserve are free.

To a delayed client the system is still a single server, so the measures are those of Erlang A.
What changes is each class's chance of delay, and its stability: reserved servers stand idle.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .. import _checks as checks
from ..batching import Chunk
from ..methods import _abandonment
from ..methods._abandonment import Rows
from ..methods._reserve import Held
from . import _erlang_integral
from ._erlang_a import ErlangA, classes_of, of_rows
from ._parameters import Parameters
from ._steady_state import FULL, PerQueue


def _rows(loads: Array, rates: Array | None, reserve: Array, unit: Array, served: Array) -> Rows:
    """Each class sees those above it, if it is `served` at all."""
    index = lax.broadcasted_iota(int, loads.shape, loads.ndim - 1)
    others = range(max(loads.shape[-1] - 1, 1))
    previous = jnp.concatenate([reserve[..., :1], reserve[..., :-1]], axis=-1)
    held = Held(
        jnp.broadcast_to(unit, loads.shape),
        jnp.where(served, reserve, 0.0),
        previous,
        tuple(jnp.where(served & (j < index), loads[..., j : j + 1], 0.0) for j in others),
        tuple(jnp.broadcast_to(reserve[..., j : j + 1], loads.shape) for j in others),
    )
    if rates is None:
        return Rows(served.astype(float), loads, 0 * lax.stop_gradient(loads), (), held)
    first = jnp.broadcast_to(rates[..., :1], loads.shape)
    return Rows(served.astype(float), loads, jnp.broadcast_to(rates, loads.shape), (first,), held)


@dataclass(frozen=True)
class ReserveWithAbandonment(ErlangA):
    supports = frozenset({"reserve", "abandonment_rates"})

    capacities: Array  # the most that each class can be served, over `capacity`, or 0

    @classmethod
    def check(cls, parameters: Parameters) -> Any:
        reserve, rates = parameters.reserve, parameters.abandonment_rates
        rising = (reserve[..., 0] == 0) & (reserve[..., 1:] >= reserve[..., :-1]).all(axis=-1)
        if not checks.is_traced(rising) and not np.all(rising):
            raise ValueError(
                "reserve must be 0 for the first class, and never fall from one class to the next, "
                f"got {np.asarray(reserve)[~np.asarray(rising)][0].astype(int).tolist()}"
            )
        if rates is None:
            return rising
        rank = max(reserve.ndim, rates.ndim)
        held, rates = (x[(None,) * (rank - x.ndim)] for x in (reserve > 0, rates))
        known = (held & (rates == 0) | ~held & (rates == rates[..., :1]))[..., :-1].all(axis=-1)
        if not checks.is_traced(known) and not np.all(known):
            raise ValueError(
                "with a reserve and abandonment, every class but the last must either have no "
                "reserve and the first class's patience, or else be held back and never abandon. "
                "Hold back only the last class, and give the others one patience."
            )
        return known & rising[(None,) * (known.ndim - rising.ndim)]

    @classmethod
    def idle_servers(cls, parameters: Parameters) -> Any:
        return (parameters.reserve * (parameters.arrival_rates > 0).astype(float)).max(axis=-1)

    @classmethod
    def chunk(cls, parameters: Parameters) -> Chunk:
        return Chunk(32)

    @classmethod
    def of(cls, parameters: Parameters, servers: PerQueue) -> Self:
        loads, rates = parameters.loads, parameters.abandonment_rates
        c = jnp.where(servers == 0, 1.0, servers)[..., None]
        capacity = c * parameters.service_rate[..., None]
        rates = None if rates is None else rates / capacity
        # A class with no server takes no part.
        reserve = lax.stop_gradient(parameters.reserve)
        has_server = (reserve < servers[..., None]) | (parameters.load == 0)[..., None]
        reserve = lax.cummax(jnp.where(reserve < c, reserve, 0.0), loads.ndim - 1)
        own = jnp.where(has_server, loads / c, 0.0)

        rough = lax.stop_gradient(_rows(own, rates, reserve, 1 / c, own == own))
        fits = parameters.abandons | ~(own * of_rows(_abandonment.at_zero, rough)[0] >= FULL)
        all_fit = jnp.cumsum(~fits, axis=-1) == 0
        reached = jnp.concatenate([jnp.ones_like(fits[..., :1]), all_fit[..., :-1]], axis=-1)
        rows = _rows(own, rates, reserve, 1 / c, reached)
        mean, too, only = of_rows(_abandonment.at_zero, rows)

        rows, cutoff = rows._replace(served=all_fit.astype(float)), c[..., 0] - reserve[..., -1]
        log_emptiness = of_rows(_abandonment.log_emptiness, classes_of(rows, -1))
        log_emptiness = jnp.where(all_fit[..., -1], log_emptiness, -jnp.inf)
        admitted = jnp.where(has_server, loads, 0.0).sum(axis=-1)
        odds = _erlang_integral.blocking_odds(cutoff, admitted) * cutoff / c[..., 0]
        total = odds + jnp.exp(log_emptiness)
        busy, free = [odds / total], [jnp.exp(log_emptiness) / total]
        for k in range(loads.shape[-1] - 1, 0, -1):
            free.insert(0, jnp.where(all_fit[..., k - 1], free[0] + busy[0] * only[..., k], 0.0))
            busy.insert(0, jnp.where(all_fit[..., k - 1], busy[0] * too[..., k], 1.0))

        served, rates = all_fit & has_server, rows.rate
        delayed = jnp.where(has_server, jnp.stack(busy, axis=-1), 1.0)
        at_once = jnp.where(has_server, jnp.stack(free, axis=-1), 0.0)
        some = at_once > 1e-100
        return cls(
            stable=served | (rates > 0),
            loads=loads,
            busy=delayed,
            capacity=capacity,
            servers=servers,
            load=parameters.load,
            kinds=[rows._replace(served=served.astype(float), load=loads / c)],
            rates=rates,
            free=at_once,
            odds=delayed,
            log_emptiness=jnp.where(some, jnp.log(jnp.where(some, at_once, 1.0)), -jnp.inf),
            below=(jnp.where(servers == 0, 0.0, cutoff), admitted, free[-1]),
            capacities=jnp.where(reached & has_server, 1 / mean, 0.0),
        )

    def only(self, k: int) -> Self:
        names = "busy", "free", "odds", "log_emptiness", "capacities"
        return replace(super().only(k), **{x: getattr(self, x)[..., k : k + 1] for x in names})

    def occupancy(self) -> PerQueue:
        c = jnp.where(self.servers == 0, 1.0, self.servers)[..., None]
        served = jnp.where(self.stable, self.loads / c * (1 - self.prob_abandon()), self.capacities)
        closed = (self.servers == 0) & (self.load > 0)
        return jnp.where(closed, 1.0, jnp.clip(served.sum(axis=-1), 0.0, 1.0))

    @property
    def strain(self) -> Array:
        c, reached = jnp.where(self.servers == 0, 1.0, self.servers)[..., None], self.capacities > 0
        share = self.loads / c / jnp.where(reached, FULL * self.capacities, 1.0)
        # The power keeps it out of the way of the targets, until the class is nearly unstable.
        return jnp.where(self.rates > 0, 0.0, jnp.where(reached, share**64, jnp.inf))


@dataclass(frozen=True)
class Reserve(ReserveWithAbandonment):
    supports = frozenset({"reserve"})
    serves_all = True

    @classmethod
    def chunk(cls, parameters: Parameters) -> Chunk:
        return Chunk(128)

    def prob_abandon(self) -> Array:
        return 0 * self.rates
