"""What can be shown without a GPU: everything lowers for CUDA, in float64, with no callback."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import pytest

import nppq_jax as nppq
from benchmarks import steps

METHODS = ["auto", "parallel", "quadratic", "r_integral", "convolution"]
TARGETS = [nppq.ServiceLevel(1, 0.8, 1.0), nppq.MeanWait(0, 1.0), nppq.QueueLimit(1, 5, 0.1)]


def queue(a, b):
    return nppq.PriorityQueue(jnp.stack([a, b], axis=-1), 1.0, 2 + a)


CONTINUOUS = {
    **{f"joint {m}": partial(nppq.joint_pmf, n_max=8, m_max=5, method=m) for m in METHODS},
    **{f"low {m}": partial(nppq.low_pmf, n_max=8, method=m) for m in METHODS},
    "low_sf": partial(nppq.low_sf, n_max=8),
    "low_logpmf": partial(nppq.low_logpmf, n_max=8),
    "high_pmf": partial(nppq.high_pmf, m_max=8),
    "erlang_c": nppq.erlang_c,
    "waits": lambda a, b: queue(a, b).wait_sf(1.0) + queue(a, b).wait_quantile(0.9),
    "three classes": lambda a, b: nppq.PriorityQueue(jnp.stack([a, b, a], -1), 1.0, 3).joint_pmf(
        [2] * 3
    ),
    "patience": lambda a, b: nppq.PriorityQueue(a[:, None], 1.0, 3, b[:, None]).answered_within(
        1.0
    ),
    "fractional": lambda a, b: nppq.fractional_servers(a[:, None], b, TARGETS[1]).servers,
}


def for_cuda(function):
    points = jax.ShapeDtypeStruct((200,), float)
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(points, points)
    module = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert not re.search(r"stablehlo\.custom_call|xla_cpu_small_call|[<x](f32|b?f16)>", module)
    return exported, module


@pytest.mark.parametrize("function", CONTINUOUS.values(), ids=CONTINUOUS)
def test_values_and_gradients(function):
    def both(a, b):
        value, pull = jax.vjp(function, a, b)
        return value, pull(value)

    exported, _ = for_cuda(both)
    assert [x.dtype for x in exported.out_avals] == [jnp.float64] * 3


def test_staffing():
    _, module = for_cuda(lambda a, b: nppq.min_servers(jnp.stack([a, b], axis=-1), 1.0, TARGETS))
    assert "f64" in module


def test_the_parallel_method_has_no_loop():
    law = partial(nppq.joint_pmf, n_max=50, m_max=50)
    assert "stablehlo.while" not in for_cuda(partial(law, method="parallel"))[1]
    assert "stablehlo.while" in for_cuda(law)[1]


def test_an_accelerator_takes_few_steps():
    assert 0 < steps.iterations(partial(nppq.low_pmf, n_max=1000)) <= 200
    joint = partial(nppq.joint_pmf, n_max=1000, m_max=1000)
    assert steps.iterations(joint) <= 400
    assert for_cuda(joint)[1].count("stablehlo.while") == 7  # over blocks, and two of three passes


@pytest.mark.parametrize("method", METHODS)
def test_an_accelerator_s_scratch_memory_is_bounded(method):
    assert steps.scratch(partial(nppq.low_pmf, n_max=1000, method=method), 10**5) < 2**29
