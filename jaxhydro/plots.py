"""The plots of a validation and a stress test. Each draws on a Matplotlib axis, and returns it.

Boxes span the quartiles of the realizations, and whiskers and bands 5% to 95%. The record is black.
Where a table has several sites or variables, `site` and `variable` are by default the first.
"""

from jaxhydro.answers.stress.plots import response_surface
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
    "response_surface",
    "site_correlations",
    "traces",
    "variable_correlations",
]
