"""Compile the main programs for an H100 without one, and report what they would ask of it.

It needs JAX's CUDA build, and runs nothing. It exits with status 1 if a program fails a check.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
from jax.experimental import topologies

import nppq_jax as nppq
from nppq_jax.batching import _batched

from .steps import steps_of
from .timing import show

# The fields of XLA's GpuTargetConfigProto, with the figures of an H100 SXM.
_DEVICE = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_929_347_584,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}
_TARGET = {
    "gpu_device_info": "{ " + " ".join(f"{k}: {v}" for k, v in _DEVICE.items()) + " }",
    "platform_name": '"CUDA"',
    "device_description_str": '"NVIDIA H100 80GB HBM3"',
    "runtime_version": "{ major: 13 }",
    "dnn_version_info": "{ major: 9 minor: 12 }",
}

MANY, MIB = 2**24, 2**20
_BLOCK_BYTES = 512 * MIB  # scratch that does not grow with the batch
_TARGETS = [nppq.ServiceLevel(0, 0.9, 0.1), nppq.ServiceLevel(1, 0.8, 0.5)]


def _measure(name: str, *arguments: Any, patience: Any = None, classes: int = 2) -> Callable:
    def measure(load: jax.Array, servers: jax.Array) -> jax.Array:
        queue = nppq.PriorityQueue(jnp.stack([load] * classes, axis=-1), 1.0, servers, patience)
        return getattr(queue, name)(*arguments)

    return measure


def _search(search: Callable, patience: Any = None) -> Callable:
    def servers(high: jax.Array, low: jax.Array) -> jax.Array:
        found = search(jnp.stack([high, low], axis=-1), 1.0, _TARGETS, abandonment_rates=patience)
        return getattr(found, "servers", found)

    return servers


# A function of two vectors, their length, and how many of a queue's parameters a gradient varies.
PROGRAMS: dict[str, tuple[Callable, int, int]] = {
    "`low_pmf` to 1,000": (partial(nppq.low_pmf, n_max=1000), 2**17, 2),
    "`joint_pmf` of 1001 x 1001": (partial(nppq.joint_pmf, n_max=1000, m_max=1000), 128, 2),
    "`joint_pmf` of 33 x 33 x 33": (_measure("joint_pmf", [32] * 3, classes=3), 4096, 4),
    "`erlang_c`": (nppq.erlang_c, MANY, 2),
    "`wait_sf`": (_measure("wait_sf", 0.5), MANY, 3),
    "`wait_quantile`": (_measure("wait_quantile", 0.95), MANY, 3),
    "`queue_length_quantile`": (_measure("queue_length_quantile", 0.95), MANY, 0),
    "`min_servers`": (_search(nppq.min_servers), MANY, 0),
    "`fractional_servers`": (_search(nppq.fractional_servers), MANY, 2),
    "`answered_within`, one patience": (_measure("answered_within", 1, patience=1), 2**20, 4),
    "`answered_within`, two": (_measure("answered_within", 1, patience=[1, 2]), 2**20, 5),
    "`min_servers`, one patience": (_search(nppq.min_servers, 1), 2**20, 0),
}
_ALSO_BATCHED = ["`wait_sf`", "`wait_quantile`", "`fractional_servers`"]


def _with_gradient(function: Callable) -> Callable:
    def both(a: jax.Array, b: jax.Array) -> tuple:
        value, pull = jax.vjp(function, a, b)
        return value, pull(value)

    return both


def main(chosen: list[str]) -> None:
    jax.devices()  # loads the plugin for CUDA
    target = " ".join(f"{name}: {value}" for name, value in _TARGET.items())
    topology = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1")
    sharding, faults = jax.NamedSharding(jax.sharding.Mesh(topology.devices, "x"), jax.P()), []

    def row(name: str, function: Callable, points: int, copies: int) -> tuple:
        vector = jax.ShapeDtypeStruct((points,), float, sharding=sharding)
        compiled = jax.jit(function).lower(vector, vector).compile()
        steps, sizes = steps_of(compiled), compiled.memory_analysis()
        result, scratch = sizes.output_size_in_bytes, sizes.temp_size_in_bytes
        if scratch > _BLOCK_BYTES + copies * (sizes.argument_size_in_bytes + result):
            faults.append(f"{name}: its scratch memory outgrows its arguments and its result")
        if steps.between < 2:
            faults.append(f"{name}: a loop asks the host at each step")
        between = f"{steps.between:,}" if steps.between < float("inf") else "-"
        counts = (f"{x:,}" for x in (points, *steps[:3]))
        return name, *counts, between, *(f"{x / MIB:,.0f} MiB" for x in (result, scratch))

    def rows() -> Iterator[tuple]:
        for name, (function, points, parameters) in PROGRAMS.items():
            if not chosen or any(word in name for word in chosen):
                yield row(name, function, points, 2)
                if parameters:  # a gradient keeps the result's derivative in each
                    both = _with_gradient(function)
                    yield row(f"{name}, and gradient", both, points, 2 + parameters)
                if name in _ALSO_BATCHED:
                    both = _with_gradient(nppq.batched(function))
                    with mock.patch.object(_batched, "default_platform", return_value="gpu"):
                        figures = row(f"{name}, and gradient, by `batched`", both, points, 1)
                    yield figures

    headers = ["Program", "Points", "Kernels", "Iterations", "Round trips", "Iterations between"]
    title = f"Compiled for an H100 by JAX {jax.__version__}, and not run"
    show(title, [*headers, "Result", "Scratch"], rows())
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main(sys.argv[1:])
