"""Correlated Gaussian noise."""

import jax.numpy as jnp
from jax import Array

from jaxhydro.numerics import combine, normal, safe_divide, safe_sqrt, uniform
from jaxhydro.stages.random_bits import normal_variates, random_words

BITS = 2


def factor_of(covariance: Array, rank: int) -> Array:
    """Return a factor F `[rank, d]` of the covariance F^T F, from its eigenvectors.

    An estimate that is not positive semidefinite is made so, with the same variances.
    """
    values, vectors = jnp.linalg.eigh(covariance)
    factor = (vectors * safe_sqrt(values)[None]).T[-rank:]
    return factor * safe_sqrt(safe_divide(jnp.diagonal(covariance), (factor**2).sum(axis=0)))[None]


def draw(bits: tuple[Array, ...], factor: Array) -> Array:
    """Draw noise `[d]`. If `bits` holds too few integers, they seed a stream of their own."""
    if len(factor) <= BITS:
        scores = [normal(uniform(each)).astype(factor.dtype) for each in bits[: len(factor)]]
        return combine(scores, factor)
    words = random_words((bits[0], bits[1]), jnp.arange(len(factor)))[0]
    return combine(normal_variates(words).astype(factor.dtype), factor)
