"""A named grid, cut into chunks of one shape."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from .. import _checks as checks
from .._checks import Numbers

MAX_AXIS = 10_000_000
MAX_CHUNKS = 10_000_000
POINT = "point"

Axes = dict[str, np.ndarray]


def check_axes(grid: Mapping[str, Numbers]) -> Axes:
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError(f"grid must map each argument's name to its values, got {grid!r:.80}")
    finite = checks.Range("finite", np.isfinite)
    axes = {name: np.atleast_1d(checks.checked(name, x, finite)) for name, x in grid.items()}
    for name, values in axes.items():
        if np.asarray(grid[name]).dtype.kind in "iu":
            axes[name] = values.astype(int)
        if values.ndim != 1 or not 0 < len(values) <= MAX_AXIS:
            raise ValueError(
                f"{name} must be a list of 1 to {MAX_AXIS:,} values, got shape {values.shape}"
            )
    return axes


def listed(columns: Axes) -> Axes:
    """The one axis of a list of points."""
    if len(sizes := {len(values) for values in columns.values()}) > 1:
        raise ValueError(
            f"a list of points needs as many values of each argument, got {sorted(sizes)}"
        )
    return {POINT: np.arange(sizes.pop())}


def chunk_shape(axes: Axes, points: int) -> tuple[int, ...]:
    """A block of at most so many points, long on the last axes, that tiles the grid evenly."""
    shape: tuple[int, ...] = ()
    for values in reversed(axes.values()):
        pieces = -(-len(values) // max(points // prod(shape), 1))
        shape = (-(-len(values) // pieces), *shape)
    return shape


@dataclass(frozen=True)
class Chunks:
    """Chunks are numbered in C order."""

    axes: Axes
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        if (count := prod(self.counts)) > MAX_CHUNKS:
            raise ValueError(
                f"the grid takes {count:,} chunks, and the limit is {MAX_CHUNKS:,}: allow more "
                "memory, or split the grid"
            )

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-len(x) // n) for x, n in zip(self.axes.values(), self.shape, strict=True))

    def __len__(self) -> int:
        return prod(self.counts)

    def position(self, chunk: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(chunk, self.counts)))

    def region(self, chunk: int) -> tuple[slice, ...]:
        spans = zip(self.position(chunk), self.shape, self.axes.values(), strict=True)
        return tuple(slice(i * n, min((i + 1) * n, len(values))) for i, n, values in spans)

    def points(self, chunk: int) -> Axes:
        """Flat coordinates. A chunk that overhangs the grid repeats its last values."""
        spans = zip(self.axes.values(), self.region(chunk), self.shape, strict=True)
        sides = [values.take(span.start + np.arange(n), mode="clip") for values, span, n in spans]
        return dict(zip(self.axes, map(np.ravel, np.meshgrid(*sides, indexing="ij")), strict=True))

    def probes(self, count: int) -> Axes:
        """A chunk's worth of points, which cycle through `count` spread over the whole grid."""
        count = min(count, prod(self.shape))
        share = (np.arange(prod(self.shape)) % count + 0.5) / count
        return {name: x[(share * len(x)).astype(int)] for name, x in self.axes.items()}
