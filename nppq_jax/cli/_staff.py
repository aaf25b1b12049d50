"""`nppq staff`"""

import numpy as np

from ..staffing._intervals import rostered_for, staff_intervals
from . import _words as words
from ._answer import Answer
from ._loads import loads_of
from ._options import Source, with_groups
from ._output import Outputs
from ._results import Result
from ._targets import Promise


@with_groups
def staff(source: Source, promise: Promise, outputs: Outputs) -> None:
    """Find the fewest servers that meet the targets in each interval.

    \b
    Example:
      nppq staff forecast.csv --classes urgent,standard \\
        --target urgent:90%@10s --target standard:80%@1min --shrinkage 30% -o staffed.xlsx
    """
    inputs, classes = [source.file], source.class_names
    outputs.check(inputs)
    targets, times = promise.targets(classes), promise.times(classes)
    shrinkage, occupancy = promise.limits()
    demand = source.read()
    loads = loads_of(demand, promise.carry_over)
    servers, binding = staff_intervals(
        loads.erlangs, demand.handle_time, demand.arrivals, targets, occupancy
    )
    rostered = rostered_for(servers, shrinkage)
    result = Result(demand, loads, servers, times, rostered)

    causes = [*promise.target, "occupancy" if occupancy < 1 else "stability", "none"]
    counts = np.bincount(binding % len(causes), minlength=len(causes))
    binds = [[cause, f"{n:,}"] for cause, n in zip(causes[:-1], counts, strict=False) if n]
    serving, paid = (words.number(words.hours(demand, x)) for x in (servers, rostered))
    headline = f"{serving} server hours meet the targets in every interval"
    headline += f": {paid} rostered hours after shrinkage." if shrinkage else "."
    most, when = words.count(int(servers.max()), "server"), words.start(demand, servers.argmax())
    answer = Answer(
        result,
        headline,
        [result.overview(), f"The peak is {most}, at {when}."],
        [
            result.by_class(),
            ("What sets the number", ["Limit", "Intervals"], binds),
            result.worst_intervals(),
        ],
        {"binding": np.array(causes, object)[binding]},
        promise.assumptions(classes, "in every interval"),
        promise.shares(classes),
    )
    outputs.deliver(answer, inputs)
