"""The exact model, bent to agree with a simulation of the real world."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ._targets import Target, cap, unit_of, with_cap

_STRICTEST = 1e-13  # of a cap: one less this must still differ from 1


class Correction(NamedTuple):
    """Where the model's ratio to a target is `u`, the world's is `scale * u**power`.

    The scale makes the two agree at the servers that were simulated. From there the model's own
    slope says what another server does, flattened by the power, since demand that varies spreads
    the same change in service over more servers.
    """

    targets: tuple[Target, ...]
    scale: Float[np.ndarray, "interval target"]
    power: Float[np.ndarray, "interval 1"]

    def applied(self, ratios: np.ndarray, interval: np.ndarray) -> np.ndarray:
        return self.scale[interval] * ratios ** self.power[interval]

    def in_the_model(self, wanted: Sequence[Target]) -> list[Target]:
        """For each interval, what the model must meet for the world to meet these targets.

        Each is one of `targets`, perhaps with another cap.
        """
        found = []
        for target in wanted:
            t = [with_cap(target, 0.5) == with_cap(own, 0.5) for own in self.targets].index(True)
            own = cap(self.targets[t])
            logarithm = np.log(cap(target) / own / self.scale[:, t]) / self.power[:, 0]
            most = own * np.exp(logarithm.clip(np.log(_STRICTEST), 30))
            found.append(
                with_cap(target, most if unit_of(target) == "time" else most.clip(_STRICTEST, 1))
            )
        return found
