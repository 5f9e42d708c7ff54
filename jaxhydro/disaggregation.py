"""Disaggregation: a Markov model draws annual totals, and stages split them into sites and seasons.

With `paper=True` each stage is NPD (Tarboton, Sharma and Lall 1998). docs/methods.md says how the
default departs from it.
"""

from jaxhydro.models.disaggregation.fitting import fit
from jaxhydro.models.disaggregation.model import Disaggregation
from jaxhydro.models.disaggregation.sampling import simulate, split

__all__ = ["Disaggregation", "fit", "simulate", "split"]
