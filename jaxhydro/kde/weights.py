"""The exact sampler of a component index, whose cost grows with the number of kernels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.derivatives import refusing
from jaxhydro.numerics import uniform

_CHUNK = 32


def rank_weights(most: int, neighbours: Array) -> Array:
    """`[most]`: 1 / k for the k-th nearest of so many `neighbours` (Lall and Sharma 1996)."""
    ranks = jnp.arange(1, most + 1)
    return (ranks <= neighbours) / ranks


class Kernels(NamedTuple):
    """Where the kernels stand among the conditioning variables, in bandwidths."""

    positions: Array  # [n, c]
    valid: Array  # [n]


def log_weights(kernels: Kernels, place: Array) -> Array:
    """Log weights `[n]` at `place[c]`, up to a constant (Sharma et al. 1997, equation 21a).

    The constant is |place|^2 / 2, which far from the record would swamp their differences.
    """
    terms = (axis * (at - axis / 2) for axis, at in zip(kernels.positions.T, place, strict=True))
    nearness = sum(terms, jnp.zeros(len(kernels.valid), place.dtype))
    return jnp.where(kernels.valid, nearness, -jnp.inf)


def weights(kernels: Kernels, place: Array) -> Array:
    return jax.nn.softmax(log_weights(kernels, place))


def lay_grid(kernels: Kernels, cells: int, margin: float, widest: float) -> tuple[Array, Array]:
    """The lower corner `[c]` and spacing `[c]` of a grid that reaches `margin` past the kernels.

    If its cells would be wider than `widest`, it leaves out the outliers and covers the mean.
    """
    valid = kernels.valid[:, None]
    low = kernels.positions.min(axis=0, where=valid, initial=0) - margin
    high = kernels.positions.max(axis=0, where=valid, initial=0) + margin
    span = jnp.minimum(high - low, cells * widest)
    return jnp.maximum(low, jnp.minimum(-span / 2, high - span)), span / cells


def exact_index(kernels: Kernels, place: Array, bits: Array) -> Array:
    """The row of a kernel, sampled by its weight at `place[c]` with 32 random bits.

    Running sums are slow, so a chunk of rows is chosen first, and then a row within it.
    """
    logs = log_weights(*undifferentiated((kernels, place)))
    masses = jnp.exp(logs - logs.max())
    chunks = jnp.pad(masses, (0, -len(masses) % _CHUNK)).reshape(-1, _CHUNK)
    totals = chunks.sum(axis=1)
    chunk, left = _reach(totals, uniform(bits) * totals.sum())
    return chunk * _CHUNK + _reach(chunks[chunk], left)[0]


def _reach(masses: Array, target: Array) -> tuple[Array, Array]:
    """The entry in which the running sum passes `target`, and how far into it that is."""
    before = jnp.cumsum(masses) - masses
    # Rounding must not let an entry with no weight be chosen.
    begun = (before <= jnp.maximum(target, 0)) & (masses > 0)
    entry = jnp.where(begun, jnp.arange(len(masses), dtype=jnp.int32), -1).max()
    entry = jnp.where(entry < 0, masses.argmax().astype(jnp.int32), entry)
    return entry, target - before[entry]


undifferentiated = refusing(
    "This draw cannot be differentiated through its choice of a kernel: the result would miss the "
    "effect of the weights, and be wrong. For npd and spell use jaxhydro.expectation, and for "
    "several sites pass direct=True. A scenario of flows can be differentiated under any model."
)
