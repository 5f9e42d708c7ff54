"""The discrete kernel estimator, for lengths of 1 and more (Lall et al. 1996, section 3.3).

Entry i of every array here is for length i + 1.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import compiled
from jaxhydro.numerics import matmul, safe_divide

WIDEST = 30  # days; it bounds the search, and the padding that the kernels need


@compiled("size")
def kernel(size: int, bandwidth: ArrayLike) -> Array:
    """`[L, j]`: the weight K = a t^2 + b of length j in the estimate at L, for t = (L - j) / h.

    Where |t| <= 1 would reach lengths below 1, a and b follow from sum K = 1 and sum K t = 0 over
    the lengths that remain. Some of those weights are negative.
    """
    h, lengths = jnp.asarray(bandwidth, float), jnp.arange(1.0, size + 1)
    reach = jnp.minimum(lengths - 1, h)  # L - j runs from -h to this
    count = h + reach + 1
    first = (reach * (reach + 1) - h * (h + 1)) / 2
    second = (reach * (reach + 1) * (2 * reach + 1) + h * (h + 1) * (2 * h + 1)) / 6
    third_by_first = (reach * (reach + 1) + h * (h + 1)) / 2
    vanish = jnp.where(first == 0, h**2, third_by_first)  # squared distance where K = 0
    apart = lengths[:, None] - lengths[None]
    weights = (vanish[:, None] - apart**2) / (count * vanish - second)[:, None]
    return jnp.where(jnp.abs(apart) <= h, weights, 0)


def as_masses(estimate: Array) -> Array:
    """An estimate with its negative entries set to zero, scaled to sum to 1 along the last axis."""
    kept = jnp.maximum(estimate, 0)
    return safe_divide(kept, kept.sum(axis=-1, keepdims=True))


@compiled()
def masses(counts: Array, bandwidth: ArrayLike) -> Array:
    """Equation 3: each length's probability, from `counts[length]` with room for the kernels."""
    return as_masses(matmul(kernel(len(counts), bandwidth), counts))


@compiled()
def conditional_masses(counts: Array, given_bandwidth: ArrayLike, bandwidth: ArrayLike) -> Array:
    """Equations 8 and 9: `[given, length]`, from counts of pairs. A row with no pair near is 0."""
    near = matmul(kernel(counts.shape[0], given_bandwidth), counts)
    return as_masses(matmul(near, kernel(counts.shape[1], bandwidth).T))


@compiled()
def lscv_bandwidth(counts: Array) -> Array:
    """The whole number of days, up to `WIDEST`, with the least LSCV score (equation 5).

    One spell is left out at a time. The paper's text leaves out all spells of a length, but that
    gives about 17 days for both samples of its Table 2, where it reports 6 and 2.
    """
    total = counts.sum()
    shares, longest = safe_divide(counts, total), jnp.flip(jnp.cumsum(jnp.flip(counts))) > 0

    def score(bandwidth: Array) -> Array:
        weights = kernel(len(counts), bandwidth)
        estimate, own = matmul(weights, shares), jnp.diagonal(weights)
        held_out = safe_divide(total * estimate - own, jnp.maximum(total - 1, 0))
        return (longest * estimate**2).sum() - 2 * (held_out * shares).sum()

    candidates = jnp.arange(1, WIDEST + 1)
    best = candidates[jax.lax.map(score, candidates).argmin()]
    return jnp.where(total > 1, best, 1)
