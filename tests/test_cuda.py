"""What can be shown without a GPU: everything lowers for CUDA, in float64, with no callback."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nppq_jax as nppq
from benchmarks.steps import as_for_an_accelerator, steps_of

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
    "two patiences": lambda a, b: nppq.PriorityQueue(
        jnp.stack([a, b], -1), 1.0, 3, [1, 2]
    ).mean_wait(),
    "fractional": lambda a, b: nppq.fractional_servers(a[:, None], b, TARGETS[1]).servers,
}


def for_cuda(function):
    points = jax.ShapeDtypeStruct((200,), float)
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(points, points)
    module = exported.mlir_module()
    assert not re.search(r"stablehlo\.custom_call|xla_cpu_small_call|[<x](f32|b?f16)>", module)
    return exported, module


def scratch(function, points):
    return as_for_an_accelerator(function, points).memory_analysis().temp_size_in_bytes


@pytest.mark.parametrize("function", CONTINUOUS.values(), ids=CONTINUOUS)
def test_values_and_gradients(function):
    def both(a, b):
        value, pull = jax.vjp(function, a, b)
        return value, pull(value)

    exported, _ = for_cuda(both)
    assert [x.dtype for x in exported.out_avals] == [jnp.float64] * 3


def servers(a, b):
    return nppq.min_servers(jnp.stack([a, b], axis=-1), 1.0, TARGETS)


@pytest.mark.parametrize(
    "function",
    [servers, CONTINUOUS["waits"], CONTINUOUS["patience"], CONTINUOUS["two patiences"]],
)
def test_loops_that_end_on_the_data_seldom_ask_the_host(function):
    for_cuda(function)
    compiled, (a, b) = as_for_an_accelerator(function, 9), np.linspace([0.1, 1.9], [7, 0.1], 9).T
    assert 2 <= steps_of(compiled).between < np.inf
    np.testing.assert_allclose(compiled(a, b), jax.jit(function)(a, b), rtol=1e-9)


@pytest.mark.parametrize("name", ["erlang_c", "waits", "patience", "fractional"])
def test_a_gradient_s_scratch_memory_is_a_few_numbers_for_each_queue(name):
    gradient = jax.grad(lambda a, b: CONTINUOUS[name](a, b).sum(), (0, 1))
    assert scratch(gradient, 2**24) < 500 * 2**24


def test_the_parallel_method_has_no_loop():
    law = partial(nppq.joint_pmf, n_max=50, m_max=50)
    assert "stablehlo.while" not in for_cuda(partial(law, method="parallel"))[1]
    assert "stablehlo.while" in for_cuda(law)[1]


def test_an_accelerator_takes_few_steps():
    low, joint = partial(nppq.low_pmf, n_max=1000), partial(nppq.joint_pmf, n_max=1000, m_max=1000)
    for function, most in ((low, 200), (joint, 400)):
        steps = steps_of(as_for_an_accelerator(function, 1))
        assert steps.round_trips == 0 < steps.iterations <= most
    assert for_cuda(joint)[1].count("stablehlo.while") == 7  # over blocks, and two of three passes


@pytest.mark.parametrize("method", METHODS)
def test_an_accelerator_s_scratch_memory_is_bounded(method):
    assert scratch(partial(nppq.low_pmf, n_max=1000, method=method), 10**5) < 2**29
