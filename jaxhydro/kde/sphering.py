"""Coordinates in which a sample has unit covariance, so that kernels are round."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

# Accelerators multiply float32 matrices in lower precision unless told otherwise.
matmul = partial(jnp.matmul, precision="highest")

# Spread below these shares is float32 rounding: of a column's size, and of its own spread.
_CONSTANT = 1e-6
_DEPENDENT = 1e-4

_SMALL = 16


class Sphering(NamedTuple):
    """`points = (x - mean) @ transform`, and `x = mean + points @ root`.

    Both matrices are upper triangular, and `root.T @ root` is the sample covariance S. A column
    that is constant, or follows from those before it, is zero in `points` and not counted in
    `rank`: the density then lives on the subspace that the sample spans.
    """

    points: Array  # [n, d], zero in rows that are not valid
    mean: Array  # [d]
    transform: Array  # [d, d]
    root: Array  # [d, d]
    rank: Array


def as_floats(values: ArrayLike) -> Array:
    """In float32, or float64 if they are."""
    values = jnp.asarray(values)
    return values.astype(jnp.result_type(values.dtype, jnp.float32))


def as_rows(points: ArrayLike, valid: ArrayLike | None) -> tuple[Array, Array]:
    """Floating `points[n, d]` and their mask. A vector is n points in one dimension."""
    rows = as_floats(points)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or len(rows) < 2:
        raise ValueError(f"Expected points[n, d] with n of 2 or more, got shape {rows.shape}.")
    mask = jnp.ones(len(rows), bool) if valid is None else jnp.asarray(valid, bool)
    return jnp.where(mask[:, None], rows, 0), mask


def combine(vector: Array | Sequence[Array], matrix: Array) -> Array:
    """`vector @ matrix`. Small ones are written out, so that under `vmap` they vectorise.

    For the same reason, pass entries that were computed apart as a list, and not stacked.
    """
    rows, columns = matrix.shape
    if not 0 < matrix.size <= _SMALL:
        return matmul(jnp.asarray(vector, matrix.dtype), matrix)
    terms = [[vector[i] * matrix[i, j] for i in range(rows)] for j in range(columns)]
    return jnp.stack([sum(rest, first) for first, *rest in terms])


def safe_sqrt(x: Array) -> Array:
    """The square root, with a gradient of zero instead of infinity at zero."""
    return jnp.where(x <= 0, 0, jnp.sqrt(jnp.where(x <= 0, 1, x)))


def safe_divide(x: ArrayLike, y: Array) -> Array:
    """x / y, and zero where y is zero."""
    return jnp.where(y == 0, 0, x / jnp.where(y == 0, 1, y))


def masked_mean(x: Array, valid: Array) -> Array:
    """The mean along the first axis of the rows that are valid."""
    mask = valid.reshape(valid.shape + (1,) * (x.ndim - 1))
    return jnp.where(mask, x, 0).sum(axis=0) / jnp.maximum(valid.sum(), 1)


@jax.jit
def sphere(rows: Array, valid: Array) -> Sphering:
    """Modified Gram-Schmidt on the centred columns of `rows[n, d]`.

    Working on the sample rather than on S keeps float32 accurate for close columns, and unlike
    a Cholesky or eigenvalue factor it has finite gradients when S is singular.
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

    # The identity below the sample records the column operations, which make the transform.
    tracked = jnp.concatenate([centred, jnp.eye(width, dtype=rows.dtype)])
    _, taken = jax.lax.scan(take_column, tracked, jnp.arange(width))
    axes, shares, kept = taken
    transform = safe_divide(axes.T[count:], size[:, None])
    return Sphering(axes.T[:count], mean, transform, shares * size[None], kept.sum())
