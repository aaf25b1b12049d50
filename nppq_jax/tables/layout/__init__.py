"""Stage 2: from a sheet to its rows of data, in columns that each have a role."""
