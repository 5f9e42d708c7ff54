"""The parts of the weather model that come straight from its daily record."""

import numpy as np

from jaxhydro.metrics import correlation
from jaxhydro.models.weather.model import Kind, Kinds, harmonics

LOCAL_AUTOCORRELATION = 0.9  # monthly: a gauge's departure from the basin lasts about a year
_MOST_LOCAL = 0.25  # of log amounts; more is a break in the record, and no climate
_MOST_DECAY = 0.9  # a join must fade within its month
_FEWEST_YEARS = 8  # whole ones, from which to estimate a covariance of annual totals


def gauge_weights(rain: np.ndarray) -> np.ndarray:
    """`[gauge]`. Each has the same say in the basin's mean, however wet it is."""
    means = np.nanmean(rain, axis=0)
    return means.mean() / (len(means) * means) if len(means) else means


def daily_series(values: np.ndarray, kinds: Kinds, weights: np.ndarray) -> np.ndarray:
    """`[day, series]`, from `values[day, column]`."""
    rain, warmth, flows = (
        values[:, kinds.of(kind)] for kind in (Kind.PRECIPITATION, Kind.TEMPERATURE, Kind.FLOW)
    )
    means = [rain @ weights] if rain.size else []
    if warmth.size:  # about zero, since float32 would lose a part of a kelvin's digits
        means.append(warmth.mean(axis=1) - np.nanmean(warmth))
    return np.column_stack([*means, flows])


def seasonal_cycle(values: np.ndarray) -> np.ndarray:
    """`[term, column]`, by least squares over the days that are known in all columns."""
    known = ~np.isnan(values).any(axis=1)
    return np.linalg.lstsq(harmonics(len(values))[known], values[known])[0]


def anomaly_autocorrelation(series: np.ndarray) -> float:
    """At a lag of one day, of `series[day, 1]`; or 0 if it has no column."""
    anomalies = (series - harmonics(len(series)) @ seasonal_cycle(series)).ravel()
    found = correlation(anomalies[1:], anomalies[:-1]) if anomalies.size else 0
    return float(np.clip(np.nan_to_num(found), 0, _MOST_DECAY))


def temperature_limits(values: np.ndarray, years: np.ndarray) -> np.ndarray:
    """`[2, column]`, from `values[day, column]` and the first day of each year.

    A limit is as far beyond the record as the record is beyond its third most extreme year. So a
    series that its instrument cuts off stays cut off, and any other can set new records.
    """
    ends = [np.fmax.reduceat(sign * values, years) for sign in (-1, 1)]
    ordered = np.sort(np.nan_to_num(ends, nan=-np.inf), axis=1)
    return (2 * ordered[:, -1] - ordered[:, -3]) * np.array([[-1], [1]])


def local_factor(totals: np.ndarray, weights: np.ndarray, relative: bool) -> np.ndarray:
    """F, for which F.T @ F is the covariance of slow departures from the basin's mean.

    Analogues bring each month's own departures, but independently of the month before. What the
    record's years have beyond that is put down to an AR(1) process.

    Args:
        totals: `[year, month, column]`, with NaN in gaps.
        relative: Whether departures are shares of the mean, or in the units of `totals`.
    """
    totals = totals[~np.isnan(totals).any(axis=(1, 2))]
    if len(totals) < _FEWEST_YEARS or len(weights) < 2:
        return np.zeros((len(weights),) * 2)
    means = totals.mean(axis=0)
    apart = totals - means
    basin = (apart @ weights)[..., None]
    slopes = (apart * basin).sum(axis=0) / np.maximum((basin**2).sum(axis=0), 1e-300)
    own = (apart - slopes * basin) / (means.sum(axis=0) if relative else 12)
    within = np.einsum("ymi,ymj->ij", own, own)
    lacking = (own.sum(axis=1).T @ own.sum(axis=1) - within) / (len(totals) - 1)
    months = np.arange(12)
    gain = (LOCAL_AUTOCORRELATION ** np.abs(months[:, None] - months)).mean()
    sizes, axes = np.linalg.eigh(lacking / gain)
    factor = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T
    return factor / np.maximum(relative * np.linalg.norm(factor, axis=0) / _MOST_LOCAL, 1)
