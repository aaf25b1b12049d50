"""A piecewise linear model, from below, of each interval's usage of each target.

Usage falls with the cover and is convex nearly everywhere, so tangents from JAX's derivatives,
and chords between neighbouring whole numbers, lie below it. Averaging over scenarios that
overload makes it concave at low cover. A line that passes above any known value is therefore
dropped, and such places get a step instead, which needs only that usage falls.
"""

from typing import NamedTuple

import numpy as np

from ._contract import Contract

_SLACK = 1e-9


class Lines(NamedTuple):
    """`usage[interval, target] >= intercept + slope * cover[interval]`"""

    interval: np.ndarray
    target: np.ndarray
    intercept: np.ndarray
    slope: np.ndarray


class Cuts:
    def __init__(self, contract: Contract, least: np.ndarray) -> None:
        self.contract, self.least = contract, least
        # For each interval with demand: cover -> (usage, slope), with an entry for each target.
        self._known: dict[int, dict[int, tuple[np.ndarray, np.ndarray]]] = {
            int(i): {} for i in np.flatnonzero(contract.weights.any(axis=1))
        }
        # (interval, cover) -> the usage that any cover up to that one has at least.
        self.steps: dict[tuple[int, int], np.ndarray] = {}

    def learn(self, *covers: np.ndarray) -> bool:
        """Evaluate the exact model at these whole covers. Return whether any was new."""
        new = False
        for wanted in covers:
            cover = np.maximum(wanted, self.least).astype(int)
            if any(cover[i] not in known for i, known in self._known.items()):
                new = True
                used, slope = self.contract.usage_and_slope(cover.astype(float))
                for i, known in self._known.items():
                    known[cover[i]] = used[i], slope[i]
        return new

    def usage(self, cover: np.ndarray) -> np.ndarray:
        """The exact usage, `[interval, target]`, at a whole cover."""
        self.learn(cover)
        used = np.zeros(self.contract.weights.shape)
        for i, known in self._known.items():
            used[i] = known[int(cover[i])][0]
        return used

    def lines(self) -> Lines:
        found = []
        for i, known in self._known.items():
            at = np.array(sorted(known))
            used, tangent = np.array([known[y] for y in at]).swapaxes(0, 1)
            chord = np.diff(used, axis=0, append=used[-1:])
            # At whole covers, the chord to the next one is the tighter of the two.
            slope = np.where(np.diff(at, append=0)[:, None] == 1, chord, tangent)
            intercept = used - slope * at[:, None]
            below = (intercept + slope * at[:, None, None] <= used[:, None] + _SLACK).all(axis=0)
            point, target = np.nonzero(below & (used > _SLACK))
            found.append(
                (np.full(len(point), i), target, intercept[point, target], slope[point, target])
            )
        return Lines(*map(np.concatenate, zip(*found, strict=True)))

    def add_steps(self, cover: np.ndarray) -> bool:
        """Put a step wherever the lines fall short at this cover. Return whether any is new."""
        lines, used = self.lines(), self.usage(cover)
        model = np.zeros_like(used)
        heights = lines.intercept + lines.slope * cover[lines.interval]
        np.maximum.at(model, (lines.interval, lines.target), heights)
        before = len(self.steps)
        for i in np.flatnonzero((used > model + 100 * _SLACK).any(axis=1)):
            self.steps[int(i), int(cover[i])] = used[i]
        return len(self.steps) > before
