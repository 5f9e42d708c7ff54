"""The plots of a validation. Each draws on a Matplotlib axis, or the current one, and returns it.

Boxes span the quartiles of the realizations, and whiskers and bands 5% to 95%. The record is black.
Where a table has several sites or variables, `site` and `variable` are by default the first.
"""

from jaxhydro.answers.validation.plots import (
    boxes,
    curve,
    density,
    legend,
    ranks,
    site_correlations,
    traces,
    variable_correlations,
)

__all__ = [
    "boxes",
    "curve",
    "density",
    "legend",
    "ranks",
    "site_correlations",
    "traces",
    "variable_correlations",
]
