"""The statistics of one site's seasons and years, for the record and for pieces alike."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.comparison import Comparison
from jaxhydro.compilation import compiled
from jaxhydro.data import steps
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.kde import lscv_bandwidth
from jaxhydro.metrics.distribution import quantiles
from jaxhydro.metrics.storage import sequent_peak

YEAR = "year"
YIELDS = (0.5, 0.6, 0.7, 0.8, 0.9)
EXCEEDANCES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
_DROUGHT_MONTHS = (1, 3, 6, 12, 24, 36, 60)
_LAGS = (1, 2, 3, 4)
_MODERATE_DROUGHT = -1.0  # of the standardised index
_PLACES = 30  # at which a density is taken
_BANDWIDTH_PIECES, _BANDWIDTH_YEARS = 15, 150
_NEAR = 1e-4  # a value this near to a recorded one replays it


class Statistic(NamedTuple):
    """`values[piece, k]`, with labels that are the same for all k or given for each."""

    family: str
    name: str
    values: np.ndarray
    season: str | Sequence[str] = ""
    level: float | Sequence[float] = np.nan
    other: str | Sequence[str] = ""
    grain: float = 0.0  # what one event more or less changes it by
    origin: float = 0.0  # from which its size counts, on a scale whose zero is arbitrary
    tolerance: float = 0.0  # a departure that does not count, where there is no sampling error


class Setting(NamedTuple):
    """What the record fixes for all series at a site."""

    comparison: Comparison
    site: int
    record: np.ndarray  # [year, season]
    volumes: np.ndarray  # [year, season]: what a flow of 1 delivers
    kernels: list[tuple[np.ndarray, float]]  # each season's places and bandwidth; then the year's

    def filled(self, flows: np.ndarray) -> np.ndarray:
        """The flows with gaps at their season's mean, where an unbroken series is needed."""
        if not np.isnan(self.record).any():
            return flows
        return np.where(np.isnan(flows), metrics.moments(flows.mT).mean[..., None, :], flows)

    def annual(self, flows: np.ndarray) -> np.ndarray:
        """`[..., year]`: totals, or means of a rate. NaN if over a quarter of a year is missing."""
        unit, weights = self.comparison.unit, self.volumes
        if unit and unit.is_rate:
            weights = weights / weights.sum(axis=1, keepdims=True)
        totals = (self.filled(flows) * weights.astype(flows.dtype)).sum(axis=-1)
        return np.where(np.isnan(self.record).mean(axis=1) > 0.25, np.nan, totals)


def setting_of(comparison: Comparison, site: int) -> Setting:
    record, step, unit = comparison.record.seasonal[0, ..., site], comparison.step, comparison.unit
    volumes = volume_factors(steps.step_starts(comparison.start, record.size, step), step, unit)
    volumes = volumes.reshape(record.shape) * ((unit and unit.volume_per_day) or 1)
    setting = Setting(comparison, site, record, volumes, [])
    if comparison.variable not in (FLOW, PRECIPITATION):
        return setting
    some = [each.seasonal[:_BANDWIDTH_PIECES, ..., site] for each in comparison.ensembles.values()]
    pooled = np.where(np.isnan(record), np.nan, np.concatenate([record[None], *some]))
    return setting._replace(
        kernels=[_kernel(each) for each in _samples(setting, pooled).swapaxes(0, 1)]
    )


def _samples(setting: Setting, flows: np.ndarray) -> np.ndarray:
    """`[piece, each season and then the year, year]`."""
    annual = setting.annual(flows)[:, None]
    return np.concatenate([flows.mT, annual], axis=1) if flows.shape[2] > 1 else annual


def _kernel(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """As in the papers the bandwidth is the median of those by LSCV; but no finer than the grid."""
    low, high = quantiles(samples.ravel(), [0, 0.995])
    if not high > low:
        return np.zeros(0), 1.0
    # The record and pieces spread over the ensembles, in one shape so that it compiles once.
    chosen = np.linspace(0, len(samples) - 1, _BANDWIDTH_PIECES + 1).round().astype(int)
    first = (samples[chosen, :_BANDWIDTH_YEARS] - low) / (high - low)
    widths = np.asarray(_bandwidths(first, ~np.isnan(first))) * metrics.moments(first).deviation
    width = float(np.fmax(quantiles(widths, [0.5])[0], 1 / _PLACES) * (high - low))
    start = max(low - width, 0) if low >= 0 else low - width
    return np.linspace(start, max(high, np.nanmax(samples[0])) + width, _PLACES), width


@compiled()
def _bandwidths(samples: np.ndarray, known: np.ndarray) -> jax.Array:
    return jax.vmap(lscv_bandwidth)(samples, known)


def seasonal_statistics(setting: Setting, flows: np.ndarray) -> Iterator[Statistic]:
    """Statistics of `flows[piece, year, season]`, which have the record's gaps."""
    samples = _samples(setting, flows)
    yield from _distributions(setting, flows, samples)
    if flows.shape[2] > 1:
        yield from _within_years(setting, flows, samples)
    yield from _between_years(samples[:, -1])
    if setting.comparison.variable == FLOW:
        names = setting.comparison.season_names or [YEAR]
        for name, values in metrics.state_correlations(flows)._asdict().items():
            yield Statistic("" if "score" in name else "state dependence", name, values, names)
    yield from _droughts(setting, setting.filled(flows))


def _distributions(setting: Setting, flows: np.ndarray, samples: np.ndarray) -> Iterator[Statistic]:
    names, found = [*setting.comparison.season_names, YEAR], metrics.moments(samples)
    yield Statistic("means", "mean", found.mean, names)
    if len(names) > 1:
        yield Statistic("spread", "deviation", found.deviation[:, :-1], names[:-1])
    yield Statistic("years", "deviation", found.deviation[:, -1], YEAR)
    yield Statistic("skew", "skew", found.skew, names)
    yield Statistic("distribution", "low_tenth", quantiles(samples, [0.1])[..., 0], names)
    curve = metrics.duration_curve(flows.reshape(len(flows), -1), EXCEEDANCES)
    yield Statistic("distribution", "duration_curve", curve, level=EXCEEDANCES)
    yield Statistic(
        "zeros", "zero_share", metrics.zero_share(samples), names, grain=1 / flows.shape[1]
    )
    for at, (places, width) in enumerate(setting.kernels):
        if len(places):
            density = metrics.densities(samples[:, at], places.tolist(), width)
            yield Statistic("", "density", density, names[at], places.tolist())


def _within_years(setting: Setting, flows: np.ndarray, samples: np.ndarray) -> Iterator[Statistic]:
    names = setting.comparison.season_names
    for lag in _LAGS:
        found = metrics.lag_correlations(flows, lag)
        yield Statistic("persistence", "lag_correlation", found, names, lag)
    for lag in (_LAGS[0], _LAGS[-1]):
        found = metrics.past_year_correlations(flows, lag)
        yield Statistic("memory", "past_year_correlation", found, names, lag)
    matrix, (one, other) = metrics.correlation_matrix(samples), np.triu_indices(len(names), 1)
    firsts, seconds = [names[i] for i in one], [names[i] for i in other]
    yield Statistic("memory", "season_correlation", matrix[:, one, other], firsts, other=seconds)
    yield Statistic("memory", "total_correlation", matrix[:, -1, :-1], names)


def _between_years(annual: np.ndarray) -> Iterator[Statistic]:
    for lag in _LAGS[:2]:
        found = metrics.lag_correlations(annual[..., None], lag)
        yield Statistic("years", "lag_correlation", found, YEAR, lag)
    yield Statistic("years", "hurst", metrics.hurst(annual), YEAR)


def _droughts(setting: Setting, flows: np.ndarray) -> Iterator[Statistic]:
    comparison, series = setting.comparison, flows.reshape(len(flows), -1)
    seasons, length = comparison.step.seasons, comparison.step.value
    months = [n for n in _DROUGHT_MONTHS if n % length == 0 and n <= 6 * comparison.years]
    lowest = metrics.lowest_means(series, [n // length for n in months])
    yield Statistic("droughts", "lowest_mean", lowest, level=months)

    usual, volumes = metrics.moments(setting.record.T).mean, setting.volumes.astype(series.dtype)
    delivered = series * volumes.ravel()
    known = np.where(np.isnan(setting.record).ravel(), np.inf, delivered)  # a gap ends a run
    for name, values in metrics.runs(known, (usual * volumes).ravel())._asdict().items():
        yield Statistic("droughts", f"runs_{name}", values, grain=name in ("number", "longest"))
    index = metrics.runs(metrics.standardised_index(series, seasons, seasons), _MODERATE_DROUGHT)
    yield Statistic("droughts", "index_longest", index.longest, grain=1)
    yield Statistic("droughts", "index_largest_deficit", index.largest_deficit)

    mean = np.average(usual, weights=volumes.mean(axis=0))
    if comparison.variable == FLOW and mean > 0:
        demand = (mean * np.array(YIELDS)[:, None] * volumes.ravel()).astype(series.dtype)
        storage = np.asarray(sequent_peak(delivered[:, None], demand))
        yield Statistic(
            "storage", "storage", storage, level=YIELDS, grain=1e-3 * mean * volumes[0].sum()
        )


def replay(setting: Setting, flows: np.ndarray) -> Statistic:
    """The share of values, other than zero, that repeat a recorded one of the same season.

    The share of coincidental matches is found with the record moved a little, and taken off.
    """
    source, repeats = setting.comparison.source[..., setting.site], np.zeros(len(flows))
    for recorded, made in zip(source.T, np.moveaxis(flows, 2, 0), strict=True):
        recorded = np.unique(recorded[np.abs(recorded) > 0])
        for sign, values in ((1, recorded), (-1, recorded * (1 + 3 * _NEAR))):
            edges = np.sort([values * (1 - _NEAR), values * (1 + _NEAR)], axis=0).astype(made.dtype)
            reach = np.append(-np.inf, edges[1])[np.searchsorted(edges[0], made, side="right")]
            repeats += sign * (made <= reach).sum(axis=1)
    count = (np.abs(flows) > 0).sum(axis=(1, 2))
    return Statistic("replay", "replay", np.maximum(repeats, 0) / np.maximum(count, 1))


def site_correlations(
    comparison: Comparison, flows: np.ndarray, annual: np.ndarray
) -> Iterator[Statistic]:
    """Each site with those after it: in `annual[piece, site, year]`, and over the seasons."""
    by_season = metrics.correlation_matrix(flows.transpose(0, 2, 3, 1))
    matrices = {YEAR: metrics.correlation_matrix(annual)}
    if comparison.season_names:
        matrices[""] = metrics.moments(np.moveaxis(by_season, 1, -1)).mean
    for season, matrix in matrices.items():
        for site in range(len(comparison.sites) - 1):
            values, others = matrix[:, site, site + 1 :], comparison.sites[site + 1 :]
            yield Statistic("sites", "site_correlation", values, season, other=others)
