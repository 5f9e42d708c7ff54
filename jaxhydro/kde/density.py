"""The multivariate Gaussian kernel density (Sharma et al. 1997, equations 6 and 7)."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.whitening import Whitening, whiten
from jaxhydro.numerics import as_rows, matmul


def log_volume(whitening: Whitening) -> Array:
    """log det(S) / 2, on the subspace that the sample spans."""
    diagonal = jnp.diagonal(whitening.cholesky)
    return jnp.log(jnp.where(diagonal == 0, 1, diagonal)).sum()


@jax.jit
def log_density(
    at: ArrayLike, points: ArrayLike, bandwidth: ArrayLike, valid: ArrayLike | None = None
) -> Array:
    """The log density at one place `at[d]`, with kernels of covariance `bandwidth**2 * S`.

    It is the log of sum_i N(at; x_i, lambda^2 S) / n (Sharma et al. 1997, equations 6 and 7).

    Args:
        at: `[d]`; use `vmap` for many places.
        points: `[n, d]`, the sample, whose covariance is S.
        bandwidth: The bandwidth factor lambda.
        valid: `[n]`, false for rows to leave out.

    Returns:
        The natural logarithm of the density, a scalar.
    """
    rows, valid = as_rows(points, valid)
    whitening = whiten(rows, valid)
    place = matmul(jnp.reshape(at, whitening.mean.shape) - whitening.mean, whitening.transform)
    distances = ((place[None] - whitening.points) ** 2).sum(axis=1) / bandwidth**2
    scale = whitening.rank * jnp.log(jnp.sqrt(2 * jnp.pi) * bandwidth) + log_volume(whitening)
    return jax.nn.logsumexp(-distances / 2, where=valid) - jnp.log(valid.sum()) - scale
