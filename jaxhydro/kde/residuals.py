"""Noise for many variables at once, built from the sample's own rows.

A Gaussian with the covariance of d variables takes d random numbers and a Cholesky factor, which
does not exist when there are more variables than rows. Two rows at random, turned through a random
angle, have that same covariance, and take 96 random bits however many variables there are.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxhydro.numerics import look_up, masked_mean, normal, safe_divide, safe_sqrt, uniform

BITS = 3  # uint32 values: one for each row, and one for the angle


class Residuals(NamedTuple):
    rows: Array  # [n, d], each column with mean 0 and variance 1; the valid rows come first
    size: Array  # how many are valid

    def any_row(self, bits: Array) -> Array:
        return look_up(self.rows, (uniform(bits) * self.size).astype(jnp.int32))

    def noise(self, bits: tuple[Array, ...]) -> Array:
        """`[d]`, symmetric about zero, with the rows' correlations and unit variances."""
        angle = 2 * jnp.pi * uniform(bits[2])
        return jnp.cos(angle) * self.any_row(bits[0]) + jnp.sin(angle) * self.any_row(bits[1])


def standardise(values: Array, valid: Array) -> Array:
    """Columns of mean 0 and variance 1 over the valid rows; zero in the others."""
    mask = valid.reshape(valid.shape + (1,) * (values.ndim - 1))
    centred = jnp.where(mask, values - masked_mean(values, valid)[None], 0)
    spread = safe_sqrt(masked_mean(centred**2, valid))
    # The spread of a constant column is rounding, and must not be magnified.
    spread = jnp.where(spread > 1e-6 * masked_mean(jnp.abs(values), valid), spread, 0)
    return safe_divide(centred, spread[None])


def residuals_of(rows: Array, valid: Array) -> Residuals:
    return Residuals(standardise(rows, valid)[jnp.argsort(~valid)], valid.sum(dtype=jnp.float32))


def normal_scores(values: Array, valid: Array) -> Array:
    """The normal scores of each column of `values[n, d]`; zero in invalid rows."""
    order = jnp.argsort(jnp.where(valid[:, None], values, jnp.inf), axis=0)
    positions = (jnp.argsort(order, axis=0).astype(values.dtype) + 0.5) / valid.sum()
    return normal(jnp.where(valid[:, None], positions, 0.5))
