"""What the servers that you have will give."""

import numpy as np

from .._checks import Numbers
from ..tables import Demand
from ..tables.formats._source import Readable
from . import _arguments as arguments
from . import _phrasing as phrase
from . import _summary
from ._answer import Answer, Findings
from ._arguments import Share, TimeByClass
from ._rota import staffing
from ._staffed_table import StaffedTable
from ._workload import Workload


def evaluate(
    demand: Demand,
    *,
    servers: str | Numbers | None = None,
    within: TimeByClass = None,
    carry_over: bool = False,
    patience: TimeByClass = None,
    cyclic: bool = False,
    rota: "Readable | None" = None,
    shrinkage: Share | Numbers = 0.0,
) -> Answer:
    """Waits and queue lengths in each interval, as `nppq evaluate` reports them.

    Args:
        demand: What `tables.read_demand` returns.
        servers: One number, one for each interval, or a column's name. By default, the table's.
        within: The time of the reported service level: one for all classes, as in `"20s"`, or
            one for each, as in `["urgent:10s"]` or `{"urgent": 10}`.
        carry_over: Let unfinished work load the next interval.
        patience: The mean time after which callers give up, given as `within` is, or as a column's
            name. By default, the columns such as `urgent_patience_s`.
        cyclic: The table is a day or a week that repeats, so shifts and work wrap around.
        rota: In place of `servers`, a file or frame of shifts, such as a plan's `shifts`.
        shrinkage: The share of those people's time that is not spent serving, as for `staff`.

    Returns:
        The result table and its summary.

    Raises:
        ValueError: If an argument is out of range, or nothing gives the servers.

    Examples:
        >>> planning.evaluate(demand, servers=18, within="20s").headline
        'With 18 server hours, 14.2% of arrivals have to wait.'
    """
    workload = Workload.checked(demand, carry_over, patience, cyclic)
    times = arguments.within(within, demand.classes)
    serving, rostered, shifts = staffing(workload, servers, rota, shrinkage)
    staffed = StaffedTable(workload, serving, times, rostered)
    sections = _summary.by_class(staffed), _summary.worst_intervals(staffed)
    facts = [f"The rota has {phrase.number(shifts.hours)} paid hours."] if shifts else []
    return Answer(staffed, Findings(_verdict(staffed), sections, facts, rota=shifts))


def _verdict(staffed: StaffedTable) -> str:
    hours = phrase.hours(staffed.demand, staffed.servers)
    if overloaded := int(staffed.overloaded.sum()):
        return f"{hours} server hours leave {phrase.count(overloaded, 'interval')} overloaded."
    waiting = _summary.weighted_mean(staffed.measures.prob_wait, staffed.demand.arrivals.sum(1))
    return f"With {hours} server hours, {np.nan_to_num(waiting):.1%} of arrivals have to wait."
