"""The exact model, scaled to agree with a simulation of the real world."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ._targets import Target, cap, unit_of, with_cap

_STRICTEST = 1e-13  # of a cap: one less this must still differ from 1


class Correction(NamedTuple):
    """The world's ratio to each target over the model's, at the servers that were simulated."""

    targets: tuple[Target, ...]
    scale: Float[np.ndarray, "interval target"]

    def in_the_model(self, wanted: Sequence[Target]) -> list[Target]:
        """For each interval, what the model must meet for the world to meet these targets.

        Each is one of `targets`, perhaps with another cap.
        """
        found = []
        for target in wanted:
            t = [with_cap(target, 0.5) == with_cap(own, 0.5) for own in self.targets].index(True)
            most = cap(target) / self.scale[:, t]
            most = most if unit_of(target) == "time" else most.clip(_STRICTEST, 1)
            found.append(with_cap(target, most))
        return found
