"""Simulating the joint model."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.quantiles import KernelMixture
from jaxhydro.kde.weights import weights
from jaxhydro.models.joint.fitting import Joint, centred, indexed, site_rows
from jaxhydro.models.markov.default import QuantileSampler, sampler_of
from jaxhydro.models.markov.kernels import Rows, Season, mixture_of, project, season_of
from jaxhydro.models.markov.model import Structure, each_site
from jaxhydro.models.markov.sampling import Calibration, calibration_of
from jaxhydro.numerics import masked_mean, matmul, safe_divide, safe_sqrt
from jaxhydro.stages.scan import Realization, realize


class Coupling(NamedTuple):
    factor: Array  # [site, site]: F.T @ F is the correlation matrix of the sites' normal scores

    def __call__(self, variates: Array) -> Array:
        return matmul(self.factor.T, variates)


def coupling_of(sites: Rows, densities: KernelMixture) -> Coupling:
    """The coupling of `[site, year]` rows whose one `given` predicts the response."""
    # Eigenvectors have no derivative where sites are alike, or more than the years.
    sites, densities = jax.lax.stop_gradient((sites, densities))
    valid = sites.valid[0]
    flows, predicted = (centred(x.T, valid) for x in (sites.response, sites.given[..., 0]))
    spread = safe_sqrt(masked_mean(flows**2, valid))
    # A constant season's departures are rounding.
    spread = jnp.where(spread > 1e-6 * jnp.abs(sites.response).max(axis=1), spread, 0)[None]
    flows, predicted = safe_divide(flows, spread), safe_divide(predicted, spread)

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


@compiled("direct", remember=True)
def prepare(model: Joint, direct: bool = False) -> QuantileSampler:
    """Derive each site's kernels and splines, and their coupling."""
    own = site_rows(model)
    index, all_rows = indexed(own, model.structure)
    arguments = own, all_rows.given[..., 0], model.bandwidth.T
    by_site = each_site(_kernels, model.structure, model.signs, *arguments)
    kernels = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), by_site)
    couplings = jax.vmap(coupling_of, (1, 0))(all_rows, mixture_of(kernels))
    return sampler_of(model, model.signs, index, couplings, kernels, direct)


@partial(jax.jit, static_argnames=("years", "direct"))
def simulate(key: Array, model: Joint, years: int, *, direct: bool = False) -> Realization:
    """One realization of `years` years. Under `vmap` over keys, it is prepared once.

    Args:
        key: A JAX random key.
        model: The model from `fit`.
        years: The length of the realization.
        direct: Solve for every quantile instead of using splines. This is the slow reference.

    Returns:
        `flows[years * seasons, site]`, and the counts that `markov.simulate` gives.
    """
    return realize(key, prepare(model, direct), years * model.flows.shape[1])


@compiled(effort=Effort.LEAST, remember=True)
def calibration(model: Joint) -> Calibration:
    return calibration_of(site_rows(model), lambda x: indexed(x, model.structure)[1].given[..., 0])


def _kernels(site: Rows, index: Array, bandwidths: Array, structure: Structure) -> Season:
    def of_season(own: Rows, index: Array, bandwidth: Array) -> Season:
        return season_of(_kernel_rows(own, index, structure), bandwidth, structure)

    return jax.vmap(of_season)(site, index, bandwidths)


def _kernel_rows(own: Rows, index: Array, structure: Structure) -> Rows:
    """The site's own regression and residuals, scaled to the variances that the index implies.

    The kernels must not see the index itself. It is fitted to many signals, and so follows the
    record's floods. They would learn that a wet state brings a flood, and would undo the ridge by
    a steeper slope. Every site would then feed on the others' wet spells.
    """
    valid = own.valid

    def variance(values: Array) -> Array:
        return masked_mean(values**2, valid)

    def scaled(values: Array, wanted: Array) -> Array:
        return values * safe_sqrt(safe_divide(wanted, variance(values)))

    flows, whole = centred(own.response, valid), centred(index, valid)
    alone = centred(project(own, structure)[1].given[:, 0], valid)
    alone *= safe_divide(masked_mean(alone * flows, valid), variance(alone))
    alone = jnp.where(alone.any(), alone, whole)  # its own past may always have been dry
    predicted = scaled(alone, variance(whole))
    response = predicted + scaled(flows - alone, variance(flows) - variance(whole))
    given = predicted + masked_mean(index, valid)
    return Rows(response + masked_mean(own.response, valid), given[:, None], valid)
