"""Gaussian kernel densities with bandwidth matrix H = lambda^2 S, and draws from them.

Everything here takes and returns arrays, and works under `jit` and `vmap`. A `valid` mask
leaves rows out without changing shapes, so seasons with different gaps batch together.
"""

from jaxhydro.kde.bandwidth import log_density, lscv_bandwidth, lscv_score, reference_bandwidth
from jaxhydro.kde.conditional import Conditional, draw, fit_conditional
from jaxhydro.kde.univariate import sheather_jones

__all__ = [
    "Conditional",
    "draw",
    "fit_conditional",
    "log_density",
    "lscv_bandwidth",
    "lscv_score",
    "reference_bandwidth",
    "sheather_jones",
]
