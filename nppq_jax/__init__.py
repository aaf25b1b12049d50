"""Exact laws of the multi-server queue with non-preemptive priorities, in JAX.

The queue-length laws are those of J. Zuk and D. Kirszenblat (2023), "Explicit Results for the
Distributions of Queue Lengths for a Non-Preemptive Two-Level Priority Queue".
"""

import os as _os

import jax as _jax

from .laws._queue_lengths import (
    Sensitivities,
    high_pmf,
    joint_pmf,
    low_logpmf,
    low_pmf,
    low_sf,
    sensitivities,
)
from .model._erlang import erlang_c
from .model._queue import PriorityQueue

if "JAX_ENABLE_X64" not in _os.environ:
    _jax.config.update("jax_enable_x64", True)

__version__ = "0.1.0"

__all__ = [
    "PriorityQueue",
    "Sensitivities",
    "erlang_c",
    "high_pmf",
    "joint_pmf",
    "low_logpmf",
    "low_pmf",
    "low_sf",
    "sensitivities",
]
