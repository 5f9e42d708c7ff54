"""Epanechnikov kernel densities in one dimension (Lall et al. 1996, equations 2 and 10)."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import compiled
from jaxhydro.kde.binning import binned, convolved
from jaxhydro.numerics import safe_divide

PER_GAUSSIAN = 2.214  # the half-width that smooths as a Gaussian kernel of deviation 1 does
_NODES = 4096  # of the grid; more would trade time for finer quantiles
_ROUNDING = 1e-6  # of the largest mass: what the convolution leaves where there is none


@compiled()
def upper_quantiles(points: Array, weights: Array, bandwidth: ArrayLike, levels: Array) -> Array:
    """The values that a draw exceeds with the probabilities `levels`.

    Weights may be negative, as those of a boundary kernel are; the density is then cut off at zero.

    Args:
        points: `[n]`.
        weights: `[n]`, zero for points to leave out.
        bandwidth: The kernels' half-width.
    """
    used = weights != 0
    top = points.max(where=used, initial=-jnp.inf) + bandwidth
    spacing = (top - points.min(where=used, initial=jnp.inf) + bandwidth) / (_NODES - 1)
    edges = (jnp.arange(-_NODES // 2, _NODES // 2 + 1) - 0.5).astype(points.dtype)
    t = jnp.clip(edges / jnp.maximum(safe_divide(bandwidth, spacing), 0.5), -1, 1)
    kernel = jnp.diff(t * (3 - t**2) / 4)
    # Counted down from the top, the small probabilities of large values survive rounding.
    counts = binned(safe_divide(top - points, spacing), weights, _NODES)
    mass = convolved(counts, kernel)[_NODES // 2 : _NODES // 2 + _NODES]
    mass = jnp.where(mass > _ROUNDING * mass.max(), mass, 0)
    above = jnp.cumsum(mass) / mass.sum()
    levels = jnp.clip(levels, 1e-12, above[-1])
    node = jnp.minimum(jnp.searchsorted(above, levels), _NODES - 1)
    within = jnp.clip(safe_divide((above[node] - levels) * mass.sum(), mass[node]), 0, 1)
    return top - spacing * jnp.clip(node + 0.5 - within, 0, _NODES - 1)
