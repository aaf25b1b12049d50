"""The caller's function, as named variables at a point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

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
        """The fixed arguments that are plain enough to record."""
        given = {**getattr(self.function, "keywords", {}), **self.fixed}
        plain = {k: x.item() if isinstance(x, np.generic) else x for k, x in given.items()}
        return {k: x for k, x in plain.items() if isinstance(x, str | int | float)}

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
            own = named[name] = list(dims or ())[: x.ndim]
            for size in x.shape[len(own) :]:
                known = (k for k in sorted(lengths, reverse=True) if lengths[k] == size - 1)
                own.append(next((k for k in known if k not in own), f"{name}_axis_{len(own)}"))
        return named
