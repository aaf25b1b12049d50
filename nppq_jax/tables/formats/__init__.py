"""Stage 1: from bytes, or a data frame, to sheets of cells."""
