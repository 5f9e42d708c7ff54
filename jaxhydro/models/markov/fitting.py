"""Fitting a Markov model: one bandwidth search for each season, under `vmap`."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.bandwidth import search
from jaxhydro.models.markov.kernels import bandwidth_sample
from jaxhydro.models.markov.model import Markov, Structure
from jaxhydro.models.markov.rows import season_rows
from jaxhydro.numerics import as_floats


def fit(flows: ArrayLike, structure: Structure, durations: ArrayLike | None = None) -> Markov:
    """Fit a model to a record.

    A season's flow is drawn from f(x | v) = f(x, v) / f(v), where v holds the lags and sums and f
    is a Gaussian kernel density (Sharma et al. 1997, equations 20 to 22). Each season's bandwidth
    minimises `kde.lscv_score`.

    Args:
        flows: `[year, season]`, NaN in gaps. An annual record has one season.
        structure: The lags, windows and variant.
        durations: `[season]`, the length of each season if flows are rates.

    Returns:
        The record with its bandwidths, for `simulate`.

    Example:
        >>> flows = jax.random.gamma(jax.random.key(0), 4.0, (40, 12))
        >>> fit(flows, Structure(lags=(1,), windows=(12,), paper=True)).bandwidth.shape
        (12,)
    """
    return fit_with_edges(flows, structure, durations)[0]


@compiled(effort=Effort.LEAST)
def fit_with_edges(
    flows: ArrayLike, structure: Structure, durations: ArrayLike | None
) -> tuple[Markov, Array]:
    """The model, and `[season]`: -1 or 1 where a bandwidth is at its lower or upper bound."""
    model = unfitted(flows, structure, durations)
    samples = jax.vmap(partial(bandwidth_sample, structure=structure))(season_rows(model))
    bandwidth, edges = jax.vmap(search)(*samples)
    return model._replace(bandwidth=bandwidth), edges


def unfitted(flows: ArrayLike, structure: Structure, durations: ArrayLike | None) -> Markov:
    """The record as a model whose bandwidths are all 1."""
    flows = as_floats(flows)
    if flows.ndim != 2:
        raise ValueError(f"Expected flows[year, season], got shape {flows.shape}.")
    observed, weights = ~jnp.isnan(flows), relative_durations(durations, flows)
    flows = jnp.where(observed, flows, 0)
    return Markov(flows, observed, weights, jnp.ones_like(weights), structure)


def relative_durations(durations: ArrayLike | None, flows: Array) -> Array:
    """`[season]`: the seasons' lengths, scaled to a mean of 1."""
    weights = jnp.ones(flows.shape[1]) if durations is None else jnp.asarray(durations)
    return (weights / weights.mean()).astype(flows.dtype)
