"""Statistics of flow sequences, over any leading axes such as realizations.

They take NumPy or JAX arrays and return the same kind, so they also work under `jit` and `vmap`.
"""

from jaxhydro.metrics.dependence import (
    correlation,
    correlation_matrix,
    hurst,
    lag_correlations,
    past_year_correlations,
    state_correlations,
)
from jaxhydro.metrics.distribution import densities, duration_curve, moments, zero_share
from jaxhydro.metrics.drought import lowest_means, runs, standardised_index
from jaxhydro.metrics.errors import relative_errors

__all__ = [
    "correlation",
    "correlation_matrix",
    "densities",
    "duration_curve",
    "hurst",
    "lag_correlations",
    "lowest_means",
    "moments",
    "past_year_correlations",
    "relative_errors",
    "runs",
    "standardised_index",
    "state_correlations",
    "zero_share",
]
