"""Sequential steps in the program that an accelerator gets. It pays launches for each."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax.extend.core import Jaxpr, jaxprs_in_params

import nppq_jax as nppq

from .laws import METHODS, N
from .timing import show

_FREE = {"broadcast_in_dim", "convert_element_type", "reshape", "slice", "squeeze", "transpose"}


def _count(jaxpr: Jaxpr) -> tuple[int, int]:
    """Iterations of loops, and the longest chain of operations that wait for each other."""
    iterations, depth = 0, {}
    for equation in jaxpr.eqns:
        name, inner = equation.primitive.name, list(jaxprs_in_params(equation.params))
        assert name != "while", "its iterations cannot be counted"
        loops, chain = 0, int(name not in _FREE)
        if name == "cond":  # a choice of platform, whose last branch is the default
            loops, chain = _count(inner[-1])
        elif name == "scan":
            length, (loops, chain) = equation.params["length"], _count(inner[0])
            loops, chain = length * max(loops, 1), length * chain
        elif inner:
            loops, chain = _count(inner[0])
        iterations += loops
        ready = max((depth.get(id(x), 0) for x in equation.invars), default=0)
        depth |= {id(x): ready + chain for x in equation.outvars}
    return iterations, max(depth.values(), default=0)


def steps() -> None:
    def count(law: Callable[..., Any], **arguments: Any) -> list[str]:
        return [f"{n:,}" for n in _count(jax.make_jaxpr(partial(law, **arguments))(0.9, 0.5).jaxpr)]

    rows = [
        (
            method,
            *count(nppq.low_pmf, n_max=N, method=method),
            *count(nppq.joint_pmf, n_max=N, m_max=N, method=method),
        )
        for method in METHODS
    ]
    headers = ["Marginal: iterations", "Longest chain", "Joint: iterations", "Longest chain"]
    show("Sequential steps before fusion, with lengths of 1000", ["Method", *headers], rows)
