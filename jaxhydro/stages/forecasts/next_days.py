"""The predictive distribution of the days that are left in a month, given the days before them.

A monthly model cannot see whether a month ended in a flood or a long recession. So this one stretch
is drawn from a regression on the daily record, with that regression's own residuals.
"""

from statistics import NormalDist

import numpy as np

from jaxhydro.stages.days.analogues import SHIFTS, Days
from jaxhydro.stages.forecasts.sampling import SCORES

SPANS = (1, 30)  # the last days whose mean flows are the predictors
_FEWEST_YEARS = 8  # with fewer, three coefficients leave too few residuals


def next_days(
    record: Days, month: int, days_gone: int, days: int, recent: np.ndarray
) -> np.ndarray | None:
    """`[site, score]`: quantiles of the mean of the next days, or None if the record is too short.

    Args:
        month: The month in which the days lie, from 0 for the first of the model's year.
        days_gone: The days of that month that precede them.
        days: How many they are.
        recent: `[day, site]`, the flows up to them. Only the last day must be known.
    """
    flows = np.where(np.asarray(record.observed)[:, None], np.asarray(record.flows, float), np.nan)
    firsts = np.asarray(record.month_starts)[month:-1:12, None] + days_gone + np.array(SHIFTS)
    places = firsts[..., None] + np.arange(-max(SPANS), days)
    inside = (places >= 0) & (places < len(flows))
    windows = np.where(inside[..., None], flows[places * inside], np.nan)
    whole = np.asarray(~np.isnan(windows).any(axis=(2, 3)))
    if (years := int(whole.any(axis=1).sum())) < _FEWEST_YEARS:
        return None
    before, after = np.split(windows[whole], [max(SPANS)], axis=1)
    predictors = np.stack([before[:, -span:].mean(axis=1) for span in SPANS])
    now = np.stack([np.nanmean(recent[-span:], axis=0) for span in SPANS])
    sites = zip(predictors.T, after.mean(axis=1).T, now.T, record.signs, strict=True)
    return np.stack([_quantiles(*site, years) for site in sites])


def _quantiles(
    predictors: np.ndarray, response: np.ndarray, now: np.ndarray, signed: bool, years: int
) -> np.ndarray:
    """On fourth roots, which like logarithms compare ratios of flows, but allow zero."""
    power = 1 if signed else 4
    rows = np.column_stack([np.ones(len(response)), predictors ** (1 / power)])
    roots, row = response ** (1 / power), np.r_[1, now ** (1 / power)]
    slopes = np.linalg.lstsq(rows, roots, rcond=1e-6)[0]
    # A year's shifted windows overlap, so the error of the slopes is that of so many years.
    residuals = np.sort(roots - rows @ slopes) * np.sqrt((years + len(row)) / (years - len(row)))
    positions = (np.arange(len(roots)) + 0.5) / len(roots)
    scores = np.array([NormalDist().inv_cdf(each) for each in positions])
    # Beyond the residuals each tail is normal, with the spread of its own half.
    below, above = np.minimum(SCORES - scores[0], 0), np.maximum(SCORES - scores[-1], 0)
    low, middle, high = np.interp([-1, 0, 1], scores, residuals)
    tails = below * (middle - low) + above * (high - middle)
    found = row @ slopes + np.interp(SCORES, scores, residuals) + tails
    return found if signed else np.maximum(found, 0) ** power
