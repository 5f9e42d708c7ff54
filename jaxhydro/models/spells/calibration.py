"""Adjusting the default model until its realizations have the record's statistics.

Smoothing, borrowing, spells that cross seasons and the latent AR(1) state each move them a little,
in ways that have no closed form. So the model is simulated with fixed keys, and each parameter is
moved by the error in the statistic that it governs. The later rounds are averaged.

A record whose years vary less than independent storms would make them gets negative feedback
instead of a latent state: recent rain holds back further rain. In a short record that is probably
sampling error, and makes droughts milder; `fitted.model.wetness.feedback` shows it.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.amounts import table_mean
from jaxhydro.models.spells.lengths import BAND_STARTS, BANDS, OLDEST, PRIOR_ENDS
from jaxhydro.models.spells.model import DRY, MEMORY, WET, LatentState, Spells, cell_exceedances
from jaxhydro.models.spells.runs import GAP, states_of
from jaxhydro.models.spells.sampling import WET_SPELL_RESPONSE, SpellSampler, excess_of, with_tables
from jaxhydro.stages.scan import realize
from jaxhydro.stages.sites import in_float32

SPANS = (12, 1, 3, 24)  # months in a total. Years come first, and alone do not overlap.
FEWEST_YEARS = 4  # with fewer totals, a variance is too uncertain to calibrate to
_FEWEST_MAXIMA = 10  # years; the customary least for a frequency analysis of annual maxima
_COVERAGES = (0.9, 0.5)  # the share of a total that must be known; the second, for want of such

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


class SpellTally(NamedTuple):
    days: np.ndarray  # [season], that are known
    wet_days: np.ndarray  # [season]
    first_days: np.ndarray  # [season]: the share of wet days that start a spell
    excess: np.ndarray  # [season]: a wet day's mean amount above the threshold
    ends: np.ndarray  # [state, band of ages]
    at_risk: np.ndarray  # [state, band of ages]: days on which a spell could have ended
    means: np.ndarray  # [2, month of the year]: of the number of wet days, and of the total
    variances: np.ndarray  # [2, span], of the same; NaN if the record has too few years
    maximum: float  # the mean annual maximum; NaN if the record has too few years


def tally(
    amounts: np.ndarray, first: int, seasons: tuple[int, ...], threshold: float
) -> SpellTally:
    """Summarise `amounts[series, day]`, in whole years from day number `first`. A gap is NaN."""
    states, days = states_of(amounts, threshold), amounts.shape[1]
    season = calendar.seasons_of(seasons, first, days)
    known, wet = states != GAP, states == WET
    rain = np.fmax(amounts, 0) * wet

    def by_season(values: np.ndarray) -> np.ndarray:
        per_day = values.sum(axis=0, dtype=np.int32 if values.dtype == bool else float)
        return np.bincount(season[days - len(per_day) :], per_day, len(seasons))

    wet_days = by_season(wet)
    starts, others = (by_season(wet[:, 1:] & (states[:, :-1] == s)) for s in (0, 1))
    excess = by_season(rain) / np.maximum(wet_days, 1) - threshold
    months = np.flatnonzero(calendar.opens(calendar.MONTH_STARTS, first, days))
    coverage = np.add.reduceat(known, months, axis=1, dtype=np.int16)
    coverage = coverage / np.diff(months, append=days)
    moments = [
        _moments(np.add.reduceat(each, months, axis=1, dtype=rain.dtype), coverage)
        for each in (wet, rain)
    ]
    means, variances = (np.array(each) for each in zip(*moments, strict=True))
    return SpellTally(
        by_season(known),
        wet_days,
        np.maximum(starts, 1) / np.maximum(starts + others, 1),
        np.maximum(excess, 0),
        *_by_age(states),
        means,
        variances,
        _mean_maximum(np.maximum.reduceat(rain, months[::12], axis=1), coverage, means[1]),
    )


def _by_age(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    series = np.pad(states, ((0, 0), (1, 1)), constant_values=GAP).ravel()
    starts = np.flatnonzero(series[1:] != series[:-1]) + 1
    state, lengths = series[starts], np.diff(starts)
    # A spell that follows a gap is of unknown age, so it is counted with the gaps.
    kinds = np.where(series[starts[:-1] - 1] == GAP, GAP, state[:-1]) * 2 + (state[1:] != GAP)
    size = max(lengths.max(initial=0), OLDEST) + 1
    counts = np.bincount(kinds.astype(np.intp) * size + lengths, minlength=6 * size)
    cut, ended = counts.reshape(3, 2, size)[[DRY, WET]].swapaxes(0, 1).astype(float)
    # A spell that is cut short was not at risk on its last day.
    ends, watched = ended[:, 1:], ended[:, 1:] + np.pad(cut[:, 2:], ((0, 0), (0, 1)))
    at_risk = np.cumsum(watched[:, ::-1], axis=1)[:, ::-1]
    return np.add.reduceat(ends, BAND_STARTS, 1), np.add.reduceat(at_risk, BAND_STARTS, 1)


def _moments(sums: np.ndarray, coverage: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """From `[series, month]`: the mean of each month of the year, and the variance of each span."""
    by_month = [each.reshape(-1, 12).sum(axis=0, dtype=float) for each in (sums, coverage)]
    means = by_month[0] / np.maximum(by_month[1], 1e-9)
    full = np.resize(means, sums.shape)
    # The small part lets days count where no rain is to be expected.
    weights = full + 1e-6 * means.mean()
    parts = np.stack([sums - full * coverage, weights * coverage, weights])
    running = np.cumsum(np.pad(parts, ((0, 0), (0, 0), (1, 0))), axis=2)
    variances = []
    for span in SPANS:
        totals = (running[..., span:] - running[..., :-span])[..., :: 12 if span == 12 else 1]
        variances.append(_variance(totals[0], totals[1] / totals[2]))
    return means, variances


def _mean_maximum(maxima: np.ndarray, coverage: np.ndarray, means: np.ndarray) -> float:
    """From `maxima[series, year]`, `coverage[series, month]` and each month's mean total."""
    seen = coverage.reshape(*maxima.shape, 12) @ means / max(means.sum(), 1e-300)
    used = seen >= _COVERAGES[0]
    if used.sum() < _FEWEST_MAXIMA:
        return np.nan
    # Under a Gumbel distribution, the maximum of part of a year is lower by scale * log(part).
    scale = maxima[used].std(dtype=float) * np.sqrt(6) / np.pi
    return float(np.mean(maxima[used] - scale * np.log(seen[used])))


def _variance(anomalies: np.ndarray, coverage: np.ndarray) -> float:
    """A total that is known in part varies less, in proportion to that part."""
    used = coverage >= _COVERAGES[0]
    if used.sum() < max(FEWEST_YEARS, (coverage >= _COVERAGES[1]).sum() / 2):
        used = coverage >= _COVERAGES[1]
    if used.sum() < FEWEST_YEARS:
        return np.nan
    return float(anomalies[used].var(ddof=1) / coverage[used].mean())


class _Parameters(NamedTuple):
    by_season: np.ndarray  # [state, season], added to the log odds that a spell ends
    by_age: np.ndarray  # [state, band], also added to those log odds
    scales: np.ndarray  # [season], added to log amounts
    strengths: np.ndarray  # [2]: squared effects of the latent state on log wet days and totals
    feedback: float = 0.0
    autocorrelation: float = 0.0
    tail: float = 1.0  # the power to which the upper tail of totals is raised


def calibrate(
    model: Spells, variation: np.ndarray, target: SpellTally, start_month: int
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


def _improved(old: _Parameters, target: SpellTally, found: SpellTally, gain: float) -> _Parameters:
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


def _log_odds_of_wet(counted: SpellTally) -> np.ndarray:
    return np.log((counted.wet_days + 1e-3) / (counted.days - counted.wet_days + 1e-3))


def _log_odds_of_first(counted: SpellTally) -> np.ndarray:
    """The log odds that a wet day starts a spell. The floor keeps two-day spells possible."""
    return np.log(counted.first_days / np.maximum(1 - counted.first_days, 0.02))


def _response(target: SpellTally) -> float:
    """Roughly, how the log of the wet days' number moves with the log odds of a dry spell's end."""
    wet = target.wet_days / target.days
    starting = np.minimum(target.first_days * wet / np.maximum(1 - wet, 1e-3), 1)
    each = (1 - wet) * (1 - starting + WET_SPELL_RESPONSE * (1 - target.first_days))
    return max(float(np.average(each, weights=target.wet_days)), 0.2)


def _added_variances(target: SpellTally, autocorrelation: float) -> np.ndarray:
    """`[2, span]`: what a squared strength of 1 would add, were its effect linear."""
    added = np.empty((2, len(SPANS)))
    for column, span in enumerate(SPANS):
        months = np.arange(span)
        means = target.means[:, (np.arange(1 if span == 12 else 12)[:, None] + months) % 12]
        correlations = autocorrelation ** np.abs(months[:, None] - months)
        added[:, column] = (means @ correlations * means).sum(axis=2).mean(axis=1)
    return added


def _autocorrelation(target: SpellTally, plain: SpellTally) -> float:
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
    model: Spells, parameters: _Parameters, variation: np.ndarray, target: SpellTally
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
