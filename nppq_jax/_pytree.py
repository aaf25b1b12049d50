"""Pytrees that JAX would not rebuild rightly by itself."""

import dataclasses
from typing import Any, TypeVar

import jax

T = TypeVar("T")


def checked_pytree(cls: type[T]) -> type[T]:
    """Register a dataclass so that JAX rebuilds it without running its checks.

    JAX fills the leaves with gradients, axis numbers and placeholders, which no check would
    pass. A field marked `metadata={"static": True}` is not a leaf.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    static = [f.name for f in fields if f.metadata.get("static")]
    leaves = [f.name for f in fields if f.name not in static]

    def flatten(node: T) -> tuple[list, tuple]:
        keyed = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaves]
        return keyed, tuple(getattr(node, name) for name in static)

    def unflatten(constants: tuple, values: Any) -> T:
        node = object.__new__(cls)
        vars(node).update(zip(static + leaves, (*constants, *values), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    return cls


def tuple_with_attributes(cls: Any) -> Any:
    """Register a named tuple that has further attributes, which JAX would drop."""

    def flatten(node: Any) -> tuple[list, tuple]:
        parts = node._asdict() | vars(node)
        return [(jax.tree_util.GetAttrKey(name), x) for name, x in parts.items()], tuple(parts)

    def unflatten(names: tuple, values: Any) -> Any:
        parts = dict(zip(names, values, strict=True))
        node = cls._make([parts.pop(name) for name in cls._fields])
        vars(node).update(parts)
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    cls._replace = lambda node, **new: unflatten(
        *zip(*(node._asdict() | vars(node) | new).items(), strict=True)
    )
    return cls
