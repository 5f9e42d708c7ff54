"""Any fitted model as a function for JAX to transform: `simulate`, `expectation` and `keys`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.arguments import MOST_YEARS, realization_numbers, seed_number, whole_number
from jaxhydro.data.weather import by_name
from jaxhydro.engine.blocks import realization_keys, seed_bits
from jaxhydro.engine.paths import covariates_of
from jaxhydro.engine.scenario import Scenario, by_season
from jaxhydro.errors import InputError, warn
from jaxhydro.models.base import Settings
from jaxhydro.models.covariates.model import Path
from jaxhydro.models.fitted import Fitted, require_fitted
from jaxhydro.models.pipeline import traced
from jaxhydro.models.scan import LOG_PROBABILITY, Realization
from jaxhydro.numerics import refusing
from jaxhydro.programs import Effort, program

_no_second = refusing("For npd and spell, an expectation has first derivatives only.")
_keys = program(effort=Effort.LEAST)(realization_keys)


def keys(seed: int, realizations: int, first: int = 0) -> Array:
    """Make the random keys from which `generate` draws its realizations.

    Args:
        seed: Any whole number below 2**64.
        realizations: The number of keys to make.
        first: The number of the first realization.

    Returns:
        An array with one JAX key for each realization, for `simulate` or `expectation`.

    Example:
        >>> jh.keys(seed=1, realizations=3).shape
        (3,)
    """
    numbers = np.asarray(realization_numbers(realizations, first), np.uint32)
    return _keys(seed_bits(seed_number(seed)), numbers)


def simulate(
    key: Array,
    fitted: Fitted,
    years: int,
    scenario: Scenario | None = None,
    *,
    uncertainty: bool = False,
    covariates: Any = None,
    direct: bool = False,
) -> Any:
    """Draw one realization, for use under `jit`, `vmap` and `grad`.

    The mean of a derivative over keys is the derivative of the ensemble's mean. Where that would
    not hold, `NotImplementedError` is raised, and says whether `expectation` can give the
    derivative. See docs/gradients.md.

    Args:
        key: A JAX random key, such as one from `keys`.
        fitted: A model from `fit` or `load`.
        years: The length of the realization.
        scenario: A change of climate. By default, none.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation of annual
            flows, as far as the record leaves them open. Probabilities of the future need this.
        covariates: A path of the model's covariates, as an array `[time]` or `[time, covariate]` in
            the model's steps, from the month that starts its year. It can be differentiated.
        direct: Use the exact sampler, which is slow, instead of tables.

    Returns:
        The values over `[time, site]`, in the model's time step. For weather they are a dict of
        such arrays, by variable.

    Example:
        >>> jh.simulate(jh.keys(1, 1)[0], fitted, years=2).shape
        (24, 1)
    """
    years, changes = _checked(fitted, years, scenario)
    manner = bool(direct), False, False, bool(uncertainty)
    return _realize(
        key, fitted, years, changes, _anomalies(fitted, years, covariates), *manner
    ).flows


def expectation(
    measure: Callable[[Array], Any],
    keys: Array,
    fitted: Fitted,
    years: int,
    scenario: Scenario | None = None,
    *,
    uncertainty: bool = False,
    covariates: Any = None,
    direct: bool = False,
    score: bool = False,
) -> Any:
    """Average a function over realizations, with unbiased first derivatives.

    Discrete choices that cannot be reparameterized, as in `npd` and `spell`, use the score-function
    estimator. It adds the derivative of their log probability, times the difference between the
    measure and its mean over the other keys.

    Args:
        measure: A continuous function of `flows[time, site]` that returns an array or a pytree of
            them.
        keys: Two or more random keys, one for each realization.
        fitted: A model from `fit` or `load`.
        years: The length of each realization.
        scenario: A change of climate. By default, none.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation of annual
            flows, as far as the record leaves them open. Probabilities of the future need this.
        covariates: A path of the model's covariates, as an array `[time]` or `[time, covariate]` in
            the model's steps, from the month that starts its year. It can be differentiated.
        direct: Use the exact sampler, which is slow, instead of tables.
        score: Use the score-function estimator for a published Markov model too. That is noisier as
            a rule, but free of the rare huge terms that its implicit derivatives have.

    Returns:
        The mean of `measure` over the keys, in the same pytree.

    Example:
        >>> bool(jh.expectation(jnp.mean, jh.keys(1, 8), fitted, years=2) > 0)
        True
    """
    if jnp.ndim(keys) == 0 or len(keys) < 2:
        raise InputError("An expectation takes two or more keys, such as jaxhydro.keys(0, 1000).")
    years, changes = _checked(fitted, years, scenario)
    if score and not fitted._spec.has_score_estimator(fitted.model):
        warn("This model has no score-function estimator, so score=True is ignored.")
    manner = bool(direct), True, bool(score), bool(uncertainty)
    path = _anomalies(fitted, years, covariates)
    made = jax.vmap(lambda key: _realize(key, fitted, years, changes, path, *manner))(keys)
    scores = _first_order(made.counts.get(LOG_PROBABILITY, jnp.zeros(len(keys))))

    def mean(values: Array) -> Array:
        values = jnp.asarray(values, jnp.result_type(values, jnp.float32))
        centred = jax.lax.stop_gradient(values - values.mean(axis=0, keepdims=True))
        centred = jnp.nan_to_num(centred, posinf=0, neginf=0)
        scored = jnp.expand_dims(scores, range(1, values.ndim)) * centred
        return values.mean(axis=0) + scored.sum(axis=0) / (len(keys) - 1)

    return jax.tree.map(mean, jax.vmap(measure)(made.flows))


@jax.custom_jvp
def _first_order(log_probabilities: Array) -> Array:
    """Zero, with the derivative of `log_probabilities`."""
    return jnp.zeros_like(log_probabilities)


@_first_order.defjvp
def _once(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jnp.zeros_like(_no_second(primals[0])), tangents[0]


def _checked(fitted: Fitted, years: int, scenario: Scenario | None) -> tuple[int, dict[str, Array]]:
    require_fitted(fitted)
    years = whole_number("years", years, 1, MOST_YEARS)
    changes = by_season(scenario, fitted, years)
    for name, each in changes.items():
        share = name != "temperature" and not isinstance(each, jax.core.Tracer)
        if share and not each.min() >= -1:
            raise InputError(f"The change in {name} cannot be below -1. A tenth less is -0.1.")
    return years, changes


def _anomalies(fitted: Fitted, years: int, path: Any) -> Array | None:
    if path is None:
        return None
    means = covariates_of(fitted).means
    shape = years * len(means), means.shape[1]
    if hasattr(path, "attrs"):
        raise InputError(
            "Here a path has no dates. Pass its values as an array, which starts in month "
            f"{fitted._labels.start_month} as the model's year does."
        )
    values = jnp.asarray(path, float)
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != shape:
        raise InputError(f"The path must be [time, covariate], here {shape}; got {values.shape}.")
    return (values - jnp.tile(means, (years, 1))).astype(fitted.model.flows.dtype)


@partial(jax.jit, static_argnames=("years", "direct", "expectation", "score", "uncertainty"))
def _realize(
    key: Array,
    fitted: Fitted,
    years: int,
    changes: dict[str, Array],
    anomalies: Array | None,
    direct: bool,
    expectation: bool,
    score: bool,
    uncertainty: bool,
) -> Realization:
    """If `expectation`, with the log probability of the discrete choices that need it."""
    labels = fitted._labels
    count = labels.steps_in(years, labels.step)
    settings = Settings(labels.after_record, count, changes, None, direct, expectation, score)
    settings = settings._replace(uncertainty=fitted._annual if uncertainty else None)
    if anomalies is not None:
        settings = settings._replace(path=Path(covariates_of(fitted), anomalies))
    made = traced(key, fitted._spec.stages(fitted.model, labels, settings))
    return made._replace(flows=by_name(labels.sums.expand(made.flows), labels.variables))
