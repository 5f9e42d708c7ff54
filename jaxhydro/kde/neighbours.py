"""The kernel of the nearest-neighbour bootstrap (Lall and Sharma 1996)."""

import jax.numpy as jnp
from jax import Array


def rank_weights(most: int, neighbours: Array) -> Array:
    """`[most]`: 1 / k for the k-th nearest of so many `neighbours`, and zero for the rest."""
    ranks = jnp.arange(1, most + 1)
    return (ranks <= neighbours) / ranks
