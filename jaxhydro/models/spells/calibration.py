"""Adjusting the default model until its realizations have the record's statistics.

Smoothing, borrowing, spells that cross seasons and the latent AR(1) state each move them a little,
in ways that have no closed form. So the model is simulated with fixed keys, and each parameter is
moved by the error in the statistic that it governs. The later rounds are averaged.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.precision import in_float32
from jaxhydro.models.scan import realize
from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.amounts import table_mean
from jaxhydro.models.spells.lengths import BAND_STARTS, BANDS, PRIOR_ENDS
from jaxhydro.models.spells.model import DRY, MEMORY, WET, LatentState, Spells, cell_exceedances
from jaxhydro.models.spells.sampling import WET_SPELL_RESPONSE, SpellSampler, excess_of, with_tables
from jaxhydro.models.spells.tally import SPANS, Tally, tally

_SERIES, _YEARS = 500, 12  # in a round; trades fitting time against sampling error
_GAINS = (1,) * 8 + tuple(1 / n for n in range(2, 8))  # converge first, then average the noise
_TABULATED = (0, 8)  # rounds that make the table of shares, which the parameters hardly change
_AUTOCORRELATIONS = np.linspace(0.3, 0.95, 14)  # monthly: time scales of about 1 to 20 months
_LARGEST_SHIFT = 4.0  # in log odds or log scale; stops a target out of reach from running away
_STRONGEST = 1.2  # effect of the latent state; trades annual variance against extreme months
_MOST_FEEDBACK = 4.0  # stops the feedback from running away when years hardly vary
_PER_FEEDBACK = 0.5  # roughly, what a unit of feedback takes off the log annual variance
_LEAST_POWER = 0.5  # limits narrowing; trades the amounts' variance against their shape
_TAIL = 3  # storms a year in the upper tail; 95% of years have one, as their maximum
_LIGHTEST_TAIL = 0.5  # its least power; trades the annual maxima's mean against their spread
_PER_TAIL = 0.25  # roughly, what a unit of that power adds to the log mean annual maximum


class _Parameters(NamedTuple):
    by_season: np.ndarray  # [state, season], added to the log odds that a spell ends
    by_age: np.ndarray  # [state, band], also added to those log odds
    scales: np.ndarray  # [season], added to log amounts
    strengths: np.ndarray  # [2]: squared effects of the latent state on log wet days and totals
    feedback: float = 0.0
    autocorrelation: float = 0.0
    tail: float = 1.0  # the power to which the upper tail of totals is raised


def calibrate(
    model: Spells, variation: np.ndarray, target: Tally, start_month: int
) -> tuple[Spells, float]:
    """Give the model the statistics of `target`, in years that begin in `start_month`.

    Returns:
        The model, and the standard deviation of its annual totals over the record's (NaN if
        unknown).
    """
    seasons, threshold = model.structure.seasons, float(model.amounts.threshold)
    first, end = (calendar.day_number(2001 + n, start_month) for n in (0, _YEARS))
    days = calendar.coded_days(seasons, first)
    zeros = [np.zeros(shape) for shape in ((2, len(seasons)), (2, len(BAND_STARTS)), len(seasons))]
    parameters, deviations = _Parameters(zeros[0], zeros[1], zeros[2], np.zeros(2)), []
    for number, gain in enumerate(_GAINS):
        adjusted = _adjusted(model, parameters, variation, target)
        if number in _TABULATED:
            tabulated = with_tables(adjusted, days, False, {})
        sampler = _with_parameters(tabulated, adjusted)
        made = np.asarray(_simulate(sampler, number, end - first))
        found = tally(made, first, seasons, threshold)
        if number == 0:
            parameters = parameters._replace(autocorrelation=_autocorrelation(target, found))
        parameters = _improved(parameters, target, found, gain)
        deviations.append(np.sqrt(found.variances[1, 0] / max(target.variances[1, 0], 1e-300)))
    adjusted = _adjusted(model, parameters, variation, target)
    return adjusted, float(np.mean(deviations[-4:]))


def _with_parameters(sampler: SpellSampler, adjusted: Spells) -> SpellSampler:
    """The sampler with all that `_adjusted` changes, but for its table of shares."""
    amounts = sampler.model.amounts._replace(scales=adjusted.amounts.scales)
    model = sampler.model._replace(
        occurrence=adjusted.occurrence, amounts=amounts, wetness=adjusted.wetness
    )
    return sampler._replace(model=model, excess=excess_of(adjusted.amounts))


@compiled("days", effort=Effort.MOST)
def _simulate(sampler: SpellSampler, number: int, days: int) -> Array:
    keys = jax.random.split(jax.random.key(number, impl="threefry2x32"), _SERIES)
    return jax.vmap(lambda key: realize(key, sampler, days).flows)(keys)


def _improved(old: _Parameters, target: Tally, found: Tally, gain: float) -> _Parameters:
    mixed = (target.wet_days > 0) & (target.wet_days < target.days)
    by_season = np.empty_like(old.by_season)
    by_season[DRY] = mixed * (_log_odds_of_wet(target) - _log_odds_of_wet(found))
    by_season[WET] = mixed * (_log_odds_of_first(target) - _log_odds_of_first(found))

    # A band with few spells is held near its first estimate. What all bands share is the seasons'.
    expected = target.at_risk * (found.ends + 0.5) / (found.at_risk + 1)
    expected *= (target.ends.sum(axis=1) + 1)[:, None] / (expected.sum(axis=1) + 1)[:, None]
    by_age = np.log((target.ends + PRIOR_ENDS) / (expected + PRIOR_ENDS * np.exp(old.by_age)))

    both = (target.excess > 0) & (found.excess > 0)
    scales = np.log(np.divide(target.excess, found.excess, out=np.ones(len(both)), where=both))
    shifted = [
        np.clip(value + gain * np.clip(step, -1, 1), -_LARGEST_SHIFT, _LARGEST_SHIFT)
        for value, step in zip(old, (by_season, by_age, scales), strict=False)
    ]
    # The variance that a strength adds grows faster than in proportion, as a lognormal's does.
    slopes = _added_variances(target, old.autocorrelation)[:, 0] * np.exp(2 * old.strengths)
    lacking = np.nan_to_num(target.variances[:, 0] - found.variances[:, 0])
    strengths = np.clip(old.strengths + gain * lacking / slopes, 0, _STRONGEST**2)
    feedback = old.feedback
    if feedback > 0 or (old.strengths[1] == 0 and lacking[1] < 0):
        excess = np.log((found.variances[1, 0] + 1e-300) / (target.variances[1, 0] + 1e-300))
        feedback = np.clip(feedback + gain * excess / _PER_FEEDBACK, 0, _MOST_FEEDBACK)
        strengths[1] = 0
    short = np.nan_to_num(np.log(target.maximum / found.maximum))
    tail = np.clip(old.tail + gain * short / _PER_TAIL, _LIGHTEST_TAIL, 1)
    return _Parameters(
        shifted[0], shifted[1], shifted[2], strengths, feedback, old.autocorrelation, tail
    )


def _log_odds_of_wet(counted: Tally) -> np.ndarray:
    return np.log((counted.wet_days + 1e-3) / (counted.days - counted.wet_days + 1e-3))


def _log_odds_of_first(counted: Tally) -> np.ndarray:
    """The log odds that a wet day starts a spell. The floor keeps two-day spells possible."""
    return np.log(counted.first_days / np.maximum(1 - counted.first_days, 0.02))


def _response(target: Tally) -> float:
    """Roughly, how the log of the wet days' number moves with the log odds of a dry spell's end."""
    wet = target.wet_days / target.days
    starting = np.minimum(target.first_days * wet / np.maximum(1 - wet, 1e-3), 1)
    each = (1 - wet) * (1 - starting + WET_SPELL_RESPONSE * (1 - target.first_days))
    return max(float(np.average(each, weights=target.wet_days)), 0.2)


def _added_variances(target: Tally, autocorrelation: float) -> np.ndarray:
    """`[2, span]`: what a squared strength of 1 would add, were its effect linear."""
    added = np.empty((2, len(SPANS)))
    for column, span in enumerate(SPANS):
        months = np.arange(span)
        means = target.means[:, (np.arange(1 if span == 12 else 12)[:, None] + months) % 12]
        correlations = autocorrelation ** np.abs(months[:, None] - months)
        added[:, column] = (means @ correlations * means).sum(axis=2).mean(axis=1)
    return added


def _autocorrelation(target: Tally, plain: Tally) -> float:
    """Choose the latent state's autocorrelation.

    Each candidate is made to match the variance of annual totals. The best is the one that then
    comes nearest to the variances of shorter and longer totals.
    """
    lacking = np.maximum(np.nan_to_num(target.variances[:, :1] - plain.variances[:, :1]), 0)

    def misfit(autocorrelation: float) -> float:
        added = _added_variances(target, autocorrelation)
        variances = plain.variances + lacking * added / added[:, :1]
        errors = np.log((variances + 1e-300) / (target.variances + 1e-300))
        return np.nansum(errors**2 / SPANS)  # long totals are few, and their variance less sure

    return float(min(_AUTOCORRELATIONS, key=misfit))


def _adjusted(
    model: Spells, parameters: _Parameters, variation: np.ndarray, target: Tally
) -> Spells:
    on_days, on_totals = np.sqrt(parameters.strengths)
    # Where most days are wet, feedback must act on amounts. Where few are, that adds variance.
    crowded = np.average(target.wet_days / target.days, weights=target.wet_days)
    latent = LatentState(
        persistence=np.array(parameters.autocorrelation),
        occurrence=on_days / _response(target),
        amounts=on_totals - on_days,
        feedback=parameters.feedback * np.array([(1 - crowded) / _response(target), crowded]),
        usual=target.means[1].sum() * MEMORY / 365.25,
    )
    shifts = parameters.by_season[:, :, None, None] + parameters.by_age[:, None, None, BANDS]
    hazards = np.asarray(model.occurrence.hazards)
    odds = hazards * np.exp(shifts)
    storms = 365.25 * (target.wet_days @ target.first_days) / target.days.sum()
    totals = _lightened(np.asarray(model.amounts.totals), min(_TAIL / storms, 0.5), parameters.tail)
    # The latent state varies amounts too, so the tables must vary that much less.
    totals = _narrowed(totals, variation / np.exp(latent.amounts**2))
    scales = model.amounts.scales * np.exp(parameters.scales)
    return in_float32(
        model._replace(
            occurrence=model.occurrence._replace(hazards=odds / (odds + 1 - hazards)),
            amounts=model.amounts._replace(totals=totals, scales=scales),
            wetness=latent,
        )
    )


def _lightened(totals: np.ndarray, share: float, power: float) -> np.ndarray:
    """Totals whose largest `share` are raised to `power`, at the same mean.

    Kernels on logarithms and the latent state both multiply amounts, which lengthens the tail even
    when the variance is restored.
    """
    knee = totals[..., np.argmax(cell_exceedances() <= share), None]
    lighter = np.minimum(totals, knee * (totals / knee) ** power)
    return lighter * (table_mean(totals) / table_mean(lighter))[..., None]


def _narrowed(totals: np.ndarray, variation: np.ndarray) -> np.ndarray:
    """Totals raised to the power that undoes the spread which kernels add, at the same mean."""
    means, powers = table_mean(totals)[..., None], np.ones_like(variation)
    logs, wanted = np.log(totals / means), np.log(np.maximum(variation, 1 + 1e-6))
    for _ in range(4):
        raised = np.exp(powers[..., None] * logs)
        found = np.log(np.maximum(table_mean(raised**2) / table_mean(raised) ** 2, 1 + 1e-6))
        powers = np.clip(powers * np.sqrt(wanted / found), _LEAST_POWER, 1)
    raised = np.exp(powers[..., None] * logs)
    return raised * means / table_mean(raised)[..., None]
