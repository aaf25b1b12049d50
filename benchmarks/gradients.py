"""A user's own gradients: their speed through `batched`, and their scratch memory under `jit`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import nppq_jax as nppq

from .timing import best_times, seconds, show, times

QUEUES = 2**20
MEASURES = {"mean_wait": (), "wait_sf": (0.5,), "answered_within": (0.5,), "wait_quantile": (0.9,)}


def _weighted_sum(r: jax.Array, nu: jax.Array) -> jax.Array:
    return nppq.low_pmf(r, nu, 1000) @ jnp.sqrt(jnp.arange(1001.0))


def speed() -> None:
    points = np.random.default_rng(0).uniform(size=(2, 32_768))
    both = jax.value_and_grad(_weighted_sum, (0, 1))
    ways = {"`batched`": nppq.batched(both), "`jit(vmap)`": jax.jit(jax.vmap(both))}
    time = best_times({name: partial(way, *points) for name, way in ways.items()})
    rows = [(name, seconds(t), times(t / time["`batched`"])) for name, t in time.items()]
    show("Value and gradient of a sum over 32,768 marginals", ["Through", "Time", "Ratio"], rows)


def _scratch(name: str, patience: object) -> str:
    def total(rates: jax.Array, servers: jax.Array) -> jax.Array:
        queue = nppq.PriorityQueue(rates, 1.0, servers, patience)
        return getattr(queue, name)(*MEASURES[name]).sum()

    shapes = (jax.ShapeDtypeStruct(shape, float) for shape in ((QUEUES, 2), (QUEUES,)))
    compiled = jax.jit(jax.grad(total, (0, 1))).lower(*shapes).compile()
    return f"{compiled.memory_analysis().temp_size_in_bytes / QUEUES:,.0f}"


def memory() -> None:
    rows = [(f"`{name}`", *(_scratch(name, x) for x in (None, 1, [1, 2]))) for name in MEASURES]
    headers = ["Measure", "Patient", "One patience", "Two"]
    show(f"Bytes of scratch for each of {QUEUES:,} queues, in a gradient", headers, rows)
