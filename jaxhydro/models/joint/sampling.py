"""Simulating the joint model."""

from functools import partial

import jax
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.forecasting.calibration import Calibration, calibration_of
from jaxhydro.models.joint.coupling import coupling_of
from jaxhydro.models.joint.fitting import Joint, indexed, site_rows
from jaxhydro.models.markov.default import QuantileSampler, sampler_of
from jaxhydro.models.markov.kernels import Season, mixture_of, season_of
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.markov.rows import Rows
from jaxhydro.models.scan import Realization, realize
from jaxhydro.models.sites import each_site


@compiled("direct", remember=True)
def prepare(model: Joint, direct: bool = False) -> QuantileSampler:
    """Derive each site's kernels and splines, and their coupling."""
    index, all_rows = indexed(site_rows(model), model.structure)
    by_site = each_site(_kernels, model.structure, model.signs, all_rows, model.bandwidth.T)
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


def _kernels(site: Rows, bandwidths: Array, structure: Structure) -> Season:
    return jax.vmap(partial(season_of, structure=structure))(site, bandwidths)
