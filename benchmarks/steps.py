"""Sequential steps and scratch memory of the program that an accelerator gets."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import jax

import nppq_jax as nppq
from nppq_jax.batching import accelerated

from .laws import METHODS, N
from .timing import show


def _compiled(law: Callable[..., Any], points: int) -> Any:
    """The accelerator's code, compiled for this machine."""
    with accelerated(True):
        return jax.jit(law).lower(*[jax.ShapeDtypeStruct((points,), float)] * 2).compile()


def iterations(law: Callable[..., Any]) -> int:
    """Of all loops, at one point. None of them is inside another."""
    text = _compiled(law, 1).as_text()
    counts = re.findall(r'known_trip_count":\{"n":"(\d+)"', text)
    assert len(counts) == text.count(" while(")
    return sum(map(int, counts))


def scratch(law: Callable[..., Any], points: int) -> int:
    return _compiled(law, points).memory_analysis().temp_size_in_bytes


def steps() -> None:
    rows = []
    for method in METHODS:
        low = partial(nppq.low_pmf, n_max=N, method=method)
        joint = partial(nppq.joint_pmf, n_max=N, m_max=N, method=method)
        sizes = (f"{scratch(*x) / 2**20:,.0f} MiB" for x in ((low, 10**5), (joint, 100)))
        rows.append((method, f"{iterations(low):,}", f"{iterations(joint):,}", *sizes))
    headers = ["Iterations, marginal", "Joint", "Scratch, 100,000 marginals", "100 joint laws"]
    show("An accelerator's program, with lengths of 1000", ["Method", *headers], rows)
