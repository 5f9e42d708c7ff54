"""How the sites' draws move together in a season: a Gaussian copula."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.quantiles import KernelMixture
from jaxhydro.kde.residuals import standardise
from jaxhydro.kde.weights import weights
from jaxhydro.models.markov.rows import Rows
from jaxhydro.numerics import masked_mean, matmul, safe_divide, safe_sqrt


class Coupling(NamedTuple):
    factor: Array  # [site, site]: F.T @ F is the correlation matrix of the sites' normal scores

    def __call__(self, variates: Array) -> Array:
        return matmul(self.factor.T, variates)


def coupling_of(sites: Rows, densities: KernelMixture) -> Coupling:
    """The coupling of `[site, year]` rows whose one `given` predicts the response."""
    # Eigenvectors have no derivative where sites are alike, or more than the years.
    sites, densities = jax.lax.stop_gradient((sites, densities))
    valid = sites.valid[0]
    flows, index = (standardise(x.T, valid) for x in (sites.response, sites.given[..., 0]))
    predicted = index * masked_mean(flows * index, valid)[None]

    # Draws are independent of all indices, while one site's residual in the record is not
    # independent of another's index. So they take on all the correlation that the indices lack.
    lacking = (matmul(flows.T, flows) - matmul(predicted.T, predicted)) / valid.sum()
    variances = jnp.diagonal(lacking) * jax.lax.map(_unexplained_share, densities)
    spreads = safe_sqrt(jnp.where(variances > 1e-6, variances, 0))
    wanted = jnp.clip(safe_divide(lacking, jnp.outer(spreads, spreads)), -1, 1)
    sizes, axes = jnp.linalg.eigh(jnp.fill_diagonal(wanted, 1, inplace=False))
    # The symmetric square root is continuous in the record, and gives each site its own variate.
    root = matmul(axes * safe_sqrt(sizes)[None], axes.T)
    return Coupling(root / jnp.linalg.norm(root, axis=0, keepdims=True))


def _unexplained_share(density: KernelMixture) -> Array:
    """Of the variance about the regression, the share that the kernels' weights do not settle."""
    kernels, centres, spreads, _ = density
    centres = centres - masked_mean(centres, kernels.valid)
    local = jax.vmap(lambda place: (weights(kernels, place) * centres).sum())(kernels.positions)
    whole = masked_mean(centres**2 + spreads**2, kernels.valid)
    return 1 - safe_divide(masked_mean(local**2, kernels.valid), whole)
