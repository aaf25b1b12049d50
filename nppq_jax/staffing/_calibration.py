"""Simulate a plan, correct the model by what happens, and plan again."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from jax.tree_util import Partial

from ..simulation._nonstationary import play
from ..simulation._tallies import Tallies
from ..simulation._variation import VaryingTable
from ._correction import Correction
from ._each_interval import Staffing, queues_with, ratios_of, staff_intervals
from ._targets import Target, cap, of_calls, own_arrivals

Progress: TypeAlias = Callable[[str], object] | None

MAX_INTERVALS = 3_000
ROUNDS = 6
_CALLS_AN_INTERVAL = 16_000
_CALLS_A_ROUND = 20_000_000
_MEMORY = 0.6  # the weight of a round against the next, whose servers lie nearer to the last
_PRIOR = 10.0  # calls' worth of belief that the model is right, for a class that seldom calls


@dataclass
class Refiner:
    """Each simulation has new random numbers, and adds to what is known of the correction."""

    world: VaryingTable
    targets: tuple[Target, ...]
    within: np.ndarray  # each class's time for its reported service level
    seed: int
    progress: Progress
    _rounds: int = field(default=0, init=False)
    _seen: np.ndarray | float = field(
        default=0.0, init=False
    )  # totals of the ratio to target over calls
    _expected: np.ndarray | float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        if (intervals := len(self.world.table)) > MAX_INTERVALS:
            raise ValueError(
                f"--refine takes at most {MAX_INTERVALS:,} intervals, got {intervals:,}: "
                "refine a week or a month at a time"
            )

    @cached_property
    def replications(self) -> int:
        """Never few, since a replication has only one factor for each interval, however busy."""
        arrivals = self.world.table.arrivals
        calls, busy = max(arrivals.sum(), 1.0), arrivals.any(axis=1).sum()
        wanted = np.clip(_CALLS_AN_INTERVAL * busy / calls, 200, 5000)
        return int(min(wanted, max(_CALLS_A_ROUND // max(calls, 4 * arrivals.size), 24)))

    @cached_property
    def _power(self) -> np.ndarray:
        """The spread of the load is its square root in the model, and wider in the world."""
        world = self.world
        variance = (1 + world.day_cv**2) * (1 + world.interval_cv**2) - 1
        return 1 / np.sqrt(1 + variance * world.table.loads(carry_over=True).sum(axis=1))[:, None]

    def say(self, text: str) -> None:
        if self.progress is not None:
            self.progress(text)

    def check(self, servers: np.ndarray) -> Tallies:
        self.say("Simulating the result with new random numbers")
        return self.simulate(servers)

    def simulate(self, servers: np.ndarray) -> Tallies:
        self._rounds += 1
        seed = int(np.random.default_rng([self.seed, self._rounds]).integers(2**62))
        measure = Partial(of_calls, self.targets)
        return play(self.world, servers, self.within, seed, self.replications, measure)

    def learn(self, servers: np.ndarray, memory: float) -> Correction:
        runs, table = self.simulate(servers), self.world.table
        calls = own_arrivals(self.targets, runs.arrivals.sum(axis=0))
        seen = runs.measured.sum(axis=0) / list(map(cap, self.targets))
        model = ratios_of(queues_with(table, True, servers)[0], servers, self.targets)
        known = np.isfinite(model)
        expected = calls * np.where(known, model, 0.0) ** self._power
        self._seen = memory * self._seen + np.where(known, seen, 0.0)
        self._expected = memory * self._expected + expected
        scale = (self._seen + _PRIOR) / (self._expected + _PRIOR)
        return Correction(self.targets, scale, self._power)

    def staff(self, max_occupancy: float, least: np.ndarray) -> Staffing:
        """As `staff_intervals`, in the world. The model, as its guide, carries work over."""
        guide = partial(staff_intervals, self.world.table, True)
        found = guide(self.targets, max_occupancy, 1.0, least)
        for turn in range(ROUNDS):
            self.say(f"Refining by simulation: round {turn + 1} of {ROUNDS}")
            # The first rounds are far from the answer, and soon forgotten.
            correction = self.learn(np.maximum(found.people, least), _MEMORY if turn > 2 else 0.1)
            found = guide(correction.in_the_model(self.targets), max_occupancy, 1.0, least)
        return found
