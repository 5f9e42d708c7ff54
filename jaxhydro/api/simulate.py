"""Any fitted model as pure functions, for JAX to transform."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxhydro.arguments import MOST_YEARS, realization_numbers, seed_number, whole_number
from jaxhydro.compilation import at_top_level, is_known
from jaxhydro.data.labels import as_leaf
from jaxhydro.data.steps import Step
from jaxhydro.data.timeline import Timeline
from jaxhydro.derivatives import in_steps, refusing
from jaxhydro.engine.blocks import realization_seeds
from jaxhydro.engine.host import require_memory
from jaxhydro.errors import InputError, warn
from jaxhydro.generation import paths
from jaxhydro.generation.labelling import settle_step
from jaxhydro.generation.request import settings_of
from jaxhydro.generation.sampler import (
    Output,
    Sampler,
    checked_years,
    from_variates,
    noise_of,
    realization,
)
from jaxhydro.generation.scenario import Scenario, by_season, warn_of_unchanged, years_stated
from jaxhydro.models.fitted import Fitted, require_fitted, warn_of_other_method
from jaxhydro.models.registry import SPECS
from jaxhydro.stages.assembly import assembled
from jaxhydro.stages.covariates.model import Path
from jaxhydro.stages.covariates.series import Given
from jaxhydro.stages.pipeline import has_scores, with_scores
from jaxhydro.stages.scan import LOG_PROBABILITY
from jaxhydro.stages.uncertainty.stage import knowledge

_KEY_BYTES = 16  # its two words, and the number from which they are made
_no_second = refusing("For npd and spell, an expectation has first derivatives only.")
_IN_STEPS = (
    "The measure is true or false, or a count, so it moves in steps, and its derivative of zero "
    "says nothing of its mean. Make it continuous, as with jax.nn.sigmoid(excess / width)."
)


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
    numbers = realization_numbers(realizations, first)
    require_memory(_KEY_BYTES * len(numbers), "Make the keys in parts, with first=.")
    words = realization_seeds(seed_number(seed), np.arange(numbers.start, numbers.stop))
    return jax.random.wrap_key_data(jax.device_put(np.stack(words, axis=1)), impl="threefry2x32")


def prepare(
    fitted: Fitted,
    scenario: Scenario | None = None,
    uncertainty: bool = False,
    *,
    covariates: Any = None,
    direct: bool = False,
    step: str | None = None,
    years: int | None = None,
) -> Sampler:
    """Do once all that does not depend on the key, such as the pilot run that sets quantile maps.

    This is itself a pure function. To differentiate by a scenario, a path or the record, call it
    inside the function that is differentiated.

    Args:
        fitted: A model from `fit` or `load`.
        scenario: A change of climate. By default, none.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation of annual
            flows, as far as the record leaves them open. Probabilities of the future need this.
        covariates: One path of the model's covariates. It is dated, as for `generate`; or it is an
            array as for `simulate`, which can be differentiated.
        direct: Use the exact sampler, which is the slow reference.
        step: The time step of realizations, such as "daily" or "annual". By default it is the
            model's own, which for a record of daily flows is a month.
        years: The length of a scenario that changes over time, unless that states it.

    Returns:
        A sampler, for `simulate`, `expectation`, `noise` and `from_noise`. It is a pytree.

    Raises:
        InputError: An argument does not suit the model.

    Example:
        >>> sampler = jh.prepare(fitted, jh.Scenario(mean=-0.1), uncertainty=True)
        >>> draw = jax.jit(jax.vmap(lambda key: jh.simulate(key, sampler, years=2)))
        >>> draw(jh.keys(seed=1, realizations=3)).shape
        (3, 24, 1)
    """
    require_fitted(fitted)
    warn_of_other_method(fitted)
    labels, is_dated = fitted._labels, hasattr(covariates, "attrs") or isinstance(covariates, dict)
    asked = labels.step if step is None else _settled(fitted, step)
    years = None if years is None else whole_number("years", years, 1, MOST_YEARS)
    given = fitted, scenario, None if is_dated else covariates
    # What is known is computed now, so that a caller's `jit` does not do it at each call.
    with at_top_level() if is_known(given) else nullcontext():
        if covariates is None:
            timeline, path = Timeline.after_record(labels, years or 1, asked), None
        else:
            timeline, path = (_dated if is_dated else _plain)(fitted, covariates, years, asked)
        span = timeline.ensemble_years if path else years or years_stated(scenario)
        settings = settings_of(
            fitted, timeline, _changes(fitted, scenario, span), direct, uncertainty
        )
        if uncertainty and is_known(fitted):
            knowledge(fitted._draws, fitted._annual)
        stages = assembled(fitted._draws, settings._replace(path=path))
    # A calendar matters only to days, to rates that are summed, and to a path's first month.
    is_plain = asked is labels.step is not Step.DAILY and not is_dated
    shared = as_leaf(labels, dated=not is_plain)[1]
    output = Output(shared, asked, shared.after_record if is_plain else timeline.first)
    sites = None if labels.leaf else labels.sites
    limit = timeline.whole_years if path else span if settings.over_time else None
    return Sampler(tuple(stages), output, sites, timeline.first, limit)


def simulate(
    key: Array,
    fitted: Fitted | Sampler,
    years: int,
    scenario: Scenario | None = None,
    *,
    uncertainty: bool = False,
    covariates: ArrayLike | None = None,
    direct: bool = False,
) -> Any:
    """Draw one realization, for use under `jit`, `vmap` and `grad`.

    The mean of a derivative over keys is the derivative of the ensemble's mean. Where that would
    not hold, `NotImplementedError` is raised, and says whether `expectation` can give the
    derivative. See docs/gradients.md.

    Args:
        key: A JAX random key, such as one from `keys`.
        fitted: A model from `fit` or `load`; or a sampler from `prepare`, which has already
            taken the arguments after `years`.
        years: The length of the realization.
        scenario: A change of climate. By default, none.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation of annual
            flows, as far as the record leaves them open. Probabilities of the future need this.
        covariates: A path of the model's covariates, as an array `[time]` or `[time, covariate]` in
            the model's steps, from the month that starts its year. It can be differentiated.
        direct: Use the exact sampler, which is the slow reference.

    Returns:
        The values over `[time, site]`, in the sampler's time step. For weather they are a dict of
        such arrays, by variable.

    Example:
        >>> jh.simulate(jh.keys(1, 1)[0], fitted, years=2).shape
        (24, 1)
    """
    sampler, years = _prepared(fitted, years, scenario, uncertainty, covariates, direct)
    return realization(key, sampler._stages, sampler._output, years).flows


def noise(key: Array, sampler: Sampler, years: int) -> dict[str, Array]:
    """Draw the independent standard normal variates from which `simulate` makes a realization.

    Args:
        key: A JAX random key.
        sampler: One from `prepare`, of the default model in steps of a month or longer.
        years: The length of the realization.

    Returns:
        A dict of arrays over `[..., site]`. "steps" has a row for each of the model's time steps,
        and a larger variate gives more flow. "warm_up" is the same for the years that are run
        first and discarded. Under uncertainty, "parameters" choose the realization's process.

    Raises:
        InputError: The sampler makes discrete choices.

    Example:
        >>> jh.noise(jh.keys(1, 1)[0], jh.prepare(fitted), years=2)["steps"].shape
        (24, 1)
    """
    return noise_of(key, sampler, checked_years(_required(sampler), years))


def from_noise(noise: dict[str, Array], sampler: Sampler) -> Array:
    """Make the realization that has this noise. It is differentiable in the noise.

    So the noise may be shifted for importance sampling, or come from a quasi-random sequence.

    Args:
        noise: A dict as `noise` gives it, whose "steps" may cover any number of whole years.
        sampler: One from `prepare`.

    Returns:
        The values over `[time, site]`.

    Raises:
        InputError: The sampler makes discrete choices, or the noise does not have its shapes.

    Example:
        >>> sampler, key = jh.prepare(fitted), jh.keys(1, 1)[0]
        >>> flows = jh.from_noise(jh.noise(key, sampler, 2), sampler)
        >>> bool(jnp.allclose(flows, jh.simulate(key, sampler, 2), rtol=1e-4))
        True
    """
    return from_variates(noise, _required(sampler))


def expectation(
    measure: Callable[[Array], Any],
    keys: Array,
    fitted: Fitted | Sampler,
    years: int,
    scenario: Scenario | None = None,
    *,
    uncertainty: bool = False,
    covariates: ArrayLike | None = None,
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
        fitted: A model from `fit` or `load`; or a sampler from `prepare`, which has already
            taken the arguments after `years`.
        years: The length of each realization.
        scenario: A change of climate. By default, none.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation of annual
            flows, as far as the record leaves them open. Probabilities of the future need this.
        covariates: A path of the model's covariates, as an array `[time]` or `[time, covariate]` in
            the model's steps, from the month that starts its year. It can be differentiated.
        direct: Use the exact sampler, which is the slow reference.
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
    sampler, years = _prepared(fitted, years, scenario, uncertainty, covariates, direct)
    if score and not has_scores(sampler._stages):
        warn("This model has no score-function estimator, so score=True is ignored.")
    stages = with_scores(sampler._stages, even_if_implicit=bool(score))
    made = jax.vmap(lambda key: realization(key, stages, sampler._output, years))(keys)
    scores = _first_order(made.counts.get(LOG_PROBABILITY, jnp.zeros(len(keys))))

    def mean(values: Array) -> Array:
        if not jnp.issubdtype(kind := jnp.result_type(values), jnp.inexact):
            # The score-function estimator does follow the steps that the model's own choices make.
            example = jax.tree.map(lambda flows: flows[0], made.flows)
            held = jax.make_jaxpr(lambda flows: measure(flows))(example).consts
            causes = held, None if LOG_PROBABILITY in made.counts else made.flows
            values = in_steps(jnp.asarray(values, jnp.result_type(kind, "f4")), causes, _IN_STEPS)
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


def _required(sampler: object) -> Sampler:
    if not isinstance(sampler, Sampler):
        raise InputError(f"Expected a sampler from prepare, got a {type(sampler).__name__}.")
    return sampler


def _prepared(
    model: Fitted | Sampler,
    years: int,
    scenario: Scenario | None,
    uncertainty: bool,
    covariates: ArrayLike | None,
    direct: bool,
) -> tuple[Sampler, int]:
    if not isinstance(model, Sampler):
        if kind := next((x.kind for x in SPECS if isinstance(model, x.pytree)), None):
            raise InputError(
                f"Expected a model from fit or load, got the arrays of a {kind} model. Pass those "
                "to the simulate of their own module, such as jaxhydro.markov.simulate."
            )
        require_fitted(model)
        years = whole_number("years", years, 1, MOST_YEARS)
        if hasattr(covariates, "attrs"):
            raise InputError(
                "Here a path has no dates. Pass its values as an array, which starts in month "
                f"{model._labels.start_month} as the model's year does; or pass it to prepare."
            )
        model = prepare(
            model, scenario, uncertainty, covariates=covariates, direct=direct, years=years
        )
    elif uncertainty or direct or scenario is not None or covariates is not None:
        raise InputError(
            "A sampler already has its scenario, uncertainty, covariates and choice of direct. "
            "Pass them to prepare."
        )
    return model, checked_years(model, years)


def _settled(fitted: Fitted, step: str) -> Step:
    labels, asked = fitted._labels, Step.named(step)
    needs_dates = asked.days or (labels.unit and labels.unit.is_rate)
    if labels.leaf and needs_dates and labels.step not in (asked, Step.DAILY):
        raise InputError(
            f"{asked.label.title()} values depend on the calendar, which a traced or stacked "
            "model hides. Close over the model, or prepare it first and pass the sampler in."
        )
    return settle_step(fitted, step)


def _changes(fitted: Fitted, scenario: Scenario | None, years: int) -> dict[str, Array]:
    changes = by_season(scenario, fitted, years)
    for name, each in changes.items():
        share = name != "temperature" and not isinstance(each, jax.core.Tracer)
        if share and not each.min() >= -1:
            raise InputError(f"The change in {name} cannot be below -1. A tenth less is -0.1.")
    warn_of_unchanged(changes, fitted)
    return changes


def _dated(fitted: Fitted, given: Given, years: int | None, step: Step) -> tuple[Timeline, Path]:
    if not is_known(fitted._covariates):
        raise InputError("A traced model cannot take a dated path. Pass its values as an array.")
    series = paths.matched(fitted, given)
    if series.numbers is not None:
        raise InputError("A sampler takes one path. For several, map prepare over their arrays.")
    timeline = paths.timeline_of(fitted, series, years, step)
    found = paths.paths_on(fitted, series, timeline, range(1))
    return timeline, found.of(range(1))


def _plain(
    fitted: Fitted, given: ArrayLike, years: int | None, step: Step
) -> tuple[Timeline, Path]:
    covariates = paths.covariates_of(fitted)
    values, (seasons, count) = jnp.asarray(given, float), covariates.means.shape
    values = values[:, None] if values.ndim == 1 else values
    years = years or max(values.size // count // seasons, 1)
    if values.shape != (shape := (years * seasons, count)):
        raise InputError(f"The path must be [time, covariate], here {shape}; got {values.shape}.")
    anomalies = (values - jnp.tile(covariates.means, (years, 1))).astype(fitted.model.flows.dtype)
    return Timeline.after_record(fitted._labels, years, step), Path(covariates, anomalies)
