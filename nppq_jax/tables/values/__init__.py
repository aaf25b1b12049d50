"""Stage 3: from the text of a column to numbers, durations, days and times."""
