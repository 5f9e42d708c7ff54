"""Coordinates in which a sample has unit covariance, so that kernels are round."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.numerics import masked_mean, matmul, safe_divide, safe_sqrt

_CONSTANT = 1e-6  # a spread below this share of a column's size is float32 rounding
_DEPENDENT = 1e-4  # so is a residual below this share of the column's own spread


class Whitening(NamedTuple):
    """`points = (x - mean) @ transform`, and `x = mean + points @ cholesky`.

    Both matrices are upper triangular, and `cholesky.T @ cholesky` is the sample covariance S.
    A column that is constant, or is linear in those before it, is zero in `points` and not counted
    in `rank`: the density then lives on the subspace that the sample spans.
    """

    points: Array  # [n, d], zero in rows that are not valid
    mean: Array  # [d]
    transform: Array  # [d, d]
    cholesky: Array  # [d, d]
    rank: Array


@jax.jit
def whiten(rows: Array, valid: Array) -> Whitening:
    """Modified Gram-Schmidt on the centred columns of `rows[n, d]`.

    Working on the sample rather than on S keeps float32 accurate for close columns, and unlike
    a Cholesky or eigenvalue factor it has finite gradients when S is singular. An identity matrix
    below the sample records the column operations, which make the transform.
    """
    count, width = rows.shape
    freedom = jnp.maximum(valid.sum() - 1, 1)
    size = jax.lax.stop_gradient(jnp.abs(jnp.where(valid[:, None], rows, 0)).max(axis=0))
    mean = masked_mean(rows, valid)
    centred = jnp.where(valid[:, None], safe_divide(rows - mean[None], size[None]), 0)
    floor = jnp.maximum(_DEPENDENT**2 * (centred**2).sum(axis=0) / freedom, _CONSTANT**2)

    def take_column(left: Array, column: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        variance = (left[:count, column] ** 2).sum() / freedom
        keep = ~(variance <= floor[column])  # a NaN is kept, so that it shows
        axis = safe_divide(left[:, column], safe_sqrt(jnp.where(keep, variance, 0)))
        share = matmul(axis[:count], left[:count]) / freedom * (jnp.arange(width) >= column)
        return left - jnp.outer(axis, share), (axis, share, keep)

    tracked = jnp.concatenate([centred, jnp.eye(width, dtype=rows.dtype)])
    _, taken = jax.lax.scan(take_column, tracked, jnp.arange(width))
    axes, shares, kept = taken
    transform = safe_divide(axes.T[count:], size[:, None])
    return Whitening(axes.T[:count], mean, transform, shares * size[None], kept.sum())
