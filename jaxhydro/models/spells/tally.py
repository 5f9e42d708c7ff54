"""The statistics that the default model is calibrated to, of a record or of realizations."""

from typing import NamedTuple

import numpy as np

from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.lengths import BAND_STARTS, OLDEST
from jaxhydro.models.spells.model import DRY, WET
from jaxhydro.models.spells.runs import GAP, states_of

SPANS = (12, 1, 3, 24)  # months in a total. Years come first, and alone do not overlap.
FEWEST_YEARS = 4  # with fewer totals, a variance is too uncertain to calibrate to
_FEWEST_MAXIMA = 10  # years; the customary least for a frequency analysis of annual maxima
_COVERAGES = (0.9, 0.5)  # the share of a total that must be known; the second, for want of such


class Tally(NamedTuple):
    days: np.ndarray  # [season], that are known
    wet_days: np.ndarray  # [season]
    first_days: np.ndarray  # [season]: the share of wet days that start a spell
    excess: np.ndarray  # [season]: a wet day's mean amount above the threshold
    ends: np.ndarray  # [state, band of ages]
    at_risk: np.ndarray  # [state, band of ages]: days on which a spell could have ended
    means: np.ndarray  # [2, month of the year]: of the number of wet days, and of the total
    variances: np.ndarray  # [2, span], of the same; NaN if the record has too few years
    maximum: float  # the mean annual maximum; NaN if the record has too few years


def tally(amounts: np.ndarray, first: int, seasons: tuple[int, ...], threshold: float) -> Tally:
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
    return Tally(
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
