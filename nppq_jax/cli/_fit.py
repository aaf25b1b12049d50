"""`nppq fit`"""

from .. import planning
from ._options import Source, with_groups
from ._output import Output, Outputs


@with_groups
def fit(source: Source, output: Output = None) -> None:
    """Learn a typical week, and how much it varies, from a log or a history of counts.

    --interval is the length of the week's intervals: by default an hour, or the counts' own.

    \b
    Example:
      nppq fit calls.csv --classes urgent,standard --interval 1h -o week.csv
    """
    outputs = Outputs(output)
    outputs.check(source.inputs())
    outputs.deliver(
        planning.fit(source.read_history(), interval=source.resample or source.interval)
    )
