"""Simulate a plan, correct the model by what happens, and plan again."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from jax.tree_util import Partial

from ..model import Intervals
from ..simulation._nonstationary import play
from ..simulation._tallies import Tallies
from ..simulation._variation import VaryingTable
from ._correction import Correction
from ._each_interval import Staffing, fewest, queues_with, ratios_of
from ._targets import Target, cap, of_calls

Progress: TypeAlias = Callable[[str], object] | None

MAX_INTERVALS = 3_000
ROUNDS = 6
_CALLS_AN_INTERVAL = 16_000
_CALLS_A_ROUND = 40_000_000  # or up to four times that, for a large centre
_MEMORY = 0.75  # the weight of a round against the next, whose servers lie nearer to the last
_PRIOR = 10.0  # calls' worth of belief that the model is right, for a class that seldom calls
_MOST_MARGIN = 0.07  # of a target's cap, against the simulation's own noise


@dataclass
class Refiner:
    """Each simulation has new random numbers, and adds to what is known of the correction."""

    world: VaryingTable
    targets: tuple[Target, ...]
    within: np.ndarray  # each class's time for its reported service level
    seed: int
    progress: Progress
    _rounds: int = field(default=0, init=False)
    # Totals over calls of the ratio to each target, by interval.
    _seen: Any = field(default=0.0, init=False)
    _variance: Any = field(default=0.0, init=False)
    _expected: Any = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        if (intervals := len(self.world.table)) > MAX_INTERVALS:
            raise ValueError(
                f"--refine takes at most {MAX_INTERVALS:,} intervals, got {intervals:,}: "
                "refine a week or a month at a time"
            )

    @cached_property
    def replications(self) -> int:
        """Never few, since a replication has only one factor for each interval, however busy."""
        table = self.world.table
        calls, busy = max(table.arrivals.sum(), 1.0), table.arrivals.any(axis=1).sum()
        least = np.clip(2.5 * table.loads().sum(axis=1).max(), 200, 500)
        affordable = _CALLS_A_ROUND / max(calls, 4 * table.arrivals.size)
        wanted = np.clip(_CALLS_AN_INTERVAL * busy / calls, least, 5000)
        return int(min(wanted, max(affordable, min(4 * affordable, least / 3), 24)))

    @cached_property
    def guide(self) -> Intervals:
        """The model says what another server does, so it must know how demand varies.

        No interval is long enough for an overloaded queue's wait to pass a part of its length.
        """
        return self.world.table.pooled().varied(self.world.load_cv, self.world.table.length / 10)

    def say(self, text: str) -> None:
        if self.progress is not None:
            self.progress(text)

    def check(self, servers: np.ndarray) -> Tallies:
        self.say("Simulating the result with new random numbers")
        return self.simulate(servers)

    def simulate(self, servers: np.ndarray, is_rough: bool = False) -> Tallies:
        self._rounds += 1
        seed = int(np.random.default_rng([self.seed, self._rounds]).integers(2**62))
        count = max(self.replications // 4, 24) if is_rough else self.replications
        return play(self.world, servers, self.within, seed, count, Partial(of_calls, self.targets))

    def learn(self, servers: np.ndarray, *, is_rough: bool, overall: bool = False) -> Correction:
        """It aims above each target by about its own error: in each interval, or `overall`."""
        runs, caps = self.simulate(servers, is_rough), np.array(list(map(cap, self.targets)))
        model, share = ratios_of(queues_with(self.guide, True, servers)[0], servers, self.targets)
        model = model / np.maximum(share, 1e-7)
        seen, calls = (x * np.isfinite(model) for x in np.split(runs.measured, 2, axis=-1))
        seen /= caps
        noise = seen - calls * seen.sum(axis=0) / np.maximum(calls.sum(axis=0), 1)
        noise = 2 * noise.mean(axis=1, keepdims=True) if overall else 0.6 * noise
        memory = 0.2 if is_rough else _MEMORY
        self._seen = memory * self._seen + seen.sum(axis=0)
        self._variance = memory**2 * self._variance + (noise**2).sum(axis=0)
        self._expected = memory * self._expected + (calls * np.nan_to_num(model, posinf=0)).sum(0)
        typical = self._seen.mean(axis=0) if overall else self._seen
        margin = np.minimum(np.sqrt(self._variance) / (typical + _PRIOR), _MOST_MARGIN)
        scale = (self._seen + _PRIOR) / (self._expected + _PRIOR)
        return Correction(self.targets, scale * (1 + margin))

    def staff(self, max_occupancy: float, least: np.ndarray) -> Staffing:
        """The fewest servers in the world. The model, as its guide, carries work over."""
        found = fewest(self.guide, self.guide.queues(True), self.targets, max_occupancy)
        for turn in range(ROUNDS):
            self.say(f"Refining by simulation: round {turn + 1} of {ROUNDS}")
            servers = np.maximum(found.people, least)
            wanted = self.learn(servers, is_rough=turn < 3).in_the_model(self.targets)
            queues, settled = queues_with(self.guide, True, servers)
            found = fewest(self.guide, queues, wanted, max_occupancy)._replace(converged=settled)
        return found
