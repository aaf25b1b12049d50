"""Grids larger than memory, on many devices, into Zarr. It needs the `sweep` extra."""

from .._extras import require as _require

_require("sweep", "zarr")

from ._run import SweepSummary, sweep  # noqa: E402

__all__ = ["SweepSummary", "sweep"]
