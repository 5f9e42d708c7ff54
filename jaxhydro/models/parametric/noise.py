"""Correlated Gaussian noise."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.boundary import normal
from jaxhydro.kde.picking import uniform
from jaxhydro.kde.sphering import combine, safe_divide, safe_sqrt

WORDS = 2


def root_of(covariance: Array, rank: int) -> Array:
    """`[rank, d]`. An estimate that is not a covariance is made one, with the same variances."""
    values, vectors = jnp.linalg.eigh(covariance)
    root = (vectors * safe_sqrt(values)[None]).T[-rank:]
    return root * safe_sqrt(safe_divide(jnp.diagonal(covariance), (root**2).sum(axis=0)))[None]


def draw(words: tuple[Array, ...], root: Array) -> Array:
    """`[d]`. For more normals than there are words, the words seed a stream of their own."""
    if len(root) <= WORDS:
        return combine(normal(uniform(jnp.stack(words[: len(root)]))).astype(root.dtype), root)
    key = jax.random.wrap_key_data(jnp.stack(words), impl="philox4x32")
    return combine(jax.random.normal(key, root.shape[:1], root.dtype), root)
