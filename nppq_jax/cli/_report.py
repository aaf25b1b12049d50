"""`--report`: an answer as a page for a manager."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter

from .. import __version__, plots
from ..plots._page import Chart, render
from . import _words as words
from ._answer import Answer

_MOST_STEPS = 700  # about a pixel each

_MODEL = [
    "Arrivals are random and independent (Poisson), at each interval's stated rate.",
    "Handle times are exponential, with one mean for all classes in an interval.",
    "A free server takes the most urgent class first, in order of arrival. No service is "
    "interrupted, and nobody gives up waiting.",
]
_CARRY_OVER = {
    True: "Unfinished work is carried into the next interval, by an approximation.",
    False: "Each interval is computed as if it lasted for ever: no work carries over.",
}


def page(answer: Answer, source: str) -> str:
    result, demand = answer.result, answer.result.demand
    name = "standard input" if source == "-" else Path(source).name
    return render(
        title=f"{name}: {words.start(demand, 0)} to {words.start(demand, -1)}",
        headline=answer.headline,
        facts=answer.facts,
        warnings=[*demand.warnings, *filter(None, [result.loads.warning])],
        charts=_charts(answer),
        sections=answer.sections,
        assumptions=[
            f"The classes, most urgent first, are {', '.join(demand.classes)}.",
            *answer.assumptions,
            *_MODEL,
            _CARRY_OVER[result.loads.carried],
        ],
        footer=f"Made by nppq-jax {__version__}.",
    )


def _charts(answer: Answer) -> list[Chart]:
    result, demand = answer.result, answer.result.demand
    # A long table is drawn in bands of equal time, each by its busiest or its worst interval.
    per_band = max(int(np.ceil((demand.seconds[-1] / demand.interval + 1) / _MOST_STEPS)), 1)
    width = per_band * demand.interval
    band, first = np.unique((demand.seconds / width + 1e-9) // 1, return_index=True)
    dated = demand.clock[0] >= np.datetime64("1971")
    if per_band == 1:
        starts, first = demand.clock, np.arange(len(demand.clock))
    else:
        starts = demand.clock[0] + (1000 * width * band).astype("timedelta64[ms]")

    def chart(title: str, caption: str, shown: str, plot: Callable[..., object]) -> Chart:
        def draw(axes: Axes) -> None:
            plot(axes, starts, width)
            if not dated:
                long = demand.seconds[-1] >= 86_400
                axes.xaxis.set_major_formatter(DateFormatter("day %d\n%H:%M" if long else "%H:%M"))

        pooled = f" Each step shows the {shown} interval in {words.duration(width)}."
        return Chart(title, caption + pooled * (per_band > 1), draw)

    def levels(title: str, caption: str, values: np.ndarray) -> Chart:
        worst = np.fmin.reduceat(np.where(demand.arrivals > 0, values, np.nan), first)
        if timed := result.timed:
            labels = [f"{demand.classes[k]} in {words.duration(result.within[k])}" for k in timed]
            worst, shares = worst[:, timed], None if answer.shares is None else answer.shares[timed]
        else:  # every class is as likely to be answered at once
            labels, worst, shares = ["all classes, at once"], np.fmin.reduce(worst, axis=1), None
        plot = partial(plots.service_levels, levels=worst, classes=labels, targets=shares)
        return chart(title, caption, "worst", plot)

    loads = result.loads.erlangs
    busiest = [
        i + x.argmax() for i, x in zip(first, np.split(loads.sum(axis=1), first[1:]), strict=True)
    ]
    work = partial(
        plots.demand_and_servers,
        loads=loads[busiest],
        servers=result.servers[busiest],
        classes=demand.classes,
    )
    charts = [
        chart("Demand and servers", "The room above the work keeps waits short.", "busiest", work),
        levels(
            "Service levels",
            "The share of each interval's arrivals that the model expects to be answered in time.",
            np.asarray(result.measures.service_level),
        ),
    ]
    if answer.simulated is not None:
        caption = "The same share, call by call. Intervals with few calls are noisy."
        charts.append(levels("Simulated service levels", caption, answer.simulated))
    return charts
