"""Linear disaggregation (Valencia and Schaake 1973) of normal scores: a baseline.

Annual totals come from the `parametric` model. The normal scores of the parts are regressed on
those of their totals, and the parts are then changed in proportion, so that they add up again.
"""

from jaxhydro.models.baselines.linear import Linear, fit, simulate, split

__all__ = ["Linear", "fit", "simulate", "split"]
