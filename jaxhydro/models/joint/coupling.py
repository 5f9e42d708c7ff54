"""How the sites' draws move together in a season: rows of normal scores, one for each year."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import residuals
from jaxhydro.kde.quantiles import KernelMixture
from jaxhydro.kde.residuals import Residuals, normal_scores, residuals_of, standardise
from jaxhydro.kde.weights import weights
from jaxhydro.models.markov.rows import Rows
from jaxhydro.numerics import masked_mean, matmul, normal_cdf, safe_divide, safe_sqrt


class Coupling(NamedTuple):
    """A kernel density of the scores, shrunk so that their variance stays 1."""

    scores: Residuals
    bandwidth: Array

    @property
    def bits(self) -> int:
        return 1 + residuals.BITS  # one value for the row, and the rest for its noise

    def draw(self, bits: tuple[Array, ...]) -> Array:
        """`[site]`: one normal score for each site."""
        rough = self.scores.any_row(bits[0]) + self.bandwidth * self.scores.noise(bits[1:])
        return rough * jax.lax.rsqrt(1 + self.bandwidth**2)

    def cdf(self, score: Array) -> Array:
        """The share of draws below `score`. All sites have the same scores, in other orders."""
        rows, size = self.scores
        gaps = (score * jnp.sqrt(1 + self.bandwidth**2) - rows[:, 0]) / self.bandwidth
        below = masked_mean(normal_cdf(gaps), jnp.arange(len(rows)) < size)
        return jnp.clip(below, 1e-5, 1 - 1e-5)


def coupling_of(sites: Rows, densities: KernelMixture, bandwidths: Array) -> Coupling:
    """The coupling of `[site, year]` rows whose one `given` predicts the response."""
    sites, densities = jax.lax.stop_gradient((sites, densities))  # only ranks come of them
    valid = sites.valid[0]
    flows, index = (standardise(x.T, valid) for x in (sites.response, sites.given[..., 0]))
    predicted = index * masked_mean(flows * index, valid)[None]

    # Draws are independent of all indices, while one site's residual in the record is not
    # independent of another's index. So they take on all the correlation that the indices lack.
    lacking = (matmul(flows.T, flows) - matmul(predicted.T, predicted)) / valid.sum()
    variances = jnp.diagonal(lacking) * jax.lax.map(_unexplained_share, densities)
    spreads = safe_sqrt(jnp.where(variances > 1e-6, variances, 0))
    wanted = jnp.clip(safe_divide(lacking, jnp.outer(spreads, spreads)), -1, 1)
    wanted = jnp.fill_diagonal(wanted, 1, inplace=False)

    scores = _recolour(normal_scores(flows - predicted, valid), wanted)
    bandwidth = jnp.exp(jnp.log(bandwidths).mean())
    return Coupling(residuals_of(normal_scores(scores, valid), valid), bandwidth)


def _unexplained_share(density: KernelMixture) -> Array:
    """Of the variance about the regression, the share that the kernels' weights do not settle."""
    kernels, centres, spreads, _ = density
    centres = centres - masked_mean(centres, kernels.valid)
    local = jax.vmap(lambda place: (weights(kernels, place) * centres).sum())(kernels.positions)
    whole = masked_mean(centres**2 + spreads**2, kernels.valid)
    return 1 - safe_divide(masked_mean(local**2, kernels.valid), whole)


def _recolour(scores: Array, wanted: Array) -> Array:
    """The rows nearest to `scores[year, site]` whose correlations come nearest to `wanted`."""
    sizes, axes = jnp.linalg.eigh(wanted)
    factor = safe_sqrt(sizes)[:, None] * axes.T
    left, _, right = jnp.linalg.svd(matmul(scores, factor.T), full_matrices=False)
    return matmul(matmul(left, right), factor)
