"""A fixed argument as a store records it.

Every later release must give the same record. So it holds names and values only: no module, code
or address, nor a tree's own text, which may change with JAX.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import jax
import numpy as np


def recorded(value: Any) -> str | float:
    """A plain value as it is, and a digest of any other."""
    if isinstance(value, str | int | float | np.number):
        return np.asarray(value).item()
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part.encode() + b"\0")
    return f"sha256:{digest.hexdigest()[:16]}"


def _parts(value: Any) -> Iterator[str]:
    if is_dataclass(value) and not _is_our_class(value):  # a target's priority is no leaf
        yield type(value).__name__
        value = _state(value)
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, list | tuple):
        yield from ("[", *(part for item in value for part in _parts(item)), "]")
    elif isinstance(value, np.ndarray | np.generic | jax.Array | str | int | float):
        yield repr(np.asarray(value).tolist())
    else:
        yield getattr(value, "__name__", type(value).__name__)


def _is_our_class(kind: Any) -> bool:
    return isinstance(kind, type) and kind.__module__.startswith("nppq_jax.")


def _state(value: Any) -> dict[str, Any]:
    """Our fields that are not None, so that a class can gain one, and all that a user's adds."""
    kinds = filter(_is_our_class, type(value).__mro__)
    ours = {field.name for kind in kinds if is_dataclass(kind) for field in fields(kind)}
    return {
        name: x
        for name, x in vars(value).items()
        if (x is not None if name in ours else not _is_our_class(type(value)))
    }
