"""Stage 5: from rows to a `Demand` by interval, or to the `Calls` of a log."""
