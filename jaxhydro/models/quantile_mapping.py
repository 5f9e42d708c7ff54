"""Quantile mapping: from the distribution that a model draws to that of its record.

Kernels keep dependence well and tails badly. They reach down to zero, where a river has a base
flow, and small errors in each step add up to a wrong mean. So a drawn value keeps only its rank.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxhydro.kde.quantiles import subdivided
from jaxhydro.numerics import (
    at_least,
    interpolate,
    interpolated,
    masked_mean,
    matmul,
    normal,
    safe_divide,
    safe_sqrt,
)

FURTHEST = 6.0  # normal scores; one draw in a billion lies beyond
_SCORES = np.linspace(-FURTHEST, FURTHEST, 241, dtype=np.float32)
_TAIL = 0.25  # the share of a record that sets each tail's slope; less is noisy, more is not tail
_FEWEST_IN_TAIL = 3  # one more than a line needs
# The share of the bandwidth over which the quantile function is smoothed. It rounds the corners at
# recorded flows; twice as much would take a part of the variance away.
_SMOOTHING = 0.25
# A spline's knots, as normal scores. They are closest among a record's few lowest and highest
# flows, where its quantile function bends most. On a river that runs dry, they are scores among the
# wet flows, and the lowest keep a distance so that no two fall together.
_UPPER = [0.15, 0.5, 0.85, 1.15, 1.4, 1.65, 1.9, 2.15, 2.4, 2.9, 3.6, FURTHEST]
_KNOTS = [-FURTHEST, -4.2, -3.5, -2.9, -2.4, -2.15, -1.9, -1.65, -1.4, -1.15, -0.85, -0.55, -0.2]
_KNOTS_IF_DRY = [-np.inf, -2.6, -2.1, -1.7, -1.4, -1.2, -1, -0.8, -0.65, -0.5, -0.35, -0.2, -0.05]


def _least_squares(knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices from values at knots to those on a finer grid, and back with both ends held."""
    between = subdivided(len(knots))
    scores = between @ knots
    weights = np.exp(-(scores**2) / 4) * np.sqrt(np.gradient(scores))
    inner = np.linalg.pinv(between[:, 1:-1] * weights[:, None]) * weights
    ends = np.eye(len(scores))[[0, -1]]
    inner -= inner @ between[:, [0, -1]] @ ends
    return between, np.vstack([ends[0], inner, ends[1]]).astype(np.float32)


_BETWEEN, _FIT = _least_squares(np.array(_KNOTS + _UPPER))


class SeasonRecord(NamedTuple):
    """The record of one season at one site."""

    flows: Array  # [year]
    observed: Array  # [year]
    signed: Array
    bandwidth: Array


class QuantileMap(NamedTuple):
    """Piecewise linear functions on even grids, one for each entry of the leading axis."""

    first: Array  # the drawn value at the first node
    density: Array  # nodes to a unit of drawn values
    flows: Array  # [..., node]

    def __call__(self, drawn: Array, which: Array) -> Array:
        """The flows for `drawn` values, each by the map with the number in `which`."""
        place, nodes = (drawn - self.first[which]) * self.density[which], self.flows.shape[-1]
        return interpolate(self.flows.ravel(), which * nodes, place, nodes)


class Quantiles(NamedTuple):
    """The distribution of drawn values."""

    scores: Array  # rising normal scores
    values: Array


class SplineMap(NamedTuple):
    """From a drawn value to the square root of a flow, or to the flow at a signed site.

    It is linear between knots, level below the first, and goes on beyond the last. Leaves are
    `[knot]`, and may end with an axis of sites.
    """

    knots: Array
    roots: Array
    bends: Array  # the change of slope at each knot but the last

    def __call__(self, drawn: Array) -> Array:
        """Written out, since a look-up vectorizes neither on a CPU nor well on an accelerator."""
        hinges = zip(jnp.unstack(self.knots), jnp.unstack(self.bends), strict=False)
        return sum((bend * at_least(drawn - knot, 0) for knot, bend in hinges), self.roots[0])

    def times(self, factors: Array) -> "SplineMap":
        factors = jnp.broadcast_to(factors, self.roots[..., :1, :].shape)
        return SplineMap(self.knots, self.roots * factors, self.bends * factors)

    def inverse(self, roots: Array) -> tuple[Array, Array]:
        """The least and the greatest drawn value between the knots that give each of `roots`."""
        rising = jax.lax.cummax(self.roots)  # rounding may leave it falling by a hair
        most = -interpolated(-roots, -rising[::-1], -self.knots[::-1])
        return interpolated(roots, rising, self.knots), most


def spline_map(drawn: Quantiles, record: SeasonRecord) -> SplineMap:
    """The map from drawn values to the record. Where that has zeros, they end at the first knot."""
    dry = masked_mean(1.0 * (record.flows == 0), record.observed) * ~record.signed
    wet = jnp.clip(dry + (1 - dry) * ndtr(np.array(_KNOTS_IF_DRY + _UPPER, "f4")), 1e-6, 1 - 1e-6)
    scores = jnp.where(dry > 0, normal(wet).at[-1].set(FURTHEST), np.array(_KNOTS + _UPPER, "f4"))
    scores = matmul(_BETWEEN, scores.astype(record.flows.dtype))
    both = jnp.stack([interpolated(scores, *drawn), _quantile_function(record, scores)], axis=1)
    both = both.at[0, 1].multiply(dry == 0)
    knots, roots = (both[:1] + jax.lax.cummax(matmul(_FIT, both - both[:1]))).T
    levels = interpolated(jnp.asarray(_SCORES), *drawn)

    def correct(_: int, roots: Array) -> Array:
        everywhere = _squared(interpolated(levels, knots, roots), record)
        flows = _with_mean(_squared(roots, record), everywhere, jnp.asarray(_SCORES), record)
        return jnp.where(record.signed, flows, safe_sqrt(flows))

    # The mean is only nearly linear in the flows at the knots, so once is not quite enough.
    roots = jax.lax.fori_loop(0, 2, correct, roots)
    slopes = safe_divide(jnp.diff(roots), jnp.diff(knots))
    return SplineMap(knots, roots, jnp.diff(slopes, prepend=0))


def quantile_map(nodes: Array, scores: Array, record: SeasonRecord) -> QuantileMap:
    """The map for drawn values that have the normal `scores` at evenly spaced `nodes`."""
    flows = _squared(_quantile_function(record, scores), record)
    density = safe_divide(len(nodes) - 1.0, nodes[-1] - nodes[0])
    return QuantileMap(nodes[0], density, _with_mean(flows, flows, scores, record))


def _squared(roots: Array, record: SeasonRecord) -> Array:
    return jnp.where(record.signed, roots, roots**2)


def _with_mean(flows: Array, quantiles: Array, scores: Array, record: SeasonRecord) -> Array:
    """Scale what lies above the record's least flow, so that the `quantiles` have its mean."""
    cdf, least = ndtr(scores), record.flows.min(where=record.observed, initial=jnp.inf)
    weights = jnp.diff((cdf[1:] + cdf[:-1]) / 2, prepend=0, append=1)
    lacking = (weights * (masked_mean(record.flows, record.observed) - quantiles)).sum()
    factor = safe_divide(lacking, (weights * jnp.maximum(quantiles - least, 0)).sum())
    return flows + jnp.maximum(flows - least, 0) * jnp.maximum(factor, -1)


def _quantile_function(record: SeasonRecord, at: Array) -> Array:
    """The square root of the flow `at` each normal score, or the flow itself if it is signed.

    It passes through the record at its plotting positions. Beyond it, the lower tail is lognormal
    and the upper is normal in square roots, which cannot blow up on a flashy river.
    """
    flows, observed, signed, bandwidth = record
    count, ranks = observed.sum(), jnp.arange(1, len(flows) + 1)
    ordered = jnp.sort(jnp.where(observed, flows, flows.max(where=observed, initial=-jnp.inf)))
    roots, real = jnp.where(signed, ordered, safe_sqrt(ordered)), ranks <= count
    # Gringorten's plotting positions, but zeros reach up to just their share.
    positions = jnp.where((ordered == 0) & ~signed, ranks / count, (ranks - 0.44) / (count + 0.12))
    scores = normal(jnp.minimum(positions, 1 - 1e-6).astype(flows.dtype))
    scores = jnp.where(real, scores, 2 * FURTHEST + ranks)

    def slope(values: Array, used: Array) -> Array:
        across, up = (each - masked_mean(each, used) for each in (scores, values))
        return safe_divide(masked_mean(across * up, used), masked_mean(across**2, used))

    size = jnp.maximum(_TAIL * count, _FEWEST_IN_TAIL)
    lowest, highest = real & (ranks <= size), real & (ranks > count - size)
    under, over = jnp.minimum(_SCORES - scores[0], 0), jnp.maximum(_SCORES - scores[count - 1], 0)
    perennial = ~signed & (roots[0] > 0)
    decay = slope(jnp.log(jnp.where(perennial, roots, 1)), lowest)
    curve = interpolated(jnp.asarray(_SCORES), scores, roots) * jnp.exp(decay * under)
    curve += signed * slope(roots, lowest) * under + slope(roots, highest) * over

    kernel = jnp.exp(-(((_SCORES[:, None] - _SCORES[None]) / (_SMOOTHING * bandwidth)) ** 2) / 2)
    # Zeros are smoothed as if they were the least wet flow, or they would draw the wet ones down.
    dry = ~signed & ~perennial
    least = jnp.where(dry, roots.min(where=roots > 0, initial=roots[-1]), roots[0])
    curve = jnp.where(dry, jnp.maximum(curve, least), curve)
    smooth = least + matmul(kernel, curve - least) / kernel.sum(axis=1)
    smooth = jnp.where(signed, smooth, jnp.clip(smooth, curve / 2, 2 * curve))
    smooth = interpolated(at, jnp.asarray(_SCORES), smooth)
    # The cap restores the zeros to just their share, and keeps the curve from jumping beside them.
    return jnp.where(dry, jnp.minimum(smooth, 2 * interpolated(at, scores, roots)), smooth)
