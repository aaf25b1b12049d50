"""A demand table with a command's options, each parsed and checked."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import _checks as checks
from ...model import Intervals
from ...simulation._variation import VaryingTable
from ...staffing._each_interval import Level
from ...staffing._targets import Target, definition_of, needs, service_time, with_definition
from ...tables import Demand
from .. import _phrasing as phrase
from . import _values as values
from ._targets import read_targets

VARIATIONS = "day_cv", "interval_cv", "handle_time_cv"
SPAN = "interval_cv_span_s"  # the length of interval that `interval_cv` was measured for
SIMULATED_WITHIN = 60.0  # seconds, for a class that has no time of its own
_DAY = 86_400


class Option(NamedTuple):
    """One row of the table of options, which is the fields of `Inputs`."""

    read: Callable[[Any, Demand], Any]
    default: Any
    says: Callable[[Any], str] | None = None  # what a report assumes, if the option is used
    otherwise: str = ""
    # For a parameter of the queue, which has a value for each interval and class, or NaN:
    parameter: tuple[str, Callable[[np.ndarray], np.ndarray]] | None = None
    column: str = ""  # of a result, after the class's name


def _option(*row: Any, **more: Any) -> Any:
    return field(metadata={"option": Option(*row, **more)})


def _share(flag: str) -> Callable[[Any, Demand], float | None]:
    return lambda given, _: None if given is None else values.share(flag, given)


@dataclass(frozen=True)
class Inputs:
    demand: Demand
    targets: tuple[Target, ...]
    labels: list[str]  # each target as it is typed
    used: frozenset[str]  # the options that differ from their defaults

    within: np.ndarray = _option(values.within, None)  # each class's reported time, or NaN
    shrinkage: np.ndarray = _option(
        values.shrinkage,
        0.0,
        lambda x: f"{phrase.extremes(x, phrase.percent)} of paid time is not spent serving.",
    )
    min_servers: np.ndarray = _option(
        values.min_servers,
        0.0,
        lambda x: f"The minimum number of servers is {phrase.extremes(x, phrase.number)}.",
    )
    max_servers: np.ndarray = _option(
        values.max_servers,
        None,
        lambda x: f"There are seats for {phrase.extremes(x[x >= 0], phrase.number)}.",
    )
    full_time: float = _option(
        values.full_time,
        40.0,
        "Full time is {:g} hours a week.".format,
        "Full time is 40 hours a week.",
    )
    max_occupancy: float = _option(
        values.max_occupancy, 1.0, "Servers are busy at most {:.1%} of the time.".format
    )
    floor: float | None = _option(
        _share("--floor"), None, "No interval's service level falls below {:.1%}.".format
    )
    forecast_error: float = _option(
        _share("--forecast-error"),
        0.0,
        "Demand may be off by {:.1%}, as a standard deviation.".format,
    )
    patience: np.ndarray = _option(
        values.patience,
        None,
        lambda _: "Callers abandon after an exponential time.",
        "Nobody abandons.",
        parameter=("abandonment_rates", lambda seconds: np.nan_to_num(1 / seconds)),
        column="patience_s",
    )
    reserve: np.ndarray = _option(
        values.reserve,
        None,
        lambda _: "A class starts service only while more servers than its reserve are free.",
        parameter=("reserve", np.nan_to_num),
        column="reserve",
    )
    separate_handle_times: np.ndarray = _option(
        values.relative_service_rates,
        None,
        lambda _: "Handle times are exponential, and each class has its own mean.",
        "Handle times are exponential, with one mean for all classes in an interval.",
        parameter=("relative_service_rates", lambda x: np.nan_to_num(x, nan=1.0)),
    )
    abandoned_calls: str | None = _option(values.abandoned_calls, None)
    carry_over: bool = _option(
        lambda given, _: bool(given),
        False,
        lambda _: "Unfinished work is carried into the next interval, by an approximation.",
        "Each interval is computed as if it lasted for ever: no work carries over.",
    )
    cyclic: bool = _option(lambda given, _: bool(given), False)
    seed: int = _option(lambda given, _: checks.whole_number("seed", given), 0)

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Inputs":
        """From all of a command's arguments, which must offer each parameter of the queue."""
        values.require_read("demand", given["demand"], Demand)
        demand = values.with_rows_chosen(given["demand"], given["reading"])
        wanted = "targets" in given
        targets, labels = read_targets(given["targets"], demand.classes) if wanted else ((), [])
        defaults = {name: x.default for name, x in OPTIONS.items() if x.parameter is None}
        found = {name: x.read({**defaults, **given}[name], demand) for name, x in OPTIONS.items()}
        stated = {found["abandoned_calls"], *map(definition_of, targets)} - {None}
        if len(stated) > 1:
            ways = " and ".join(sorted(map(str, stated)))
            raise ValueError(f"count abandoned calls in one way, not {ways}")
        found["abandoned_calls"] = next(iter(stated), None)
        targets = tuple(with_definition(target, found["abandoned_calls"]) for target in targets)
        used = frozenset(name for name, x in found.items() if _is_set(x, OPTIONS[name].default))
        if values.is_auto(given["reserve"]):
            if not targets:
                raise ValueError("--reserve auto needs targets: use it with staff or plan")
            used |= {"auto"}
        if (found["min_servers"] > found["max_servers"]).any():
            raise ValueError("--min-servers is above --max-servers")
        for target, label in zip(targets, labels, strict=True):
            k, option = target.priority, needs(target)
            if option and np.isnan(found[option][:, k]).all():
                raise ValueError(f"the target {label} needs --{option} for {demand.classes[k]}")
            if np.isnan(found["within"][k]):
                found["within"][k] = service_time(target)
        return cls(demand, targets, labels, used, **found)

    def for_simulation(self) -> "Inputs":
        return replace(self, within=np.nan_to_num(self.within, nan=SIMULATED_WITHIN))

    def with_reserve(self, reserve: np.ndarray) -> "Inputs":
        each = np.broadcast_to(reserve, self.reserve.shape)
        return replace(self, reserve=each, used=self.used | {"reserve"})

    def options(self) -> Iterator[tuple[Option, Any, bool]]:
        """Each with its value, and whether it is used."""
        return ((each, getattr(self, name), name in self.used) for name, each in OPTIONS.items())

    @property
    def level(self) -> Level:
        return Level(np.nan_to_num(self.within)[None], self.abandoned_calls)

    @property
    def period(self) -> float | None:
        """Whole days repeat as they are. Anything else is part of a day, or of whole weeks."""
        demand = self.demand
        if not self.cyclic:
            return None
        span = demand.seconds[-1] + demand.interval
        on_the_clock = np.ptp(demand.week_seconds) + demand.interval
        if demand.start_kind == "numbers" or on_the_clock % _DAY == 0:
            return float(span)
        return float(span + -on_the_clock % (_DAY if on_the_clock < _DAY else 7 * _DAY))

    @cached_property
    def intervals(self) -> Intervals:
        demand, given = self.demand, ((x.parameter, value) for x, value, _ in self.options())
        return Intervals.checked(
            demand.arrivals,
            demand.handle_time,
            demand.interval,
            demand.seconds,
            self.period or False,
            **{parameter[0]: parameter[1](value) for parameter, value in given if parameter},
        )

    @property
    def uncertain(self) -> Intervals:
        return self.intervals.varied(self.forecast_error)

    @cached_property
    def variation(self) -> dict[str, np.ndarray]:
        """Those of the columns that `fit` adds which the table has, with NaN for an empty cell."""
        demand, columns = self.demand, self.demand.columns(*VARIATIONS, SPAN)
        found = {name: np.fmax.reduce(x, axis=1) for name, x in columns.items()}
        if "interval_cv" in found and SPAN not in found and demand.options.resample is not None:
            found[SPAN] = np.full(len(demand.seconds), demand.reread(resample=None).interval)
        return found

    @cached_property
    def varying(self) -> VaryingTable:
        """What is simulated. For a mean over days, an error in all demand is one in each day's."""
        demand, given = self.demand, self.variation
        day_cv, interval_cv = (np.nan_to_num(given.get(name, 0.0)) for name in VARIATIONS[:2])
        return VaryingTable.checked(
            self.intervals,
            demand.class_handle_times,
            demand.week_seconds // _DAY,
            np.hypot(day_cv, self.forecast_error * np.hypot(1, day_cv)),
            interval_cv,
            given.get("handle_time_cv"),
            np.nan_to_num(given.get(SPAN, 0.0)).max().round(3),
        )


OPTIONS: dict[str, Option] = {x.name: x.metadata["option"] for x in fields(Inputs) if x.metadata}


def _is_set(value: Any, default: Any) -> bool:
    if default is None:
        return value is not None and not np.all(value != value)
    return bool(np.any(value != default))
