"""Statistics of flow sequences, over any leading axes such as realizations.

They take NumPy or JAX arrays and return the same kind, so they also work under `jit` and `vmap`.
They follow the dates of a Series, DataFrame or DataArray, and return plain arrays for it.
The three measures of risk are over a first axis of realizations, and return JAX arrays.
"""

from jaxhydro.metrics.dependence import (
    correlation,
    correlation_matrix,
    hurst,
    lag_correlations,
    past_year_correlations,
    state_correlations,
)
from jaxhydro.metrics.distribution import (
    densities,
    duration_curve,
    moments,
    q95,
    q99,
    relative_errors,
    zero_share,
)
from jaxhydro.metrics.drought import lowest_means, runs, standardised_index
from jaxhydro.metrics.frequency import (
    annual_maxima,
    annual_minima,
    flood_frequency,
    low_flow,
    low_flow_frequency,
)
from jaxhydro.metrics.risk import conditional_value_at_risk, exceedance_probability, quantile

__all__ = [
    "annual_maxima",
    "annual_minima",
    "conditional_value_at_risk",
    "correlation",
    "correlation_matrix",
    "densities",
    "duration_curve",
    "exceedance_probability",
    "flood_frequency",
    "hurst",
    "lag_correlations",
    "low_flow",
    "low_flow_frequency",
    "lowest_means",
    "moments",
    "past_year_correlations",
    "q95",
    "q99",
    "quantile",
    "relative_errors",
    "runs",
    "standardised_index",
    "state_correlations",
    "zero_share",
]
