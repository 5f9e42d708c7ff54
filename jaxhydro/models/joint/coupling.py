"""How the sites' draws move together in a season: rows of normal scores, one for each year."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import residuals
from jaxhydro.kde.boundary import normal
from jaxhydro.kde.residuals import Residuals, residuals_of, standardise
from jaxhydro.kde.sphering import matmul, safe_divide, safe_sqrt
from jaxhydro.models.markov.rows import Rows

WORDS = 1 + residuals.WORDS
FEWEST_SHARED = 5  # years in common, below which two sites' correlation is not estimated


class Coupling(NamedTuple):
    """A kernel density of the scores, shrunk so that their variance stays 1."""

    scores: Residuals
    bandwidth: Array

    def draw(self, words: tuple[Array, ...]) -> Array:
        """`[site]`."""
        rough = self.scores.any_row(words[0]) + self.bandwidth * self.scores.noise(words[1:])
        return rough * jax.lax.rsqrt(1 + self.bandwidth**2)

    def chance(self, score: Array) -> Array:
        """The share of draws below `score`. All sites have the same scores, in other orders."""
        gaps = (score * jnp.sqrt(1 + self.bandwidth**2) - self.scores.rows[:, 0]) / self.bandwidth
        return jnp.clip((1 + jax.lax.erf(gaps * 0.5**0.5)).mean() / 2, 1e-5, 1 - 1e-5)


def coupling_of(sites: Rows, bandwidths: Array) -> Coupling:
    """From `[site, year]` rows whose one `given` predicts the response."""
    valid = sites.valid
    flows, predicted = (
        jax.vmap(standardise)(x, valid) for x in (sites.response, sites.given[..., 0])
    )
    explained = safe_divide((flows * predicted).sum(axis=1), valid.sum(axis=1, dtype=flows.dtype))

    # Draws are independent of all indices, while one site's residual in the record is not
    # independent of another's index. So they take on all the correlation that the indices lack.
    shared = _correlations(flows, valid)
    lacking = shared - _correlations(predicted, valid) * jnp.outer(explained, explained)
    spreads = safe_sqrt(jnp.where(jnp.diagonal(lacking) > 1e-6, jnp.diagonal(lacking), 0))
    wanted = jnp.fill_diagonal(safe_divide(lacking, jnp.outer(spreads, spreads)), 1, inplace=False)

    # A site's missing years start from arbitrary scores, which then get their correlations too.
    arbitrary = jax.random.normal(jax.random.key(0, impl="threefry2x32"), flows.shape, jnp.float32)
    own = jax.vmap(_normal_scores)(flows - explained[:, None] * predicted, valid)
    scores = _recolour(jnp.where(valid, own, arbitrary).T, jnp.clip(wanted, -1, 1))
    every = jnp.ones(len(scores), bool)
    scores = jax.vmap(_normal_scores, in_axes=(1, None), out_axes=1)(scores, every)
    return Coupling(residuals_of(scores, every), jnp.exp(jnp.log(bandwidths).mean()))


def _correlations(values: Array, valid: Array) -> Array:
    """`[site, site]`, each pair over the years that it shares. `values` is zero in the others."""
    known = valid.astype(values.dtype)
    years = matmul(known, known.T)
    means = safe_divide(matmul(values, known.T), years)
    variances = safe_divide(matmul(values**2, known.T), years) - means**2
    variances = jnp.where((variances > 1e-6) & (years >= FEWEST_SHARED), variances, 0)
    covariances = safe_divide(matmul(values, values.T), years) - means * means.T
    return safe_divide(covariances, safe_sqrt(variances * variances.T))


def _normal_scores(values: Array, valid: Array) -> Array:
    ranks = jnp.argsort(jnp.argsort(jnp.where(valid, values, jnp.inf))).astype(values.dtype)
    return normal(jnp.where(valid, (ranks + 0.5) / valid.sum(dtype=values.dtype), 0.5))


def _recolour(scores: Array, wanted: Array) -> Array:
    """The rows nearest to `scores[year, site]` whose correlations come nearest to `wanted`."""
    sizes, axes = jnp.linalg.eigh(wanted)
    root = safe_sqrt(sizes)[:, None] * axes.T
    left, _, right = jnp.linalg.svd(matmul(scores, root.T), full_matrices=False)
    return matmul(matmul(left, right), root)
