"""The multivariate Gaussian kernel density (Sharma et al. 1997, equations 6 and 7)."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.sphering import Sphering, as_rows, matmul, sphere


def log_volume(sphering: Sphering) -> Array:
    """log det(S) / 2, on the subspace that the sample spans."""
    diagonal = jnp.diagonal(sphering.root)
    return jnp.log(jnp.where(diagonal == 0, 1, diagonal)).sum()


@jax.jit
def log_density(
    at: ArrayLike, points: ArrayLike, bandwidth: ArrayLike, valid: ArrayLike | None = None
) -> Array:
    """The log density at one place `at[d]`, with kernels of covariance `bandwidth**2 * S`.

    Args:
        at: `[d]`; use `vmap` for many places.
        points: `[n, d]`, the sample, whose covariance is S.
        bandwidth: lambda.
        valid: `[n]`, false for rows to leave out.
    """
    rows, valid = as_rows(points, valid)
    sphering = sphere(rows, valid)
    place = matmul(jnp.reshape(at, sphering.mean.shape) - sphering.mean, sphering.transform)
    distances = ((place[None] - sphering.points) ** 2).sum(axis=1) / bandwidth**2
    scale = sphering.rank * jnp.log(jnp.sqrt(2 * jnp.pi) * bandwidth) + log_volume(sphering)
    return jax.nn.logsumexp(-distances / 2, where=valid) - jnp.log(valid.sum()) - scale
