"""`nppq plan`"""

from typing import Annotated

from .. import planning, tables
from . import _console
from ._options import Conditions, Goals, Refine, Rota, Seed, Source, text_option, with_groups
from ._output import Outputs


@with_groups
def plan(
    source: Source,
    goals: Goals,
    conditions: Conditions,
    outputs: Outputs,
    shifts: Annotated[
        str | None, text_option("8h,12h", "The lengths of shift to choose from.")
    ] = None,
    starts: Annotated[str | None, text_option("06:00,14:00", "When shifts may start.")] = None,
    shift_table: Annotated[
        str | None, text_option("FILE", "In place of --shifts: kinds with costs, days and breaks.")
    ] = None,
    rota: Rota = None,
    budget: Annotated[
        str | None, text_option("HOURS|MONEY", "Spend this as well as possible instead.")
    ] = None,
    floor: Annotated[
        str | None, text_option("SHARE", "The least service level in any one interval.")
    ] = None,
    forecast_error: Annotated[
        str, text_option("SHARE", "How far demand may be off, as a standard deviation.")
    ] = "0%",
    shifts_out: Annotated[str | None, text_option("OUT", "Write the shifts as a table.")] = None,
    time_limit: Annotated[str, text_option("TIME", "How long to search. Default: 30s.")] = "30s",
    refine: Refine = False,
    seed: Seed = 0,
) -> None:
    """Choose the cheapest shifts that meet the targets over the table.

    \b
    Example:
      nppq plan forecast.csv --classes urgent,standard --shifts 4h,8h \\
        --target urgent:90%@10s --target standard:80%@1min --floor 50% -o plan.xlsx
    """
    inputs = source.inputs(shift_table, rota)
    outputs.check(inputs, shifts_out)
    if shifts_out is not None:
        tables.check_output(shifts_out, inputs=inputs)
    answer = planning.plan(
        source.read(),
        **vars(goals),
        **vars(conditions),
        shifts=shifts,
        starts=starts,
        shift_table=shift_table,
        rota=rota,
        floor=floor,
        budget=budget,
        forecast_error=forecast_error,
        time_limit=time_limit,
        refine=refine,
        seed=seed,
        progress=_console.note,
    )
    if shifts_out is not None and answer.shifts is not None:
        tables.write_table(answer.shifts, shifts_out, inputs=inputs)
    outputs.deliver(answer, beside_data=shifts_out == "-")
