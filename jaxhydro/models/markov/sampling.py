"""Simulating a Markov model."""

from functools import partial

import jax
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.markov import default, published
from jaxhydro.models.markov.calibration import Calibration, calibration_of
from jaxhydro.models.markov.kernels import project, season_of
from jaxhydro.models.markov.model import Markov
from jaxhydro.models.markov.rows import season_rows
from jaxhydro.stages.scan import Realization, StageSampler, realize
from jaxhydro.stages.sites import Signs


@compiled("direct", effort=Effort.LEAST, remember=True)
def prepare(model: Markov, direct: bool = False) -> StageSampler:
    """Derive the kernels and their splines or tables."""
    if model.structure.paper:
        return published.prepare(model, direct)
    each_season = jax.vmap(partial(season_of, structure=model.structure))
    kernels = each_season(season_rows(model), model.bandwidth)
    index, signs = default.Regression(kernels.projection), Signs([model.structure.signed])
    at_one_site = jax.tree.map(lambda leaf: leaf[:, None], kernels)
    return default.sampler_of(model, signs, index, default.Independent(), at_one_site, direct)


@partial(jax.jit, static_argnames=("years", "direct"))
def simulate(key: Array, model: Markov, years: int, *, direct: bool = False) -> Realization:
    """One realization of `years` years. Under `vmap` over keys, it is prepared once.

    Derivatives with respect to the model are unbiased for means over keys.

    Args:
        key: A JAX random key.
        model: The model from `fit`.
        years: The length of the realization.
        direct: Use the exact sampler, which computes every weight and is the slow reference.

    Returns:
        `flows[years * seasons]`, and counts of the steps whose first draw fell below zero
        (`boundary`), that used the exact sampler (`direct`), or that met the ceiling
        (`capped`). The default meets neither bound, and also counts the steps whose index lay
        beyond its spline (`off_grid`).
    """
    made = realize(key, prepare(model, direct), years * model.flows.shape[1])
    return made._replace(flows=made.flows.ravel())


@compiled(effort=Effort.LEAST, remember=True)
def calibration(model: Markov) -> Calibration | None:
    """A published model is continued as it is."""
    if model.structure.paper:
        return None
    index = jax.vmap(jax.vmap(lambda rows: project(rows, model.structure)[1].given[:, 0]))
    return calibration_of(jax.tree.map(lambda leaf: leaf[None], season_rows(model)), index)
