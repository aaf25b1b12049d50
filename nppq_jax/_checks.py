"""Bad input: a `ValueError` for a concrete value, NaN in that element alone for a traced one."""

import operator
import os
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from math import inf, prod
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

# What a caller may give for an array: a number, an array, or lists of them.
Numbers: TypeAlias = ArrayLike | Sequence[Any]

# Beyond any one device. Past it XLA would abort, or swap for a long time before it failed.
MAX_RESULT_BYTES = 2**37


class Range(NamedTuple):
    text: str
    holds: Callable[[Any], Any]  # false for NaN; works on NumPy and on JAX arrays


INTENSITY = Range("in [0, 1)", lambda x: (x >= 0) & (x < 1))
FRACTION = Range("in [0, 1]", lambda x: (x >= 0) & (x <= 1))
NON_NEGATIVE = Range("finite and at least 0", lambda x: (x >= 0) & (x < inf))
POSITIVE = Range("finite and above 0", lambda x: (x > 0) & (x < inf))
WHOLE = Range("a whole number of at least 0", lambda x: (x >= 0) & (x < inf) & (x.round() == x))
TIME = Range("at least 0", lambda x: x >= 0)


def is_traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)


def stays_in_jax(x: Any) -> bool:
    """Traced, or put on chosen devices, where the result belongs too."""
    return isinstance(x, jax.Array) and (is_traced(x) or x.committed)


def require_concrete(name: str, *values: Any) -> None:
    if any(map(is_traced, jax.tree.leaves(values))):
        raise ValueError(f"{name} takes concrete arrays only: not under jit, vmap or grad")


def require_float64() -> None:
    if not jax.enable_x64.value:
        raise RuntimeError(
            "nppq_jax needs float64, and JAX has it turned off. Set JAX_ENABLE_X64=1, or call "
            "jax.config.update('jax_enable_x64', True) at the start of the program."
        )


USE_SPAWN = 'and would hang. Start workers with multiprocessing.get_context("spawn").'
_runtime = {"started": False, "inherited": False}


def _before_fork() -> None:
    from jax._src.xla_bridge import backends_are_initialized  # JAX has no public way to ask

    _runtime["started"] = backends_are_initialized()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_child=lambda: _runtime.update(inherited=_runtime["started"])
    )


def require_own_runtime() -> None:
    """A fork copies a runtime without its threads, and a call would wait for them for ever."""
    if _runtime["inherited"]:
        raise RuntimeError(f"this process was forked after JAX had started, {USE_SPAWN}")


def as_floats(name: str, value: Any) -> Any:
    """`value` in float64: a NumPy array if it is concrete, but for one that JAX has placed."""
    require_float64()
    if isinstance(value, float):
        return np.asarray(value)  # the usual case, and a fifth of a small call's time
    try:
        in_jax = any(map(stays_in_jax, jax.tree.leaves(value)))
        array = jnp.asarray(value) if in_jax else np.asarray(value)
        if array.dtype.kind in "cSUmM" or value is None:
            raise TypeError
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a real number or a regular array of them, got {value!r:.80}"
        ) from None


def refuse_unless(ok: Any, name: str, array: Any, allowed: str) -> None:
    """Name the first element of a concrete `array` at which `ok` is false."""
    if is_traced(ok) or ok is np.True_ or np.all(ok):
        return
    index = tuple(int(i) for i in np.argwhere(~np.asarray(ok))[0])
    place = f" at index {list(index)}" if index else ""
    value = np.broadcast_to(array, np.shape(ok))[index]
    raise ValueError(f"{name} must be {allowed}, got {value}{place}")


def checked(name: str, value: Any, allowed: Range) -> Any:
    array = as_floats(name, value)
    if isinstance(array, np.ndarray):
        ok = allowed.holds(array if array.ndim else array[()])
        refuse_unless(ok, name, array, allowed.text)
    elif not is_traced(array):
        for shard in array.addressable_shards:
            if not allowed.holds(np.asarray(shard.data)).all():
                at_hand = array if array.is_fully_addressable else shard.data
                checked(name, np.asarray(at_hand), allowed)
    return array


@jax.disable_jit(False)  # or `jax_debug_nans` stops at the NaN that is not chosen
def one_or_nan(ok: Array) -> Array:
    """A factor for an input. A `where` would give a bad element a gradient of zero."""
    return jnp.where(ok, 1.0, jnp.nan)


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    if len(distinct := set(shapes.values()) - {()}) < 2:
        return distinct.pop() if distinct else ()
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has batch shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"shapes do not broadcast: {listed}") from None


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """An integer that sets a shape, and so cannot be traced."""
    if is_traced(value):
        raise ValueError(f"{name} sets a shape, so it must be static: use static_argnames")
    with suppress(TypeError):
        if not isinstance(value, bool) and operator.index(value) >= least:
            return operator.index(value)
    raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def check_result_size(batch: tuple[int, ...], **last_indices: int) -> None:
    size = 8 * prod(batch) * prod(n + 1 for n in last_indices.values())
    if size > MAX_RESULT_BYTES:
        asked = ", ".join(f"{name}={n}" for name, n in last_indices.items())
        raise ValueError(
            f"{asked} with batch shape {batch} asks for {size / 2**30:,.0f} GiB, and the limit "
            f"for one call is {MAX_RESULT_BYTES // 2**30} GiB"
        )


def one_or_each(name: str, value: np.ndarray, count: int) -> np.ndarray:
    if value.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number or {count}, got shape {value.shape}")
    return np.broadcast_to(value, count)


def for_each(name: str, value: Any, count: int, allowed: Range = NON_NEGATIVE) -> np.ndarray:
    return one_or_each(name, checked(name, value, allowed), count)
