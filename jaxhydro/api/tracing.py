"""Any fitted model as a function for JAX to transform: `simulate`, `expectation` and `keys`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.api.arguments import MOST_YEARS, realization_numbers, seed_number, whole_number
from jaxhydro.api.labelling import after_record
from jaxhydro.api.running import change_sampler, days_in_years
from jaxhydro.ensemble.blocks import realization_keys, seed_words
from jaxhydro.errors import InputError, warn
from jaxhydro.kde.picking import refusing
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import volume_factors
from jaxhydro.labels.fitted import Fitted, require_fitted
from jaxhydro.labels.scenario import Scenario, by_season
from jaxhydro.models.disaggregation import Disaggregation
from jaxhydro.models.driver import LOG_CHANCE, Realization, realize, scoring
from jaxhydro.models.kinds import STAGED, STEPWISE
from jaxhydro.models.markov import Markov
from jaxhydro.models.spells import Spells
from jaxhydro.models.spells import sampling as spells

_no_second = refusing("For npd and spell, an expectation has first derivatives only.")


def keys(seed: int, realizations: int, first: int = 0) -> Array:
    """The keys from which `generate` draws these realizations."""
    numbers = np.asarray(realization_numbers(realizations, first), np.uint32)
    return realization_keys(seed_words(seed_number(seed)), numbers)


def simulate(
    key: Array,
    fitted: Fitted,
    years: int,
    scenario: Scenario | None = None,
    *,
    direct: bool = False,
) -> Array:
    """One realization, `[time, site]` in the model's step, for use under `jit`, `vmap` and `grad`.

    The mean of a derivative over keys is that of the ensemble's mean. One that cannot be given so
    raises `NotImplementedError`, which says whether `expectation` can. See docs/gradients.md.

    Args:
        direct: Use the exact, slow reference sampler instead of tables.
    """
    return _realize(
        key, fitted, *_checked(fitted, years, scenario), bool(direct), False, False
    ).flows


def expectation(
    measure: Callable[[Array], Any],
    keys: Array,
    fitted: Fitted,
    years: int,
    scenario: Scenario | None = None,
    *,
    direct: bool = False,
    score: bool = False,
) -> Any:
    """The mean over `keys` of `measure(flows[time, site])`, with unbiased first derivatives.

    Where a pick cannot be followed as it moves, as in `npd` and `spell`, the derivative of its log
    chance is added, times how far the measure lies from its mean over the other keys.

    Args:
        measure: Returns an array or a pytree of them, and must be continuous in the flows.
        score: Treat a Markov model's picks so too. That is noisier as a rule, but free of the rare
            huge terms that rivers which dry up, and the published models, otherwise give.
    """
    if jnp.ndim(keys) == 0 or len(keys) < 2:
        raise InputError("An expectation takes two or more keys, such as jaxhydro.keys(0, 1000).")
    years, changes = _checked(fitted, years, scenario)
    if score and not isinstance(fitted.model, Markov | Disaggregation | Spells):
        warn("This model has no score-function estimator, so score=True is ignored.")
    manner = bool(direct), True, bool(score)
    made = jax.vmap(lambda key: _realize(key, fitted, years, changes, *manner))(keys)
    scores = _first_order(made.counts.get(LOG_CHANCE, jnp.zeros(len(keys))))

    def mean(values: Array) -> Array:
        values = jnp.asarray(values, jnp.result_type(values, jnp.float32))
        lead = jax.lax.stop_gradient(values - values.mean(axis=0, keepdims=True))
        scored = jnp.expand_dims(scores, range(1, values.ndim)) * jnp.nan_to_num(
            lead, posinf=0, neginf=0
        )
        return values.mean(axis=0) + scored.sum(axis=0) / (len(keys) - 1)

    return jax.tree.map(mean, jax.vmap(measure)(made.flows))


@jax.custom_jvp
def _first_order(log_chances: Array) -> Array:
    """Zero, with the derivative of `log_chances`."""
    return jnp.zeros_like(log_chances)


@_first_order.defjvp
def _once(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jnp.zeros_like(_no_second(primals[0])), tangents[0]


def _checked(fitted: Fitted, years: int, scenario: Scenario | None) -> tuple[int, dict[str, Array]]:
    require_fitted(fitted)
    changes = by_season(scenario, fitted)
    for name, each in changes.items():
        if not isinstance(each, jax.core.Tracer) and not each.min() >= -1:
            raise InputError(f"The change in {name} cannot be below -1. A tenth less is -0.1.")
    return whole_number("years", years, 1, MOST_YEARS), changes


@partial(jax.jit, static_argnames=("years", "direct", "scored", "always"))
def _realize(
    key: Array,
    fitted: Fitted,
    years: int,
    changes: dict[str, Array],
    direct: bool,
    scored: bool,
    always: bool,
) -> Realization:
    """If `scored`, with the log chance of picks that need it; if `always`, of Markov picks too."""
    model, labels, start = fitted.model, fitted._labels, after_record(fitted)
    if isinstance(model, Spells):
        sampler = spells.prepare(model, changes, int(start.astype(int)), direct, scored)
        made = realize(key, sampler, days_in_years(start, years))
        return made._replace(flows=made.flows[:, None])

    count = years * labels.step.seasons
    if type(model) in STAGED:
        made = STAGED[type(model)].simulate(key, model, years, direct, scored)
    else:
        made = realize(key, scoring(STEPWISE[type(model)](model, direct), always), count)
    flows = made.flows.reshape(count, -1)
    if changes:
        flows = realize(key, change_sampler(model, changes), count, flows).flows
    if type(model) in STAGED:
        days = volume_factors(
            steps.step_starts(start, count, labels.step), labels.step, labels.unit
        )
        flows /= np.outer(days, labels.sums.copies).astype(np.float32)
    return made._replace(flows=labels.sums.expand(flows))
