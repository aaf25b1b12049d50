"""The shifts that a table allows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class Shifts(NamedTuple):
    """Every shift that starts at an interval, ends inside the table and spans no gap."""

    kind: np.ndarray  # an index into the lengths
    first: np.ndarray  # the interval that it starts in
    hours: np.ndarray
    cover: sparse.csr_array  # [interval, shift]

    @classmethod
    def of(cls, lengths: np.ndarray, starts: np.ndarray, interval: float) -> "Shifts":
        spans = np.round(lengths / interval).astype(int)
        for length, span in zip(lengths, spans, strict=True):
            if span < 1 or abs(span * interval - length) > 1e-9 * length:
                raise ValueError(
                    f"a shift of {length / 3600:g}h is not a whole number of intervals of "
                    f"{interval / 60:g}min; {max(span, 1) * interval / 3600:g}h would do"
                )
        stretch = _stretches(starts, interval)
        kind, first = (x.ravel() for x in np.indices((len(spans), len(starts))))
        last = first + spans[kind] - 1
        allowed = (last < len(starts)) & (
            stretch[first] == stretch[np.minimum(last, len(starts) - 1)]
        )
        kind, first, last = kind[allowed], first[allowed], last[allowed]
        row = np.arange(len(starts))[:, None]
        cover = sparse.csr_array((first <= row) & (row <= last), dtype=float)
        return cls(kind, first, lengths[kind] / 3600, cover)

    def next_total(self, bound: float) -> float:
        """The fewest hours, at or above a solver's bound, that whole shifts might add up to."""
        seconds = np.round(self.hours * 3600)
        if not np.allclose(seconds, self.hours * 3600, rtol=1e-12, atol=0):
            return bound * (1 - 1e-9)
        step = np.gcd.reduce(seconds.astype(np.int64))
        return float(np.ceil(bound * (1 - 1e-9) * 3600 / step - 1e-5) * step / 3600)

    def check_reach(self, needed: np.ndarray, starts: np.ndarray, interval: float) -> None:
        if (missed := needed & (self.cover.sum(axis=1) == 0)).any():
            stretch, first = _stretches(starts, interval), missed.argmax()
            hours = np.sum(stretch == stretch[first]) * interval / 3600
            raise ValueError(
                f"no shift can cover interval {first + 1}, {(starts[first] - starts[0]) / 3600:g}h "
                f"into the table, which runs for only {hours:g}h there without a gap. "
                f"A shift of {hours:g}h or less would do."
            )


def _stretches(starts: np.ndarray, interval: float) -> np.ndarray:
    """Number the runs of intervals that have no gap between them."""
    return np.cumsum(np.diff(starts, prepend=starts[0]) > interval * (1 + 1e-9))
