"""Choosing lags and windows by cross-validation."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.bandwidth import reference_bandwidth
from jaxhydro.kde.weights import weights
from jaxhydro.kde.whitening import whiten
from jaxhydro.models.markov.fitting import unfitted
from jaxhydro.models.markov.kernels import bandwidth_sample, season_of
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.markov.rows import Rows, season_rows
from jaxhydro.numerics import masked_mean, matmul

_FOLDS = 10  # the usual number: each fit keeps 90% of the years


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
