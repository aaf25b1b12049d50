"""From a result to its table, summary and report. Nothing here decides what is met."""
