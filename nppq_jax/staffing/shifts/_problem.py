"""What a plan must keep to, the search for it, and why there may be none."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _checks as checks
from ..._progress import stage
from ...model import Intervals, Parameters
from .._correction import Correction
from .._each_interval import (
    MOST_ROUNDS,
    fewest,
    is_circular,
    left_of,
    queues_with,
    rostered_for,
    staff_intervals,
)
from .._targets import Target, check_averages, definition_of, service_time, with_cap
from ._candidates import Shifts, out_of_reach, unusable
from ._highs import GAP
from ._outer_approximation import Search
from ._programme import cheapest_cover, shortfall
from ._result import ShiftPlan
from ._samples import Samples
from ._shift import Shift, breaks_of, price
from ._table_targets import TableTargets

MAX_INTERVALS = 3_000  # a month of quarter-hours
MAX_KINDS = 200
_MAX_FREE_KINDS = 24  # those that may start at any time
_COVERING = 0.05  # of the time limit, for a cover of fixed needs


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The arguments of `plan_shifts`, each in range."""

    table: Intervals  # its scenarios count for the targets, and for a floor only once corrected
    targets: tuple[Target, ...]
    kinds: Sequence[Shift]
    clock: np.ndarray
    shrinkage: np.ndarray
    min_servers: np.ndarray
    max_servers: np.ndarray
    max_occupancy: float
    carry_over: bool
    floor: float | None
    budget: float | None
    budget_is_hours: bool
    time_limit: float
    name_of: Callable[[int], str]  # an interval, for messages
    labels: Sequence[str]  # the targets, likewise
    correction: Correction | None = None
    gap: float = GAP  # the search may stop this close to its bound, relatively

    def __post_init__(self) -> None:
        if len(self.table) > MAX_INTERVALS:
            raise ValueError(
                f"a plan takes at most {MAX_INTERVALS:,} intervals, got {len(self.table):,}: "
                "plan a week or a month at a time"
            )
        free = sum(kind.starts is None for kind in self.kinds)
        if not 0 < len(self.kinds) <= MAX_KINDS or free > _MAX_FREE_KINDS:
            raise ValueError(
                f"shift_lengths must have 1 to {_MAX_FREE_KINDS} kinds of shift, or up to "
                f"{MAX_KINDS} if the rest have fixed starts; got {len(self.kinds)}"
            )
        checks.checked("time_limit", self.time_limit, checks.POSITIVE)
        if "excluded" in map(definition_of, self.targets):
            raise ValueError(
                "a plan cannot leave out all abandoned calls (--abandoned-calls excluded): an "
                "interval then counts for less the more of its callers abandon, so fewer servers "
                "can raise the table's service level. Use early-excluded, or nppq staff."
            )
        if self.table.scenarios is not None and np.isinf(self.table.scenarios.longest_wait).all():
            check_averages(self.targets, self.table.queues())

    @cached_property
    def shifts(self) -> Shifts:
        seats = np.floor(self.max_servers / (1 - self.shrinkage) + 1e-9)
        shifts = Shifts.of(self.kinds, self.table, self.clock, seats)
        return shifts._replace(cost=shifts.hours) if self.budget_is_hours else shifts

    def unused(self) -> list[str]:
        """A sentence for each kind of shift that cannot be worked."""
        return [
            f"{kind} is not used: {unusable(kind, self.table, self.clock)}."
            for k, kind in enumerate(self.kinds)
            if k not in self.shifts.kind
        ]

    def judge(self, servers: np.ndarray | None) -> TableTargets:
        """The exact model, with the work that these servers leave to be carried over."""
        table, queues = self.table, self.table.lightest_queues()
        if servers is not None:
            queues, _ = queues_with(table, self.carry_over, servers)
        return TableTargets(table.arrivals, queues, self.targets, self.shrinkage, self.correction)

    def margins_of(self, rostered: np.ndarray) -> np.ndarray:
        judge = self.judge(left_of(rostered, self.shrinkage))
        used = judge.ratios(np.arange(len(rostered)), rostered)
        return judge.margins(used) / judge.counted(rostered)

    @stage("Searching for shifts")
    def solve(self, start: ShiftPlan | None = None) -> ShiftPlan:
        """With a `start`, it only adds to that plan what the targets lack."""
        shifts, budget, seconds = self.shifts, self.budget, self.time_limit
        began, least = time.monotonic(), self._needed(self._floors(), 1 - self.shrinkage)
        if start is not None:
            least = np.minimum(least, start.rostered)
        stable = self._stable(least)
        alone = self._needed(self.targets, 1.0)
        two_steps = np.maximum(rostered_for(alone, self.shrinkage), least)
        covering = cheapest_cover(shifts, two_steps, seconds * _COVERING)
        samples = Samples(self.judge(alone), least)
        seconds -= min(time.monotonic() - began, seconds / 3)

        def enough() -> np.ndarray | None:
            best = Search(shifts, samples, None).best(stable, seconds / 3, self.gap)
            return best.counts if best.value < np.inf else None

        if budget is not None and budget < shifts.cost @ stable * (1 - 1e-12):
            raise ValueError(self._budget_too_small(budget, stable, enough()))
        if start is None:
            chosen, value, bound = Search(shifts, samples, budget).best(stable, seconds, self.gap)
        else:
            chosen = Search(shifts, samples, budget).add_shifts(start._counts)
            value, bound = np.inf, np.nan
        converged = True
        if is_circular(self.table, self.carry_over):
            chosen, samples, converged = self._settled(chosen, least, start is None)
            bound = self._bound_whoever_abandons() if self.correction is None else np.nan
        rostered = shifts.cover @ chosen
        margins = samples.targets.margins(samples.ratios(rostered))
        missed = bool((margins < 0).any())
        if budget is None and missed:
            raise ValueError(self._unreachable(samples, chosen, is_proven=bound >= value))
        starting = np.zeros((len(self.kinds), len(self.table)), int)
        starting[shifts.kind, shifts.first] = chosen[: len(shifts.kind)]
        prices = np.array(list(map(price, self.kinds)))[shifts.kind]

        def totals(counts: np.ndarray | None) -> tuple[float, float]:
            if counts is None:
                return np.inf, np.inf
            return float(shifts.hours @ counts), float(prices @ counts[: len(prices)])

        leaves_out = "early-excluded" in map(definition_of, self.targets)  # margins are not linear
        needed = totals(enough()) if missed else (None, None)
        return ShiftPlan(
            shifts=tuple(self.kinds),
            shift_lengths=np.array([kind.length for kind in self.kinds]),
            starts=starting,
            rostered=rostered.astype(int),
            servers=left_of(rostered, self.shrinkage),
            paid_hours=totals(chosen)[0],
            cost=totals(chosen)[1],
            margins=margins / samples.targets.counted(rostered),
            bound=bound if budget is None else np.nan if leaves_out else -bound,
            margin_per_hour=Search(shifts, samples, None).margin_per_hour(chosen),
            two_step_hours=totals(covering)[0],
            two_step_cost=totals(covering)[1],
            hours_needed=needed[0],
            cost_needed=needed[1],
            converged=converged,
            crews=tuple(self._crews(chosen)),
            _counts=chosen,
        )

    def _settled(
        self, chosen: np.ndarray, least: np.ndarray, has_floors: bool
    ) -> tuple[np.ndarray, Samples, bool]:
        """The work that is carried over depends on how many abandon under this very plan."""
        shifts, unit = self.shifts, 1 - self.shrinkage
        for _ in range(MOST_ROUNDS):
            before, judge = chosen, self.judge(left_of(shifts.cover @ chosen, self.shrinkage))
            needed = self._needed(self._floors(), unit, judge.queues) * has_floors
            if short := (needed > shifts.cover @ chosen).any():
                more = cheapest_cover(shifts, np.maximum(needed, shifts.cover @ chosen), 1.0)
                if more is not None and shifts.cost @ more <= (self.budget or np.inf):
                    chosen = more
            samples = Samples(judge, least)
            chosen = Search(shifts, samples, self.budget).add_shifts(chosen)
            if np.array_equal(chosen, before):
                return chosen, samples, not short
        judge = self.judge(left_of(shifts.cover @ chosen, self.shrinkage))
        return chosen, Samples(judge, least), False

    def _bound_whoever_abandons(self) -> float:
        """Another plan would carry other work over, but none less than the lightest queues."""
        judge = self.judge(None)
        least = self._needed(self._floors(), 1 - self.shrinkage, judge.queues)
        search = Search(self.shifts, Samples(judge, least), self.budget)
        return search.best(self._stable(least), self.time_limit / 6, self.gap).bound

    def _crews(self, counts: np.ndarray) -> Iterator[tuple[int, int, int, tuple[float, ...]]]:
        """Those who take one break early take the next early too."""
        shifts, own = self.shifts, len(self.shifts.kind)
        steps = np.arange(len(shifts.window)) - shifts.window.searchsorted(shifts.window)
        placed = counts[own:].round().astype(int)
        delays, taken = (steps * self.table.length).repeat(placed), shifts.breaks(counts).round()
        taken = (taken.cumsum() - taken).astype(int)  # where each window's next delay lies
        for i in sorted(np.flatnonzero(counts[:own]), key=shifts.first.__getitem__):
            kind, count, column = int(shifts.kind[i]), round(counts[i]), shifts.owners[:, [i]]
            late = iter(delays[taken[column.indices[column.data.argsort()], None] + range(count)])
            taken[column.indices] += count
            breaks = breaks_of(self.kinds[kind])
            times = [a + (next(late) if a < b else np.zeros(count)) for a, b, _ in breaks]
            crews = Counter(zip(*(x.tolist() for x in times), strict=True)) or {(): count}
            yield from ((kind, int(shifts.first[i]), n, after) for after, n in crews.items())

    def own_limits(self) -> np.ndarray:
        """The servers that stability, occupancy and the minimum head count ask of each interval."""
        return left_of(self._needed([], 1 - self.shrinkage), self.shrinkage)

    def _needed(
        self, targets: Sequence[Target], unit: np.ndarray | float, queues: Parameters | None = None
    ) -> np.ndarray:
        """In each interval on its own: of these `queues`, or of those that the answer leaves."""
        table, limits = self.table, (self.max_occupancy, unit)
        if self.correction is None:
            table = table.varied(0.0)
        else:
            targets = self.correction.in_the_model(targets)
        if queues is None:
            people = staff_intervals(table, self.carry_over, targets, *limits, self.min_servers)[0]
        else:
            people = fewest(table, replace(queues, scenarios=table.scenarios), targets, *limits)[0]
        return np.maximum(people, rostered_for(self.min_servers, 1 - np.asarray(unit)))

    def _floors(self) -> list[Target]:
        if self.floor is None:
            return []
        reachable = checks.INTENSITY._replace(text="in [0, 1): 100% is unreachable")
        checks.checked("floor", self.floor, reachable)
        if not (levels := [t for t in self.targets if service_time(t) >= 0]):
            raise ValueError("floor bounds a service level, so it needs a service-level target")
        return [with_cap(target, 1 - self.floor) for target in levels]

    def _stable(self, least: np.ndarray) -> np.ndarray:
        """The cheapest shifts that keep each interval within its own limits."""
        needed = (least > 0) | (self.table.arrivals.any(axis=1) & (not len(self.shifts.cost)))
        if (missed := needed & (abs(self.shifts.cover).sum(axis=1) == 0)).any():
            raise ValueError(self._uncovered(int(missed.argmax())))
        counts = cheapest_cover(self.shifts, least, self.time_limit * _COVERING)
        if counts is not None:
            return counts
        lack = np.maximum(shortfall(self.shifts, least), least - self.shifts.seats)
        i = int(lack.argmax())
        if not lack.any() or least[i] > self.shifts.seats[i]:
            raise ValueError(
                f"no plan exists: {self.name_of(i)} needs {least[i]:,g} on duty, past --max-servers"
                if lack.any()
                else "no plan exists: the shifts cannot cover the table within --max-servers"
            )
        limit = "to be stable and within its own limits"
        if least[i] <= rostered_for(self.min_servers, self.shrinkage)[i]:
            limit = "for --min-servers"
        raise ValueError(
            f"no plan exists: {self.name_of(i)} needs {least[i]:,g} on duty {limit}, and "
            f"{self._capped(i)} leaves too few for it and its neighbours"
        )

    def _uncovered(self, interval: int) -> str:
        why = out_of_reach(self.kinds, self.table, interval)
        unused = (text[0].upper() + text[1:] for text in self.unused())
        return " ".join([f"no shift can cover {self.name_of(interval)}: {why}", *unused])

    def _capped(self, interval: int) -> str:
        columns = self.shifts.cover[[interval]].indices
        kinds = np.unique(self.shifts.kind[columns[columns < len(self.shifts.kind)]])
        return f"the maximum count of {' and '.join(str(self.kinds[k]) for k in kinds[:6])}"

    def _unreachable(self, samples: Samples, counts: np.ndarray, *, is_proven: bool) -> str:
        used = samples.ratios(self.shifts.cover @ counts)
        worst = int(np.nanargmin(samples.targets.margins(used)))
        reach = self.shifts.cover @ (self.shifts.room(counts, None) >= 1)
        i = int(np.where(reach > 0, -1, used[:, worst]).argmax())
        cause = f"{self._capped(i)} keeps {self.name_of(i)} short"
        if np.isfinite(self.shifts.seats).any():
            cause = f"--max-servers or a maximum count keeps {self.name_of(i)} short"
        if not self.shifts.cover[[i]].nnz:
            cause = self._uncovered(i)
        verdict = "meets" if is_proven else "was found within --time-limit that meets"
        return f"no plan {verdict} the targets: {self.labels[worst]} is missed, and {cause}"

    def _budget_too_small(
        self, budget: float, stable: np.ndarray, enough: np.ndarray | None
    ) -> str:
        h, hours = ("h", " hours") if self.budget_is_hours else ("", "")
        least = f"{self.shifts.cost @ stable:,.10g}{hours}"
        message = f"a budget of {budget:,.10g}{h} is too small: it takes {least} to keep every "
        message += "interval stable and within its own limits"
        if enough is None:
            return message
        return f"{message}, and {self.shifts.cost @ enough:,.10g}{hours} would meet the targets too"
