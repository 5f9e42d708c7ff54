"""Nonparametric Markov models: each flow is drawn given recent flows and sums of past flows.

With `paper=True` these are NPp (Sharma, Tarboton and Lall 1997) and, with windows, its long-term
extension. docs/methods.md says how the default departs from them.
"""

from jaxhydro.models.markov.fitting import fit, prediction_errors
from jaxhydro.models.markov.model import Markov, Structure
from jaxhydro.models.markov.moments import moments
from jaxhydro.models.markov.sampling import simulate

__all__ = ["Markov", "Structure", "fit", "moments", "prediction_errors", "simulate"]
