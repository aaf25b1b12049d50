"""The caller's function, as named variables at a point."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ._digest import recorded
from ._grid import Axes


@dataclass(frozen=True)
class Task:
    function: Callable[..., Any]
    fixed: Mapping[str, Any]

    @property
    def name(self) -> str:
        function = self.function
        while isinstance(function, partial):
            function = function.func
        name = getattr(function, "__name__", "")
        return name if name.isidentifier() else "value"

    @property
    def arguments(self) -> dict[str, Any]:
        """All that is fixed, as JSON can hold it, with what a partial or a method has bound."""
        given = {**getattr(self.function, "keywords", {}), **self.fixed}
        given |= {f"args[{i}]": x for i, x in enumerate(getattr(self.function, "args", ()))}
        if inspect.ismethod(self.function):
            given["self"] = self.function.__self__
        return {name: recorded(x) for name, x in given.items() if x is not None}

    def __call__(self, point: Mapping[str, Any]) -> dict[str, Array]:
        variables = {}
        for path, leaf in jax.tree.leaves_with_path(self.function(**point, **self.fixed)):
            name = jax.tree_util.keystr(path, simple=True, separator="_")
            name = name if name[:1].isalpha() else f"{self.name}_{name}".rstrip("_")
            # Even integers are stored as floats, so that NaN can mark what is not done.
            variables[name] = jnp.asarray(leaf, complex if jnp.iscomplexobj(leaf) else float)
        return variables

    def variables(self, axes: Axes) -> dict[str, jax.ShapeDtypeStruct]:
        """The results' shapes at a point. The axes' ends go through the function's own checks."""
        first = {name: values[0] for name, values in axes.items()}
        ends = [{name: end(values)} for name, values in axes.items() for end in (np.min, np.max)]
        for end in ends:
            shapes = jax.eval_shape(partial(self, first | end))
        if not shapes or not all(name.isidentifier() and x.size for name, x in shapes.items()):
            raise ValueError(
                f"function must return arrays with entries, named as identifiers; got {shapes}"
            )
        return shapes

    def dimensions(
        self, variables: Mapping[str, jax.ShapeDtypeStruct], dims: Sequence[str] | None
    ) -> dict[str, list[str]]:
        """A name for each of a result's own axes: from `dims`, or `n` for the length `n_max`."""
        lengths = {k.removesuffix("_max"): x for k, x in self.arguments.items() if k[-4:] == "_max"}
        named: dict[str, list[str]] = {}
        for name, x in variables.items():
            own = named[name] = [f"{name}_axis_{i}" for i in range(x.ndim)]
            # Lengths come last, and n before m.
            last = sorted(lengths, reverse=True)[: x.ndim]
            for i, k in enumerate(last, x.ndim - len(last)):
                own[i] = k if lengths[k] == x.shape[i] - 1 else own[i]
            given = [dims] if isinstance(dims, str) else list(dims or ())
            own[: len(given)] = given[: x.ndim]
        return named
