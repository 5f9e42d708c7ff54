"""Epanechnikov densities in one dimension, and the bandwidth of Sheather and Jones (1991).

The densities are equations 2 and 10 of Lall et al. (1996). On an even grid, sums over all pairs of
points become convolutions.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import compiled
from jaxhydro.numerics import as_rows, bisect, masked_mean, safe_divide, safe_sqrt

PER_GAUSSIAN = 2.214  # the half-width that smooths as a Gaussian kernel of deviation 1 does
_NODES = 4096  # of the grid; more would trade time for finer quantiles
_ROUNDING = 1e-6  # of the largest mass: what the convolution leaves where there is none

_BINS = 4096  # bins for the distances between pairs; more would trade time for precision
_REACH = 50.0  # spreads from the median; points further out would only coarsen the grid
_BRACKET = (0.003, 3.0)  # of the largest bandwidth that a density of this spread can call for
_COARSE_POINTS = 48  # 16% apart; the scan brackets the largest solution
_BISECTIONS = 14  # narrows that 16% to 1e-5


def binned(places: Array, weights: Array, nodes: int) -> Array:
    """`[nodes]`: each weight shared between the two nodes around its place, 0 to `nodes - 1`."""
    places = jnp.clip(jnp.where(weights == 0, 0, places), 0, nodes - 1)
    below = jnp.minimum(places.astype(jnp.int32), nodes - 2)
    upper = weights * (places - below)
    shares = below, weights - upper, upper
    return jax.lax.platform_dependent(
        *shares, cpu=partial(_scattered, nodes), default=partial(_compared, nodes)
    )


def _scattered(nodes: int, below: Array, lower: Array, upper: Array) -> Array:
    return jnp.zeros(nodes, lower.dtype).at[below].add(lower).at[below + 1].add(upper)


def _compared(nodes: int, below: Array, lower: Array, upper: Array) -> Array:
    """Sums in a fixed order. A GPU adds up a scatter in any order, so its rounding would vary."""
    offsets = jnp.arange(nodes)[:, None] - below[None]
    return jnp.where(offsets == 0, lower[None], jnp.where(offsets == 1, upper[None], 0)).sum(axis=1)


def convolved(first: Array, second: Array) -> Array:
    """The full convolution of two vectors."""
    size = len(first) + len(second)
    return jnp.fft.irfft(jnp.fft.rfft(first, size) * jnp.fft.rfft(second, size), size)[:-1]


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


@jax.jit
def sheather_jones(points: ArrayLike, valid: ArrayLike | None = None) -> Array:
    """The standard deviation of a Gaussian kernel for `points[n]`, by solving their equation.

    Of several solutions this is the largest. Ties drive it toward zero, so spread rounded values
    over their resolution first. It is zero if all points are the same.

    The equation of Sheather and Jones (1991) is h^5 = 1 / (2 sqrt(pi) n R(g(h))). R(g) estimates
    the integral of the density's squared second derivative, with a pilot bandwidth g.

    Args:
        points: `[n]`, the sample.
        valid: `[n]`, false for rows to leave out.

    Returns:
        The bandwidth h, in the units of `points`.
    """
    rows, valid = as_rows(points, valid)
    values, count = rows[:, 0], valid.sum().astype(rows.dtype)
    low, median, high = jnp.nanquantile(
        jnp.where(valid, values, jnp.nan), jnp.array([0.25, 0.5, 0.75], rows.dtype)
    )
    squares = jnp.where(valid, (values - masked_mean(values, valid)) ** 2, 0)
    deviation = safe_sqrt(safe_divide(squares.sum(), count - 1))
    spread = jnp.where(high > low, jnp.minimum(deviation, (high - low) / 1.349), deviation)
    distances, pairs = _pairs(safe_divide(values - median, spread), valid)

    def roughness(polynomial: list[float], width: Array) -> Array:
        """The integrated square of a derivative, from the Hermite polynomial of twice its order."""
        squared = jnp.minimum((distances / width) ** 2, 200)
        terms = jnp.polyval(jnp.array(polynomial, rows.dtype), squared) * jnp.exp(-squared / 2)
        scale = count * (count - 1) * width ** (2 * len(polynomial) - 1) * math.sqrt(2 * math.pi)
        return (pairs * terms).sum() / scale

    second, third = [1.0, -6.0, 3.0], [-1.0, 15.0, -45.0, 15.0]
    pilots = roughness(second, 1.24 * count ** (-1 / 7)), roughness(third, 1.23 * count ** (-1 / 9))
    factor = 1.357 * (pilots[0] / pilots[1]) ** (1 / 7)

    def too_narrow(width: Array) -> Array:
        curvature = roughness(second, factor * width ** (5 / 7))
        return 2 * math.sqrt(math.pi) * count * curvature * width**5 < 1

    grid = 1.144 * count**-0.2 * jnp.geomspace(*_BRACKET, _COARSE_POINTS, dtype=rows.dtype)
    cell = jnp.where(jax.lax.map(too_narrow, grid[:-1]), jnp.arange(len(grid) - 1), 0).max()
    width = bisect(too_narrow, grid[cell], grid[cell + 1], _BISECTIONS)[0]
    constant = values.min(where=valid, initial=jnp.inf) >= values.max(where=valid, initial=-jnp.inf)
    return jnp.where(constant, 0, width * spread)


def _pairs(values: Array, valid: Array) -> tuple[Array, Array]:
    """Distances, and how many ordered pairs of points lie that far apart."""
    near = valid & (jnp.abs(values) <= _REACH)
    low, high = values.min(where=near, initial=0), values.max(where=near, initial=0)
    spacing = (high - low) / (_BINS - 1)
    counts = binned(safe_divide(values - low, spacing), near.astype(values.dtype), _BINS)
    pairs = convolved(counts, counts[::-1])[_BINS - 1 :]
    steps = jnp.arange(_BINS)
    return steps * spacing, jnp.where(steps == 0, pairs + (valid & ~near).sum(), 2 * pairs)
