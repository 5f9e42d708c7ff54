"""Samples on an even grid, where sums over all pairs of points become convolutions."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array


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
