"""The default Markov model at several sites at once.

Each site keeps kernels of its own, whose index also takes in the state of the whole basin. The
sites' draws move together as the record's residuals did, through one row that all of them share.
"""

from jaxhydro.models.joint.fitting import Joint, fit
from jaxhydro.models.joint.sampling import simulate

__all__ = ["Joint", "fit", "simulate"]
