"""Private: the cheapest shifts that meet targets over a whole table."""
