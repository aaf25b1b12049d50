"""A user's own gradients: their speed through `batched`, and their scratch memory under `jit`."""

from functools import partial

import jax
import numpy as np

import nppq_jax as nppq

from .timing import best_times, seconds, show, times
from .workloads import GRADIENT
from .workloads import value_and_gradient as both

QUEUES = 2**20
MEASURES = {"mean_wait": (), "wait_sf": (0.5,), "answered_within": (0.5,), "wait_quantile": (0.9,)}


def speed() -> None:
    points = np.random.default_rng(0).uniform(size=(2, 32_768))
    ways = {"`batched`": nppq.batched(both), "`jit(vmap)`": jax.jit(jax.vmap(both))}
    time = best_times({name: partial(way, *points) for name, way in ways.items()})
    rows = [(name, seconds(t), times(t / time["`batched`"])) for name, t in time.items()]
    show(GRADIENT, ["Through", "Time", "Ratio"], rows)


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
    points = [jax.ShapeDtypeStruct((QUEUES,), float)] * 2
    values = nppq.batched(lambda r, nu: both(r, nu)[0])
    gradient = jax.jit(jax.grad(lambda r, nu: values(r, nu).sum(), (0, 1)))
    sizes = gradient.lower(*points).compile().memory_analysis()
    each = sizes.argument_size_in_bytes, sizes.output_size_in_bytes, sizes.temp_size_in_bytes
    title = f"A gradient through `batched`, of {QUEUES:,} marginals to 1,000"
    show(title, ["Inputs", "Results", "Scratch"], [[f"{x / 2**20:,.0f} MiB" for x in each]])
