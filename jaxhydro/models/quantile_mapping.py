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

from jaxhydro.numerics import interpolate, masked_mean, matmul, normal, safe_divide, safe_sqrt

FURTHEST = 6.0  # normal scores; one draw in a billion lies beyond
_SCORES = np.linspace(-FURTHEST, FURTHEST, 241, dtype=np.float32)
_TAIL = 0.25  # the share of a record that sets each tail's slope; less is noisy, more is not tail
_FEWEST_IN_TAIL = 3  # one more than a line needs
# The share of the bandwidth over which the quantile function is smoothed. It rounds the corners at
# recorded flows; twice as much would take a part of the variance away.
_SMOOTHING = 0.25


class Sample(NamedTuple):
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

    def inverse(self, flows: Array, which: Array) -> tuple[Array, Array]:
        """The least and the greatest drawn value that one map takes to each of `flows`."""
        table = jax.lax.cummax(self.flows[which])  # rounding may leave it falling by a hair
        flows = jnp.clip(flows, table[0], table[-1])

        def drawn(side: str) -> Array:
            above = jnp.clip(jnp.searchsorted(table, flows, side), 1, len(table) - 1)
            low, high = table[above - 1], table[above]
            place = above - 1 + jnp.clip(safe_divide(flows - low, high - low), 0, 1)
            return self.first[which] + safe_divide(place, self.density[which])

        return drawn("left"), drawn("right")


def quantile_map(nodes: Array, scores: Array, record: Sample) -> QuantileMap:
    """The map for drawn values that have the normal `scores` at evenly spaced `nodes`.

    What lies above the record's least flow is scaled so that the mean is the record's.
    """
    roots = _quantile_function(record, scores)
    flows = jnp.where(record.signed, roots, roots**2)

    cdf = ndtr(scores)
    weights = jnp.diff((cdf[1:] + cdf[:-1]) / 2, prepend=0, append=1)
    excess = jnp.maximum(flows - record.flows.min(where=record.observed, initial=jnp.inf), 0)
    lacking = (weights * (masked_mean(record.flows, record.observed) - flows)).sum()
    flows += excess * jnp.maximum(safe_divide(lacking, (weights * excess).sum()), -1)
    return QuantileMap(nodes[0], safe_divide(len(nodes) - 1.0, nodes[-1] - nodes[0]), flows)


def _quantile_function(record: Sample, at: Array) -> Array:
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
    curve = jnp.interp(_SCORES, scores, roots) * jnp.exp(decay * under)
    curve += signed * slope(roots, lowest) * under + slope(roots, highest) * over

    kernel = jnp.exp(-(((_SCORES[:, None] - _SCORES[None]) / (_SMOOTHING * bandwidth)) ** 2) / 2)
    # Zeros are smoothed as if they were the least wet flow, or they would draw the wet ones down.
    dry = ~signed & ~perennial
    least = jnp.where(dry, roots.min(where=roots > 0, initial=roots[-1]), roots[0])
    curve = jnp.where(dry, jnp.maximum(curve, least), curve)
    smooth = least + matmul(kernel, curve - least) / kernel.sum(axis=1)
    smooth = jnp.where(signed, smooth, jnp.clip(smooth, curve / 2, 2 * curve))
    place = (at + FURTHEST) * ((len(_SCORES) - 1) / (2 * FURTHEST))
    smooth = interpolate(smooth, 0, place, len(_SCORES))
    # The cap restores the zeros to just their share, and keeps the curve from jumping beside them.
    return jnp.where(dry, jnp.minimum(smooth, 2 * jnp.interp(at, scores, roots)), smooth)
