"""Run a function of many intervals as one compiled call, whatever their number."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

from ..methods._batching import in_blocks

# The quadrature rules keep some 5 kB for each row in flight.
BLOCK = 384


@cache
def _compiled(function: Callable[..., Any], static: tuple) -> Callable[..., Any]:
    def over_rows(rows: tuple, shared: Any) -> Any:
        return in_blocks(lambda block: function(*block, *shared, *static), BLOCK, rows)

    return jax.jit(over_rows)


def over_rows(
    function: Callable[..., Any], rows: tuple, shared: tuple = (), static: tuple = ()
) -> Any:
    """`function(*rows, *shared, *static)` as NumPy arrays, for arrays with a row an interval.

    Rows are padded to one of few lengths, so that tables share compiled programs.
    """
    count = len(jax.tree.leaves(rows)[0])
    padded = BLOCK << (max(count - 1, 0) // BLOCK).bit_length()

    def pad(x: np.ndarray) -> np.ndarray:
        return np.pad(x, [(0, padded - count)] + [(0, 0)] * (np.ndim(x) - 1), mode="edge")

    result = _compiled(function, static)(jax.tree.map(pad, rows), shared)
    return jax.tree.map(lambda x: np.asarray(x)[:count], result)
