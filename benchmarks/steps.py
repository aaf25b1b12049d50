"""The sequential steps of a compiled program, read from its text."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from nppq_jax.batching import accelerated

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \(.*?\{$(.*?)^\}", re.M | re.S)
_OPERATION = re.compile(r" (fusion|custom-call|copy|sort|while|call|conditional)\(.*")


class Steps(NamedTuple):
    """A loop that ends on the data counts as one pass."""

    kernels: int = 0  # launched
    iterations: int = 0
    round_trips: int = 0  # to the host, to test a loop or to choose a branch
    between: float = float("inf")  # the fewest iterations in one pass of a loop that the host tests

    def then(self, other: "Steps", times: int = 1) -> "Steps":
        counts = (a + times * b for a, b in zip(self[:3], other[:3], strict=True))
        return Steps(*counts, min(self.between, other.between))


def steps_of(compiled: Any) -> Steps:
    found = _COMPUTATION.findall(compiled.as_text())
    bodies = {name: body for _, name, body in found}

    def count(name: str) -> Steps:
        total = Steps()
        for operation in _OPERATION.finditer(bodies[name]):
            kind, line = operation[1], operation[0]
            if kind == "while":
                body = count(re.search(r"body=%([\w.-]+)", line)[1]).then(Steps(iterations=1))
                if known := re.search(r'known_trip_count":\{"n":"(\d+)"', line):
                    total = total.then(body, int(known[1]))
                else:
                    total = total.then(body).then(
                        Steps(round_trips=1, between=max(body.iterations - 1, 1))
                    )
            elif kind == "call":
                total = total.then(count(re.search(r"to_apply=%([\w.-]+)", line)[1]))
            elif kind == "conditional":
                branches = (count(x) for x in re.findall(r"%([\w.-]+)", line) if x in bodies)
                total = total.then(max(branches)).then(Steps(round_trips=1))
            else:
                total = total.then(Steps(kernels=1))
        return total

    return count(next(name for entry, name, _ in found if entry))


def as_for_an_accelerator(function: Callable[..., Any], points: int) -> Any:
    """An accelerator's code for a function of two vectors, compiled for this machine."""
    with accelerated(True):
        return jax.jit(function).lower(*[jax.ShapeDtypeStruct((points,), float)] * 2).compile()
