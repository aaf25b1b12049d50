"""How people write names, dates, times and durations. Every stage reads text by these rules."""
