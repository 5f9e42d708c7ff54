"""Daily precipitation as alternating wet and dry spells (Lall, Rajagopalan and Tarboton 1996).

A spell's length is decided day by day, by the probability that it ends at its age. A wet spell's
days get their amounts one at a time, or as a total that is split among them.
"""

from jaxhydro.metrics.spells import measures
from jaxhydro.models.spells.fitting import fit
from jaxhydro.models.spells.model import Spells, Structure
from jaxhydro.models.spells.sampling import simulate

__all__ = ["Spells", "Structure", "fit", "measures", "simulate"]
