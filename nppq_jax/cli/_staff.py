"""`nppq staff`"""

from .. import planning
from . import _console
from ._options import Conditions, Goals, Refine, Seed, Source, with_groups
from ._output import Outputs


@with_groups
def staff(
    source: Source,
    goals: Goals,
    conditions: Conditions,
    outputs: Outputs,
    refine: Refine = False,
    seed: Seed = 0,
) -> None:
    """Find the fewest servers that meet the targets in each interval.

    \b
    Example:
      nppq staff forecast.csv --classes urgent,standard \\
        --target urgent:90%@10s --target standard:80%@1min --shrinkage 30% -o staffed.xlsx
    """
    outputs.check(source.inputs())
    answer = planning.staff(
        source.read(),
        **vars(goals),
        **vars(conditions),
        refine=refine,
        seed=seed,
        progress=_console.note,
    )
    outputs.deliver(answer)
