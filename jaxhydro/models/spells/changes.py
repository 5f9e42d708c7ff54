"""A changed climate for precipitation: heavier or lighter days, and longer or shorter spells."""

import jax.numpy as jnp
from jax import Array

from jaxhydro.models.spells.model import Spells
from jaxhydro.numerics import safe_divide
from jaxhydro.stages.sites import Values

_LONGEST = 1000.0  # days; the mean spell in a season that never ends one
_ROUNDS = 4  # of fixed-point iteration; one is exact only for geometric spell lengths


def gains_for(model: Spells, change: Values) -> Array:
    """Return factors `[season]` on amounts above the threshold that change the mean wet day."""
    above = jnp.maximum(model.amounts.excess, 0.1 * model.amounts.threshold)
    return jnp.maximum(1 + change * (1 + model.amounts.threshold / above), 0)


def with_lengths(model: Spells, change: Array) -> Spells:
    """The model with mean spell lengths changed by the shares `change[state, season]`.

    The odds that a spell ends are scaled alike at all ages. No spell is shorter than a day, so
    spells that hardly ever last longer change by less than is asked.
    """
    hazards = jnp.asarray(model.occurrence.hazards)
    usual = _mean_lengths(hazards)
    spare = jnp.maximum(usual - 1, 1e-6)
    wanted = jnp.maximum(spare + change * jnp.minimum(usual, 10 * spare), 0.05 * spare)
    for _ in range(_ROUNDS):
        factor = jnp.maximum(_mean_lengths(hazards) - 1, 1e-6) / wanted
        odds = hazards * jnp.where(usual < _LONGEST, factor, 1)[..., None, None]
        hazards = odds / (odds + 1 - hazards)

    # The negative feedback must not take the new climate for a dry spell, and undo it.
    rain = [
        (model.amounts.excess * dry_and_wet[1] / dry_and_wet.sum(axis=0)).sum()
        for dry_and_wet in (usual, _mean_lengths(hazards))
    ]
    recent = model.wetness.usual * jnp.where(rain[0] > 0, safe_divide(rain[1], rain[0]), 1)
    return model._replace(
        occurrence=model.occurrence._replace(hazards=hazards),
        wetness=model.wetness._replace(usual=recent),
    )


def length_factors(model: Spells, change: Array) -> tuple[Array, Array]:
    """What `with_lengths` does: its factors `[state, season]` on the odds, and its usual rain."""
    changed = with_lengths(model, change)
    before, after = (jnp.asarray(each.occurrence.hazards) for each in (model, changed))
    # The odds have one factor at all ages, which this ratio gives even where a hazard is 0 or 1.
    up, down = ((x * (1 - y)).sum(axis=(2, 3)) for x, y in ((after, before), (before, after)))
    return jnp.where(down > 0, safe_divide(up, down), 1), jnp.asarray(changed.wetness.usual)


def _mean_lengths(hazards: Array) -> Array:
    """Return mean lengths `[state, season]`, in an endless season and after a short spell."""
    typical = hazards[:, :, :4].mean(axis=2)
    lasting = jnp.cumprod(1 - typical[..., :-1], axis=-1)
    oldest = lasting[..., -1] / jnp.maximum(typical[..., -1], 1 / _LONGEST)
    return 1 + lasting[..., :-1].sum(axis=-1) + oldest
