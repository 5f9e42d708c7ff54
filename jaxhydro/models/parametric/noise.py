"""Correlated Gaussian noise."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.models.random_bits import philox_key
from jaxhydro.numerics import combine, normal, safe_divide, safe_sqrt, uniform

BITS = 2


def root_of(covariance: Array, rank: int) -> Array:
    """`[rank, d]`. An estimate that is not a covariance is made one, with the same variances."""
    values, vectors = jnp.linalg.eigh(covariance)
    root = (vectors * safe_sqrt(values)[None]).T[-rank:]
    return root * safe_sqrt(safe_divide(jnp.diagonal(covariance), (root**2).sum(axis=0)))[None]


def draw(bits: tuple[Array, ...], root: Array) -> Array:
    """`[d]`. For more normals than there are bits, the bits seed a stream of their own."""
    if len(root) <= BITS:
        scores = [normal(uniform(each)).astype(root.dtype) for each in bits[: len(root)]]
        return combine(scores, root)
    return combine(jax.random.normal(philox_key(bits), root.shape[:1], root.dtype), root)
