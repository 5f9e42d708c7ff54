"""Linear disaggregation (Valencia and Schaake 1973) of normal scores: a baseline."""
