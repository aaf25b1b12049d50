"""An answer as a page for a manager."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter

from ... import __version__, plots
from ...plots._page import Chart, render
from ...plots._timeline import amounts, heat_map, stacked
from ...staffing._targets import cap, service_time, stated
from .. import _phrasing as phrase
from ..inputs._inputs import Inputs
from ..inputs._rota import Rota
from ..results._findings import Findings
from ._overview import MOST_DAYS, day_labels, level_label
from ._summary import assumptions
from ._text import Summary

_MOST_STEPS = 700  # about a pixel each


def page(findings: Findings, summary: Summary, slopes: np.ndarray) -> str:
    """`slopes` are those of the service levels in the servers."""
    demand = findings.staffed.demand
    name, warnings = Path(demand.source_name).name, summary.warnings
    for path in findings.paths:  # a page is passed on, so it does not show the author's folders
        warnings = [x.replace(path, Path(path).name) for x in warnings]
    return render(
        title=f"{name}: {phrase.start(demand, 0)} to {phrase.start(demand, -1)}",
        **summary._replace(warnings=warnings)._asdict(),
        charts=_charts(findings, slopes),
        assumptions=list(assumptions(findings)),
        footer=f"Made by nppq-jax {__version__}.",
    )


def _shares(inputs: Inputs) -> np.ndarray:
    """Each class's target for its reported service level, or NaN."""
    shares = np.full(len(inputs.within), np.nan)
    for target in inputs.targets:
        if service_time(target) == inputs.within[target.priority]:
            shares[target.priority] = stated(target, cap(target))
    return shares


def _charts(findings: Findings, slopes: np.ndarray) -> list[Chart]:
    staffed, demand = findings.staffed, findings.staffed.demand
    # A long table is drawn in bands of equal time, each by its busiest or its worst interval.
    per_band = max(int(np.ceil((demand.seconds[-1] / demand.interval + 1) / _MOST_STEPS)), 1)
    width = per_band * demand.interval
    band, first = np.unique((demand.seconds / width + 1e-9) // 1, return_index=True)
    dated = demand.clock[0] >= np.datetime64("1971")
    if per_band == 1:
        starts, first = demand.clock, np.arange(len(demand.clock))
    else:
        starts = demand.clock[0] + (1000 * width * band).astype("timedelta64[ms]")

    labels = [level_label(staffed, k) for k in range(len(demand.classes))]
    shares = _shares(staffed.inputs)

    def chart(title: str, caption: str, shown: str, *panels: Callable[..., object]) -> Chart:
        def draw(plot: Callable[..., object], axes: Axes) -> None:
            plot(axes, starts, width)
            if not dated:
                day = "%a\n" if demand.start_kind == "weekdays" else "day %d\n"
                label = f"{day}%H:%M" if demand.seconds[-1] >= 86_400 else "%H:%M"
                axes.xaxis.set_major_formatter(DateFormatter(label))

        if per_band > 1:
            caption += f" Each step shows the {shown} interval in {phrase.duration(width)}."
        return Chart(title, caption, [partial(draw, plot) for plot in panels])

    def maps(values: np.ndarray) -> Iterator[partial]:
        """Days by hours, for each class."""
        place, shape = staffed.day * 24 + staffed.hour, (staffed.day.max() + 1, 24)
        for k in staffed.timed:
            weights = staffed.counted[:, k]
            each = (np.where(weights > 0, weights * x, 0) for x in (values[:, k], 1))
            with np.errstate(invalid="ignore"):
                grid = np.divide(*(np.bincount(place, x, shape[0] * 24) for x in each))
            yield partial(heat_map, grid.reshape(shape), day_labels(staffed), labels[k], shares[k])

    def levels(title: str, caption: str, values: np.ndarray) -> Chart:
        if staffed.timed and 0 < staffed.day.max() < MOST_DAYS:
            caption += " Red is below the target, and blank has no arrivals."
            return Chart(title, caption, list(maps(values)))
        worst = np.fmin.reduceat(np.where(demand.arrivals > 0, values, np.nan), first)
        shown = staffed.timed or list(range(len(labels)))
        worst, names, targets = worst[:, shown], [labels[k] for k in shown], shares[shown]
        if not staffed.timed and "reserve" not in staffed.inputs.used:  # the classes are alike
            worst, names = np.fmin.reduce(worst, axis=1), ["all classes, at once"]
            targets = targets[:1]
        plot = partial(plots.service_levels, levels=worst, classes=names, targets=targets)
        return chart(title, caption, "worst", plot)

    loads, classes = staffed.queues.loads, demand.classes
    busiest = first + [x.argmax() for x in np.split(loads.sum(axis=1), first[1:])]
    loads, servers = loads[busiest], staffed.servers[busiest]
    work = partial(plots.demand_and_servers, loads=loads, servers=servers, classes=classes)
    title, panels = "Demand and servers", [work]
    caption = "The room above the work keeps waits short."
    if (rota := findings.rota) is not None and len(rota.count):
        title, panels = "Demand, servers and shifts", [work, _on_duty(rota, busiest)]
        caption += " Below are those on duty, without those who are on a break."
    charts = [chart(title, caption, "busiest", *panels)]
    if findings.runs is not None:
        caption = "The share answered in time, call by call. Intervals with few calls are noisy."
        simulated = staffed.simulated_level(findings.runs).mean
        charts.append(levels("Simulated service levels", caption, simulated))
    title = "Service levels" + " by the exact model" * (findings.runs is not None)
    caption = "The share of each interval's arrivals that the model expects to be answered in time."
    charts.append(levels(title, caption, staffed.measures.service_level))
    is_served = ~staffed.measures.overloaded & (staffed.servers > 0)[:, None]
    gains = np.fmax.reduceat(np.where(is_served, slopes, np.nan) * demand.arrivals, first)
    plot = partial(amounts, values=gains, labels=labels, unit="more calls answered in time")
    caption = (
        "The model's derivative in the servers: add people at the peaks. It is blank where a class "
        "is overloaded, or nobody serves."
    )
    return [*charts, chart("What one more server would buy", caption, "highest", plot)]


def _on_duty(rota: Rota, rows: np.ndarray) -> partial:
    kinds = np.array([x or phrase.duration(n) for x, n in zip(rota.name, rota.length, strict=True)])
    names = list(dict.fromkeys(kinds))
    kinds = np.where(np.isin(kinds, names[:9]) | (len(names) == 10), kinds, "others")
    names = list(dict.fromkeys(kinds))
    each = [replace(rota, count=rota.count * (kinds == name)).rostered[rows] for name in names]
    return partial(stacked, values=np.transpose(each), labels=names, unit="people on duty")
