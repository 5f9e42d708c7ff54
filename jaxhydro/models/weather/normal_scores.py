"""Daily variables as normal scores, with their seasonal cycles of mean and spread taken out."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxhydro.models.spells.calendar import MONTH_STARTS, YEAR

REACH = 4.0  # the largest score; a month's days pass it once in about a thousand years
NODES = 81  # of a table of quantiles, a tenth of a standard deviation apart
MONTH_OF_DAY = np.searchsorted(MONTH_STARTS, np.arange(YEAR), side="right") - 1

_HARMONICS = 4  # of the mean; they resolve a season, and each month's table takes up the rest
_SMOOTHING = 15.0  # days: the bandwidth of the variance's cycle, which follows monthly changes
# The variance between years, as a share of the whole, below which a variable is a climatology.
# One that is indexed by the ordinal day slips a day in leap years, which gives about 6e-5.
_CLIMATOLOGY = 2e-4
_WEEK = np.arange(-3, 4)  # rounded values may agree on one date by accident, but not for a week


class SeasonalMarginal(NamedTuple):
    """A value is `mean + spread * quantile(score)`."""

    mean: np.ndarray  # [day of the year]
    spread: np.ndarray  # [day of the year], 0 where all years agree
    quantiles: np.ndarray  # [month, NODES], at scores from -REACH to REACH


def fit(values: np.ndarray, day: np.ndarray) -> tuple[SeasonalMarginal, np.ndarray]:
    """Return the distribution of `values[day]` through the year, and their scores.

    Args:
        values: One variable, with NaN in gaps. Its scores have the same gaps.
        day: The day of the year of each value.
    """
    known = ~np.isnan(values)
    mean, spread = _cycles(values[known], day[known])
    scores, quantiles = np.where(known, 0.0, np.nan), np.zeros((len(MONTH_STARTS), NODES))
    for month in range(len(MONTH_STARTS)):
        own = known & (MONTH_OF_DAY[day] == month) & (spread[day] > 0)
        if own.any():
            anomalies = (values[own] - mean[day[own]]) / spread[day[own]]
            scores[own], quantiles[month] = _scores_and_quantiles(anomalies)
    return SeasonalMarginal(mean, spread, quantiles), scores


def _cycles(values: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days, counts = np.arange(YEAR), np.bincount(day, minlength=YEAR)
    seen = counts > 0
    raw = np.interp(
        days, days[seen], np.bincount(day, values, YEAR)[seen] / counts[seen], period=YEAR
    )
    squares, freedom = np.bincount(day, (values - raw[day]) ** 2, YEAR), np.maximum(counts - 1, 0)
    if freedom.sum() >= YEAR / 2 and squares.sum() / freedom.sum() <= _CLIMATOLOGY * values.var():
        return raw, np.zeros(YEAR)
    week = (days[:, None] + _WEEK) % YEAR
    rounding = np.finfo(np.float32).eps ** 2 * values.var()
    constant = (squares[week].sum(axis=1) <= rounding) & (freedom[week].sum(axis=1) >= len(_WEEK))

    angles = 2 * np.pi * days[:, None] * np.arange(1, _HARMONICS + 1) / YEAR
    basis = np.column_stack([np.ones(YEAR), np.cos(angles), np.sin(angles)])
    mean = np.where(constant, raw, basis @ np.linalg.lstsq(basis[day], values, rcond=None)[0])
    apart = np.abs(days[:, None] - days)
    weights = np.exp(-0.5 * (np.minimum(apart, YEAR - apart) / _SMOOTHING) ** 2)
    variance = weights @ np.bincount(day, (values - mean[day]) ** 2, YEAR) / (weights @ counts)
    return mean, np.where(constant, 0, np.sqrt(variance))


def _scores_and_quantiles(anomalies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, order = len(anomalies), np.argsort(anomalies, kind="stable")
    ranked = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])
    rising, nodes = anomalies[order], np.linspace(-REACH, REACH, NODES)
    # Past the record's extremes, each tail goes on at the slope of its last unit of score.
    inner = np.interp([ranked[0] + 1, ranked[-1] - 1], ranked, rising)
    below = (inner[0] - rising[0]) * np.minimum(nodes - ranked[0], 0)
    above = (rising[-1] - inner[1]) * np.maximum(nodes - ranked[-1], 0)
    return ranked[np.argsort(order)], np.interp(nodes, ranked, rising) + below + above
