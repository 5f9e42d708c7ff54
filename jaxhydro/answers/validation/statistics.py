"""The statistics of one variable at one site. `at_site` says which of them apply.

Each function takes `values[piece, year, step]` that have the record's gaps, and serves for the
record and for an ensemble's pieces alike.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.alignment import DAYS, WATER, Comparison
from jaxhydro.answers.validation.catalogue import DURATIONS, YEAR
from jaxhydro.compilation import compiled
from jaxhydro.data import steps
from jaxhydro.data.resampling import unit_volumes
from jaxhydro.data.steps import WEEK, Step
from jaxhydro.data.variables import FLOW, PRECIPITATION, TEMPERATURE
from jaxhydro.engine.host import cores
from jaxhydro.kde import lscv_bandwidth
from jaxhydro.metrics.arrays import ratio
from jaxhydro.metrics.distribution import quantiles
from jaxhydro.metrics.drought import moving_sums
from jaxhydro.metrics.frequency import wettest_step
from jaxhydro.metrics.spells import Measures, measures
from jaxhydro.metrics.storage import sequent_peak

QUARTERS = steps.season_names(1, Step.QUARTERLY)
_YIELDS = (0.5, 0.6, 0.7, 0.8, 0.9)
_EXCEEDANCES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
_DROUGHT_MONTHS = (1, 3, 6, 12, 24, 36, 60)
_LAGS = (1, 2, 3, 4)
_MODERATE_DROUGHT = -1.0  # of the standardised index
_PLACES = 30  # at which a density is taken
_BANDWIDTH_PIECES, _BANDWIDTH_YEARS = 15, 150
_NEAR = 1e-4  # a value this near to a recorded one replays it
_RETURN_PERIODS = (2, 5, 10, 20, 50, 100)
_LENGTHS = (1, 2, 3, 5, 10, 20)
_AMOUNT_QUANTILES = (0.25, 0.5, 0.75, 0.9, 0.97)
# Of a climatology's standard deviation: about what it changes in a day, where it changes most.
_RESOLUTION = 0.025
_SLACK = 1e-6  # for a value that went through float32
_BLOCK_VALUES = 250_000  # worked on at once, to stay in the cache

_HARMONICS = 4  # enough for a monsoon's double peak, and too few to follow the weather
_ANGLES = 2 * np.pi * np.arange(DAYS)[:, None] * np.arange(1, _HARMONICS + 1) / DAYS
_BASIS = np.concatenate([np.ones((DAYS, 1)), np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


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
    column: int = 0  # of several that it is taken from, the one that it is listed under


Statistics = Iterator[Statistic]


class SiteSeries:
    """One variable at one site, and what its record fixes for all series."""

    def __init__(self, comparison: Comparison, site: int) -> None:
        self.comparison, self.site = comparison, site
        self.record = self.recorded(comparison.step)  # [year, season]
        self.is_climatology = comparison.is_climatology(site)
        starts = steps.step_starts(comparison.start, self.record.size, comparison.step)
        volumes = unit_volumes(starts, comparison.step, comparison.unit)
        self.volumes = volumes.reshape(self.record.shape)  # what a flow of 1 delivers
        # Each season's places and bandwidth for its density; then the year's.
        self.kernels = _kernels(self) if comparison.kind in WATER else []

    def recorded(self, step: Step) -> np.ndarray:
        """`[year, step]`."""
        return self.comparison.record[step][0, ..., self.site]

    def pieces(self, ensemble: str, step: Step) -> np.ndarray:
        """`[piece, year, step]`."""
        return self.comparison.ensembles[ensemble][step][..., self.site]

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


def at_site(column: SiteSeries, ensemble: str) -> Statistics:
    """All that apply to the column's variable and steps."""
    comparison = column.comparison

    def of(step: Step, measure: Callable[[SiteSeries, np.ndarray], Statistics]) -> Statistics:
        record, pieces = column.recorded(step), column.pieces(ensemble, step)
        return measured(partial(measure, column), record, pieces)

    yield from of(comparison.step, _water_seasons if comparison.kind in WATER else _weather_seasons)
    if comparison.has_days and comparison.kind == PRECIPITATION:
        yield from of(Step.DAILY, partial(_spells, threshold=comparison.thresholds[ensemble]))
    elif comparison.has_days:
        yield from of(Step.DAILY, _flow_days if comparison.kind == FLOW else _weather_days)
    if comparison.counts_millimetres:
        yield from of(Step.DAILY, _wet_days)
    if Step.WEEKLY in comparison.record and comparison.kind in WATER:
        yield from of(Step.WEEKLY, _weeks)
    if comparison.in_dataset:
        yield from of(comparison.finest, _bounds)


def measured(
    measure: Callable[[np.ndarray], Statistics], record: np.ndarray, pieces: np.ndarray
) -> Statistics:
    """With values over `[1 + piece, k]`: the record's, then those of pieces given its gaps."""
    size, gaps = max(_BLOCK_VALUES // record.size, 1), np.isnan(record)

    def block(values: np.ndarray) -> list[Statistic]:
        return list(measure(np.where(gaps, np.nan, values.astype(float))))

    blocks = [record[None], *np.split(pieces, range(size, len(pieces), size))]
    with ThreadPoolExecutor(cores()) as pool:
        found = list(pool.map(block, blocks))
    for parts in zip(*found, strict=True):
        values = np.concatenate([x.values.reshape(len(x.values), -1) for x in parts])
        yield parts[0]._replace(values=values)


def _water_seasons(column: SiteSeries, flows: np.ndarray) -> Statistics:
    samples, of_flow = _samples(column, flows), column.comparison.kind == FLOW
    yield from _distributions(column, flows, samples)
    if flows.shape[2] > 1:
        yield from _within_years(column, flows, samples)
    yield from _between_years(samples[:, -1])
    if of_flow:
        names = column.comparison.season_names or [YEAR]
        for name, values in metrics.state_correlations(flows)._asdict().items():
            yield Statistic("" if "score" in name else "state dependence", name, values, names)
    yield from _droughts(column, column.filled(flows))
    if of_flow:
        yield from _seasonal_extremes(column.record, flows.reshape(len(flows), -1))
    yield _replay(column, flows)


def _samples(column: SiteSeries, flows: np.ndarray) -> np.ndarray:
    """`[piece, each season and then the year, year]`."""
    annual = column.annual(flows)[:, None]
    return np.concatenate([flows.mT, annual], axis=1) if flows.shape[2] > 1 else annual


def _kernels(column: SiteSeries) -> list[tuple[np.ndarray, float]]:
    comparison, record = column.comparison, column.record
    some = [column.pieces(x, comparison.step)[:_BANDWIDTH_PIECES] for x in comparison.ensembles]
    pooled = np.where(np.isnan(record), np.nan, np.concatenate([record[None], *some]))
    return [_kernel(each) for each in _samples(column, pooled).swapaxes(0, 1)]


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


def _distributions(column: SiteSeries, flows: np.ndarray, samples: np.ndarray) -> Statistics:
    names, found = [*column.comparison.season_names, YEAR], metrics.moments(samples)
    yield Statistic("means", "mean", found.mean, names)
    if len(names) > 1:
        yield Statistic("spread", "deviation", found.deviation[:, :-1], names[:-1])
    yield Statistic("years", "deviation", found.deviation[:, -1], YEAR)
    yield Statistic("skew", "skew", found.skew, names)
    yield Statistic("distribution", "low_tenth", quantiles(samples, [0.1])[..., 0], names)
    curve = metrics.duration_curve(flows.reshape(len(flows), -1), _EXCEEDANCES)
    yield Statistic("distribution", "duration_curve", curve, level=_EXCEEDANCES)
    yield Statistic(
        "zeros", "zero_share", metrics.zero_share(samples), names, grain=1 / flows.shape[1]
    )
    for at, (places, width) in enumerate(column.kernels):
        if len(places):
            density = metrics.densities(samples[:, at], places.tolist(), width)
            yield Statistic("", "density", density, names[at], places.tolist())


def _within_years(column: SiteSeries, flows: np.ndarray, samples: np.ndarray) -> Statistics:
    names = column.comparison.season_names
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


def _between_years(annual: np.ndarray) -> Statistics:
    for lag in _LAGS[:2]:
        found = metrics.lag_correlations(annual[..., None], lag)
        yield Statistic("years", "lag_correlation", found, YEAR, lag)
    yield Statistic("years", "hurst", metrics.hurst(annual), YEAR)


def _droughts(column: SiteSeries, flows: np.ndarray) -> Statistics:
    comparison, series = column.comparison, flows.reshape(len(flows), -1)
    seasons, length = comparison.step.seasons, comparison.step.value
    months = [n for n in _DROUGHT_MONTHS if n % length == 0 and n <= 6 * comparison.years]
    lowest = metrics.lowest_means(series, [n // length for n in months])
    yield Statistic("droughts", "lowest_mean", lowest, level=months)

    usual, volumes = metrics.moments(column.record.T).mean, column.volumes.astype(series.dtype)
    delivered = series * volumes.ravel()
    known = np.where(np.isnan(column.record).ravel(), np.inf, delivered)  # a gap ends a run
    levels = (usual * volumes).ravel()
    # A season that is the same in every year is not below its mean for having been in float32.
    known = np.where(np.isclose(known, levels, rtol=_SLACK, atol=0), levels, known)
    for name, values in metrics.runs(known, levels)._asdict().items():
        yield Statistic("droughts", f"runs_{name}", values, grain=name in ("number", "longest"))
    # Totals tie within their type's rounding, which must be the same for the record and the pieces.
    scores = metrics.standardised_index(series.astype("f4"), seasons, seasons)
    index = metrics.runs(scores.astype(float), _MODERATE_DROUGHT)
    yield Statistic("droughts", "index_longest", index.longest, grain=1)
    yield Statistic("droughts", "index_largest_deficit", index.largest_deficit)

    mean = np.average(usual, weights=volumes.mean(axis=0))
    if comparison.kind == FLOW and mean > 0:
        demand = (mean * np.array(_YIELDS)[:, None] * volumes.ravel()).astype(series.dtype)
        storage = np.asarray(sequent_peak(delivered[:, None], demand))
        yield Statistic(
            "storage", "storage", storage, level=_YIELDS, grain=1e-3 * mean * volumes[0].sum()
        )


def _replay(column: SiteSeries, flows: np.ndarray) -> Statistic:
    """The share of values, other than zero, that repeat a recorded one of the same season.

    The share of coincidental matches is found with the record moved a little, and taken off.
    """
    source, repeats = column.comparison.source[..., column.site], np.zeros(len(flows))
    for recorded, made in zip(source.T, np.moveaxis(flows, 2, 0), strict=True):
        recorded = np.unique(recorded[np.abs(recorded) > 0])
        for sign, values in ((1, recorded), (-1, recorded * (1 + 3 * _NEAR))):
            edges = np.sort([values * (1 - _NEAR), values * (1 + _NEAR)], axis=0).astype(made.dtype)
            reach = np.append(-np.inf, edges[1])[np.searchsorted(edges[0], made, side="right")]
            repeats += sign * (made <= reach).sum(axis=1)
    count = (np.abs(flows) > 0).sum(axis=(1, 2))
    return Statistic("replay", "replay", np.maximum(repeats, 0) / np.maximum(count, 1))


def _seasonal_extremes(record: np.ndarray, series: np.ndarray) -> Statistics:
    yield Statistic("low flows", "minimum", np.fmin.reduce(series, axis=1))
    yield Statistic("low flows", "q95", metrics.q95(series))
    yield Statistic("low flows", "q99", metrics.q99(series))
    for curve in _frequency("low flows", "low_flow_frequency", record, series):
        yield from (curve, _relative(curve, series))
    yield from _frequency("distribution", "flood_frequency", record, series, floods=True)


def _frequency(
    family: str,
    name: str,
    record: np.ndarray,
    series: np.ndarray,
    duration: int = 1,
    floods: bool = False,
) -> Statistics:
    """A frequency curve, in the years of `record[year, step]` and as far as that reaches."""
    per_year, recorded = record.shape[1], record.ravel()
    frequency = metrics.flood_frequency if floods else metrics.low_flow_frequency
    start = wettest_step(-recorded if floods else recorded, per_year)
    reached = frequency(recorded, _RETURN_PERIODS, duration, steps_per_year=per_year, start=start)
    if periods := np.array(_RETURN_PERIODS)[~np.isnan(reached)].tolist():
        values = frequency(series, periods, duration, steps_per_year=per_year, start=start)
        yield Statistic(family, name, values, level=periods)


def _relative(curve: Statistic, series: np.ndarray) -> Statistic:
    """The curve over each series' own Q80, which is the shape of its lower tail.

    A series that is dry throughout is low in both, so the ratio has less sampling error.
    """
    values = ratio(curve.values, metrics.duration_curve(series, [0.8]))
    return curve._replace(name=f"relative_{curve.name}", values=values)


def _mean_annual(extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
    return metrics.moments(extreme.reduce(values, axis=2)).mean


def _flow_days(column: SiteSeries, days: np.ndarray) -> Statistics:
    series, record = days.reshape(len(days), -1), column.recorded(Step.DAILY)
    yield Statistic("days", "annual_largest_day", _mean_annual(np.fmax, days), YEAR)
    minima = np.fmin.reduce(moving_sums(days, WEEK), axis=2) / WEEK
    yield Statistic("days", "annual_driest_week", metrics.moments(minima).mean, YEAR)
    yield Statistic("days", "day_correlation", metrics.correlation(series[:, 1:], series[:, :-1]))
    curve = metrics.duration_curve(series, _EXCEEDANCES)
    yield Statistic("days", "daily_duration_curve", curve, level=_EXCEEDANCES)
    yield Statistic("low flows", "daily_q95", metrics.q95(series))
    yield Statistic("low flows", "daily_q99", metrics.q99(series))
    for n in DURATIONS:
        for curve in _frequency("low flows", f"low_flow_{n}_day", record, series, n):
            yield curve
            if n == WEEK:
                yield _relative(curve, series)
    yield from _frequency("days", "daily_flood_frequency", record, series, floods=True)


def _weeks(column: SiteSeries, weeks: np.ndarray) -> Statistics:
    series = weeks.reshape(len(weeks), -1)
    found = metrics.moments(series)
    yield Statistic("weeks", "weekly_mean", found.mean)
    yield Statistic("weeks", "weekly_deviation", found.deviation)
    yield Statistic("weeks", "week_correlation", metrics.correlation(series[:, 1:], series[:, :-1]))
    yield Statistic("weeks", "annual_weekly_minimum", _mean_annual(np.fmin, weeks), YEAR)
    yield Statistic("weeks", "annual_weekly_maximum", _mean_annual(np.fmax, weeks), YEAR)
    curve = metrics.duration_curve(series, _EXCEEDANCES)
    yield Statistic("weeks", "weekly_duration_curve", curve, level=_EXCEEDANCES)


def _spells(column: SiteSeries, days: np.ndarray, threshold: float) -> Statistics:
    yield Statistic("amounts", "annual_largest_day", _mean_annual(np.fmax, days), YEAR)
    series, least = days.reshape(len(days), -1), threshold * (1 - _SLACK)
    levels = _between_amounts(column.recorded(Step.DAILY), least)
    each = [_measures(row, column.comparison.quarters, least, levels) for row in series]
    found = jax.tree.map(lambda *rows: np.array(rows), *each)
    day = 4 / series.shape[1]
    yield Statistic("wet days", "wet_fraction", found.wet_fraction, QUARTERS, grain=day)
    yield Statistic("means", "share_of_total", found.share_of_total, QUARTERS)
    for family, name, sample, at in (
        ("spells", "wet_spell", found.wet_spells, _LENGTHS),
        ("spells", "dry_spell", found.dry_spells, _LENGTHS),
        ("amounts", "amount", found.amounts, levels.tolist()),
    ):
        yield Statistic(family, f"{name}_mean", sample.mean, QUARTERS)
        yield Statistic(family, f"{name}_deviation", sample.deviation, QUARTERS)
        yield Statistic(
            family, f"{name}_largest", sample.largest, QUARTERS, grain=family == "spells"
        )
        for quarter, shares in zip(QUARTERS, sample.up_to.swapaxes(0, 1), strict=True):
            yield Statistic(family, f"{name}_up_to", shares, quarter, at, grain=0.005)


@compiled()
def _measures(row: jax.Array, quarters: jax.Array, threshold: float, levels: jax.Array) -> Measures:
    return measures(row, quarters, 4, threshold, length_levels=_LENGTHS, amount_levels=levels)


def _between_amounts(record: np.ndarray, least: float) -> np.ndarray:
    """Levels half way between recorded amounts, where their rounding does not count."""
    wet = record[(record > 0) & (record >= least)]
    if not len(wet):
        return np.ones(1)
    distinct = np.append(np.unique(wet), 2 * wet.max())
    at = np.unique(np.searchsorted(distinct, np.quantile(wet, _AMOUNT_QUANTILES, method="lower")))
    return (distinct[at] + distinct[at + 1]) / 2


def occurrence(comparison: Comparison, days: np.ndarray) -> np.ndarray:
    """1 on days with 1 mm or more, 0 on others, and NaN in gaps. Unknown units count as mm."""
    least = (comparison.millimetre or 1) * (1 - _SLACK)
    return np.where(np.isnan(days), np.nan, days >= least)


def in_quarters(comparison: Comparison, series: np.ndarray) -> list[np.ndarray]:
    """`series[piece, day]` in each quarter of the calendar year, and then whole."""
    return [*(series[:, comparison.quarters == at] for at in range(len(QUARTERS))), series]


def _wet_days(column: SiteSeries, rain: np.ndarray) -> Statistics:
    wet = occurrence(column.comparison, rain).reshape(len(rain), -1)
    shares = [metrics.moments(x).mean for x in in_quarters(column.comparison, wet)]
    day = len(QUARTERS) / wet.shape[1]
    yield Statistic("wet days", "share_1mm", np.stack(shares, 1), [*QUARTERS, YEAR], grain=day)


def anomalies(days: np.ndarray) -> np.ndarray:
    """`[piece, day]`: departures from each piece's own smooth seasonal cycle."""
    known = ~np.isnan(days[0])
    sums = (days if known.all() else np.where(known, days, 0)).sum(axis=1)
    normal = _BASIS.T @ (known.sum(axis=0)[:, None] * _BASIS)
    cycle = sums @ _BASIS @ np.linalg.pinv(normal) @ _BASIS.T
    return (days - cycle[:, None]).reshape(len(days), -1)


def _tolerance(column: SiteSeries, record: np.ndarray) -> float:
    """A climatology has no sampling error to measure a departure by, so this stands in."""
    if not column.is_climatology:
        return 0.0
    return float(_RESOLUTION * np.nanstd(record) + _SLACK * np.nanmax(abs(record)))


def _origin(column: SiteSeries) -> float:
    """A temperature's zero is arbitrary, and must not make kelvins easier to pass."""
    return float(np.nanmean(column.record)) if column.comparison.kind == TEMPERATURE else 0.0


def _weather_seasons(column: SiteSeries, values: np.ndarray) -> Statistics:
    comparison = column.comparison
    origin, tolerance = _origin(column), _tolerance(column, column.record)
    if names := comparison.season_names:
        found = metrics.moments(values.mT)
        yield Statistic("means", "mean", found.mean, names, tolerance=tolerance, origin=origin)
        yield Statistic("spread", "deviation", found.deviation, names, tolerance=tolerance)
    found = metrics.moments(column.annual(values))
    if not (comparison.unit and comparison.unit.is_rate):
        tolerance *= comparison.step.seasons  # the year's is the sum of its seasons'
    yield Statistic("means", "mean", found.mean, YEAR, tolerance=tolerance, origin=origin)
    yield Statistic("years", "deviation", found.deviation, YEAR, tolerance=tolerance)


def _weather_days(column: SiteSeries, days: np.ndarray) -> Statistics:
    origin, tolerance = _origin(column), _tolerance(column, column.recorded(Step.DAILY))
    departures = anomalies(days)
    quarters = in_quarters(column.comparison, departures)
    found = np.stack([metrics.moments(x).deviation for x in quarters[:-1]], 1)
    yield Statistic("anomalies", "anomaly_deviation", found, QUARTERS, tolerance=tolerance)
    if not column.is_climatology:
        before = np.pad(departures[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        pairs = zip(quarters, in_quarters(column.comparison, before), strict=True)
        found = np.stack([metrics.correlation(*x) for x in pairs], 1)
        yield Statistic("anomalies", "anomaly_correlation", found, [*QUARTERS, YEAR])
    for name, extreme in (("annual_largest_day", np.fmax), ("annual_smallest_day", np.fmin)):
        mean = _mean_annual(extreme, days)
        yield Statistic("extremes", name, mean, YEAR, tolerance=tolerance, origin=origin)


def _bounds(column: SiteSeries, values: np.ndarray) -> Statistics:
    """The shares of values beyond natural bounds that the record keeps."""
    comparison = column.comparison
    record, unit = column.recorded(comparison.finest), comparison.unit
    slack, count = _SLACK * np.nanmax(abs(record)), np.count_nonzero(~np.isnan(record))
    if comparison.kind != TEMPERATURE and np.nanmin(record) >= 0:
        yield Statistic("bounds", "share_below", (values < -slack).sum((1, 2)) / count, level=0)
    if unit and unit.name.casefold() in ("%", "percent") and np.nanmax(record) <= 100:
        share = (values > 100 + slack).sum((1, 2)) / count
        yield Statistic("bounds", "share_above", share, level=100)
