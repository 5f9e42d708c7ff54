"""From a record as it came to one that can be fitted: quality control, infilling, selection."""
