"""Weather at several sites: a Markov model of a few monthly series, and recorded days for all."""

from enum import IntEnum
from typing import NamedTuple

import jax
import numpy as np

from jaxhydro.metrics import correlation
from jaxhydro.models.joint.fitting import Joint
from jaxhydro.stages.days.analogues import Days
from jaxhydro.stages.sites import Values

HARMONICS = 4  # of a seasonal cycle; they follow a solstice's peak, and not single wet weeks
QUANTILES = 200  # of wet-day amounts, so that the wettest 1% are two of them

LOCAL_AUTOCORRELATION = 0.9  # monthly: a gauge's departure from the basin lasts about a year
_MOST_LOCAL = 0.25  # of log amounts; more is a break in the record, and no climate
_MOST_DECAY = 0.9  # a join must fade within its month
_FEWEST_YEARS = 8  # whole ones, from which to estimate a covariance of annual totals


class Kind(IntEnum):
    PRECIPITATION = 0
    TEMPERATURE = 1
    FLOW = 2
    OTHER = 3


@jax.tree_util.register_static
class Kinds(tuple[int, ...]):
    """The `Kind` of each column, which is one variable at one site. It is static under `jit`."""

    def of(self, kind: Kind) -> np.ndarray:
        return np.flatnonzero(np.equal(self, kind))

    @property
    def series(self) -> "Kinds":
        """Those of the monthly series: basin means of the first two kinds, and then each flow."""
        means = [kind for kind in (Kind.PRECIPITATION, Kind.TEMPERATURE) if kind in self]
        return Kinds(map(int, [*means, *(kind for kind in self if kind == Kind.FLOW)]))


class Weather(NamedTuple):
    """A fitted model.

    Attributes:
        months: The model of the monthly series, which are mean rates.
        days: The daily record of those series.
        values: `[day, column]`, the whole record, with zero on days that are not whole.
        weights: `[gauge]`, of each gauge's precipitation in the basin's mean.
        light: `[gauge]`, the part of a day's precipitation that is not scaled.
        local: `[gauge, gauge]`, a factor of the covariance of the gauges' slow departures from the
            basin's mean, in logarithms.
        drift: `[temperature, temperature]`, the same for the columns of temperatures, in degrees.
        limits: `[2, temperature]`, which a temperature approaches, but does not pass.
        ceilings: `[temperature]`, the one that each may not exceed, which may be itself.
        decay: The lag-1 autocorrelation of the basin's daily temperature anomalies.
        cycle: `[term, other]`, the seasonal harmonics of the variables of no known kind.
        amounts: `[month, gauge, quantile]`, of wet days from January, to calibrate a scenario on.
    """

    months: Joint
    days: Days
    values: Values
    weights: Values
    light: Values
    local: Values
    drift: Values
    limits: Values
    ceilings: Values
    decay: Values
    cycle: Values
    amounts: Values
    kinds: Kinds


def harmonics(days: int) -> np.ndarray:
    """`[day, term]`: 1, and the cosines and sines of the year's first harmonics."""
    angles = np.outer(np.arange(days) * (2 * np.pi / 365.2425), np.arange(1, HARMONICS + 1))
    return np.column_stack([np.ones(days), np.cos(angles), np.sin(angles)]).astype(np.float32)


def wet_day_amounts(rain: np.ndarray, season: np.ndarray) -> np.ndarray:
    """`[season, gauge, quantile]`: the means of equal shares of `rain[day, gauge]` above zero."""
    found = np.ones((season.max() + 1, rain.shape[1], QUANTILES), np.float32)
    for at, gauge in np.ndindex(found.shape[:2]):
        own = rain[season == at, gauge]
        if len(wet := np.sort(own[own > 0])):
            edges = np.linspace(0, len(wet), QUANTILES + 1)
            sums = np.interp(edges, np.arange(len(wet) + 1), np.r_[0, wet.cumsum()])
            found[at, gauge] = np.diff(sums) * QUANTILES / len(wet)
    return found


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
