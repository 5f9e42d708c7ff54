"""Samples on an even grid, where sums over all pairs of points become convolutions."""

import jax.numpy as jnp
from jax import Array


def binned(places: Array, weights: Array, nodes: int) -> Array:
    """`[nodes]`: each weight shared between the two nodes around its place, 0 to `nodes - 1`."""
    places = jnp.clip(jnp.where(weights == 0, 0, places), 0, nodes - 1)
    below = jnp.minimum(places.astype(jnp.int32), nodes - 2)
    upper = weights * (places - below)
    return jnp.zeros(nodes, weights.dtype).at[below].add(weights - upper).at[below + 1].add(upper)


def convolved(first: Array, second: Array) -> Array:
    """The full convolution of two vectors."""
    size = len(first) + len(second)
    return jnp.fft.irfft(jnp.fft.rfft(first, size) * jnp.fft.rfft(second, size), size)[:-1]
