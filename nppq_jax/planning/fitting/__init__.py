"""From what happened to a typical week: `_history`, `_outliers`, `_pooling` and `_estimates`."""
