"""`nppq plan`"""

from typing import Annotated

from .. import planning, tables
from ._options import Promise, Source, text_option, with_groups
from ._output import Outputs


@with_groups
def plan(
    source: Source,
    promise: Promise,
    outputs: Outputs,
    shifts: Annotated[str, text_option("8h,12h", "The lengths of shift to choose from.")],
    budget: Annotated[
        str | None, text_option("HOURS", "Spend these paid hours as well as possible instead.")
    ] = None,
    floor: Annotated[
        str | None, text_option("SHARE", "The least service level in any one interval.")
    ] = None,
    forecast_error: Annotated[
        str, text_option("SHARE", "How far demand may be off, as a standard deviation.")
    ] = "0%",
    shifts_out: Annotated[str | None, text_option("OUT", "Write the shifts as a table.")] = None,
    time_limit: Annotated[str, text_option("TIME", "How long to search. Default: 30s.")] = "30s",
) -> None:
    """Choose the shifts that meet the targets over the table for the fewest paid hours.

    \b
    Example:
      nppq plan forecast.csv --classes urgent,standard --shifts 4h,8h \\
        --target urgent:90%@10s --target standard:80%@1min --floor 50% -o plan.xlsx
    """
    inputs = source.inputs
    outputs.check(inputs, shifts_out)
    if shifts_out is not None:
        tables.check_output(shifts_out, inputs=inputs)
    answer = planning.plan(
        source.read(),
        **vars(promise),
        shifts=shifts,
        floor=floor,
        budget=budget,
        forecast_error=forecast_error,
        time_limit=time_limit,
    )
    if shifts_out is not None and answer.shifts is not None:
        tables.write_table(answer.shifts, shifts_out, inputs=inputs)
    outputs.deliver(answer, beside_data=shifts_out == "-")
