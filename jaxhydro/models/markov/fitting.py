"""Fitting a Markov model: each season's bandwidth, and the errors by which lags are chosen."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.bandwidth import reference_bandwidth, search
from jaxhydro.kde.weights import weights
from jaxhydro.kde.whitening import whiten
from jaxhydro.models.markov.kernels import Rows, bandwidth_sample, season_of, season_rows
from jaxhydro.models.markov.model import Markov, Structure
from jaxhydro.numerics import as_floats, masked_mean, matmul

_FOLDS = 10  # the usual number: each fit keeps 90% of the years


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


@jax.jit
def prediction_errors(
    flows: ArrayLike, structure: Structure, subsets: ArrayLike, durations: ArrayLike | None = None
) -> Array:
    """How well each subset of a structure's lags and windows predicts years that it has not seen.

    Every tenth year is held out in turn, and predicted by the conditional mean of the kernels on
    the others, at the reference bandwidth. All subsets are judged on the same rows.

    Args:
        flows: `[year, season]`, NaN in gaps.
        structure: All the lags and windows to choose from.
        subsets: `[candidate, lags + windows]`, true for the variables that a candidate uses.
        durations: `[season]`, the length of each season if flows are rates.

    Returns:
        `[candidate]`: the mean over seasons of the log mean square error. Lower is better.
    """
    rows = season_rows(unfitted(flows, structure, durations))

    def error(subset: Array) -> Array:
        # A column of zeros has no spread, and so drops out of the kernels.
        chosen = rows._replace(given=rows.given * subset[None, None])
        return jax.vmap(partial(_log_error, structure=structure))(chosen).mean()

    return jax.lax.map(error, jnp.asarray(subsets))


def _log_error(rows: Rows, structure: Structure) -> Array:
    fold_of = jnp.cumsum(rows.valid) % _FOLDS
    rank = whiten(*bandwidth_sample(rows, structure)).rank
    bandwidth = reference_bandwidth(rows.valid.sum(), rank)

    def square_errors(fold: Array) -> Array:
        training = rows._replace(valid=rows.valid & (fold_of != fold))
        season = season_of(training, bandwidth, structure)
        components, wet = season.components, (rows.response != 0) | (not structure.has_zero_state)

        def predict(given: Array) -> Array:
            centres = jax.vmap(partial(components.centre, given))(jnp.arange(len(wet)))[:, 0]
            return matmul(weights(components.kernels, components.locate(given)), centres * wet)

        predicted = jax.vmap(predict)(matmul(rows.given, season.projection))
        return jnp.where(fold_of == fold, (predicted - rows.response) ** 2, 0)

    errors = jax.lax.map(square_errors, jnp.arange(_FOLDS)).sum(axis=0)
    # The floor keeps a constant season, which all candidates predict, out of the comparison.
    return jnp.log(masked_mean(errors, rows.valid) + 1e-12)
