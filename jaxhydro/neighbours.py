"""The nearest-neighbour bootstrap (Lall and Sharma 1996): a baseline.

The next flows are those that followed one of the k = sqrt(n) recorded steps most like the last,
the j-th nearest with a probability in proportion to 1 / j. So it makes recorded values only.
"""

from jaxhydro.models.baselines.neighbours import Neighbours, fit, simulate

__all__ = ["Neighbours", "fit", "simulate"]
