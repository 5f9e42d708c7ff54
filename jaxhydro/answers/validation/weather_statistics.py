"""The statistics of one weather variable: at a site, and between sites."""

from collections.abc import Iterator

import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.anomalies import anomalies, is_climatology, recorded
from jaxhydro.answers.validation.comparison import Comparison
from jaxhydro.answers.validation.statistics import YEAR, Setting, Statistic
from jaxhydro.data.steps import Step, season_names
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.data.weather import TEMPERATURE

QUARTERS = season_names(1, Step.QUARTERLY)
BOUNDS = "bounds"
_MM_IN_INCH = 25.4
# Of a climatology's standard deviation: about what it changes in a day, where it changes most.
_RESOLUTION = 0.025
_SLACK = 1e-6  # for a value that went through float32


def wet_level(comparison: Comparison) -> float:
    """A day's 1 mm in the record's units, which count as mm if they are unknown."""
    unit = comparison.unit
    millimetre = 1 / _MM_IN_INCH if unit and unit.volume == "in" else 1.0
    return millimetre / ((unit and unit.volume_per_day) or 1) * (1 - _SLACK)


def occurrence(comparison: Comparison, days: np.ndarray) -> np.ndarray:
    """1 on days with 1 mm or more, 0 on others, and NaN in gaps."""
    return np.where(np.isnan(days), np.nan, days >= wet_level(comparison))


def in_quarters(comparison: Comparison, series: np.ndarray) -> list[np.ndarray]:
    """`series[piece, day]` in each quarter of the calendar year."""
    quarters = np.tile(comparison.quarters, comparison.years)
    return [series[:, quarters == each] for each in range(len(QUARTERS))]


def _tolerance(comparison: Comparison, site: int, values: np.ndarray) -> float:
    """A climatology has no sampling error to measure a departure by, so this stands in."""
    if not is_climatology(comparison, site):
        return 0.0
    return float(_RESOLUTION * np.nanstd(values) + _SLACK * np.nanmax(abs(values)))


def _origin(setting: Setting) -> float:
    """A temperature's zero is arbitrary, and must not make kelvins easier to pass."""
    return float(np.nanmean(setting.record)) if setting.comparison.variable == TEMPERATURE else 0.0


def seasons(setting: Setting, values: np.ndarray) -> Iterator[Statistic]:
    """Statistics of `values[piece, year, season]` of a variable other than water."""
    comparison, origin = setting.comparison, _origin(setting)
    tolerance = _tolerance(comparison, setting.site, setting.record)
    if names := comparison.season_names:
        found = metrics.moments(values.mT)
        yield Statistic("means", "mean", found.mean, names, tolerance=tolerance, origin=origin)
        yield Statistic("spread", "deviation", found.deviation, names, tolerance=tolerance)
    found = metrics.moments(setting.annual(values))
    if not (comparison.unit and comparison.unit.is_rate):
        tolerance *= comparison.step.seasons  # the year's is the sum of its seasons'
    yield Statistic("means", "mean", found.mean, YEAR, tolerance=tolerance, origin=origin)
    yield Statistic("years", "deviation", found.deviation, YEAR, tolerance=tolerance)


def days(setting: Setting, values: np.ndarray) -> Iterator[Statistic]:
    """Statistics of `values[piece, year, day]` of a variable other than water."""
    comparison, site, origin = setting.comparison, setting.site, _origin(setting)
    tolerance, departures = (
        _tolerance(comparison, site, recorded(comparison, site)),
        anomalies(values),
    )
    deviations = [metrics.moments(x).deviation for x in in_quarters(comparison, departures)]
    yield Statistic(
        "anomalies", "anomaly_deviation", np.stack(deviations, 1), QUARTERS, tolerance=tolerance
    )
    if not is_climatology(comparison, site):
        before = np.pad(departures[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        pairs = zip(*(in_quarters(comparison, x) for x in (departures, before)), strict=True)
        found = [*(metrics.correlation(*x) for x in pairs), metrics.correlation(departures, before)]
        yield Statistic("anomalies", "anomaly_correlation", np.stack(found, 1), [*QUARTERS, YEAR])
    for name, extreme in (("annual_largest_day", np.fmax), ("annual_smallest_day", np.fmin)):
        mean = metrics.moments(extreme.reduce(values, axis=2)).mean
        yield Statistic("extremes", name, mean, YEAR, tolerance=tolerance, origin=origin)


def bounds(comparison: Comparison, site: int, values: np.ndarray) -> Iterator[Statistic]:
    """The shares of `values[piece, year, step]` beyond natural bounds that the record keeps."""
    record, units = recorded(comparison, site), comparison.unit.name if comparison.unit else ""
    slack, count = _SLACK * np.nanmax(abs(record)), np.count_nonzero(~np.isnan(record))
    if comparison.variable != TEMPERATURE and np.nanmin(record) >= 0:
        yield Statistic(BOUNDS, "share_below", (values < -slack).sum((1, 2)) / count, level=0)
    if units.casefold() in ("%", "percent") and np.nanmax(record) <= 100:
        yield Statistic(
            BOUNDS, "share_above", (values > 100 + slack).sum((1, 2)) / count, level=100
        )


def wet_days(comparison: Comparison, rain: np.ndarray) -> Iterator[Statistic]:
    """The share of days with 1 mm or more in `rain[piece, year, day]`."""
    wet = occurrence(comparison, rain).reshape(len(rain), -1)
    shares = [metrics.moments(x).mean for x in (*in_quarters(comparison, wet), wet)]
    day = len(QUARTERS) / wet.shape[1]
    yield Statistic("wet days", "share_1mm", np.stack(shares, 1), [*QUARTERS, YEAR], grain=day)


def between_sites(comparison: Comparison, values: np.ndarray) -> Iterator[Statistic]:
    """Each site with those after it, in `values[piece, year, day, site]`."""
    sites = np.moveaxis(values, 3, 1)
    if comparison.variable == PRECIPITATION:
        rain = np.ascontiguousarray(sites).reshape(*sites.shape[:2], -1)
        series = {"daily_site_correlation": rain}
        series["occurrence_correlation"] = occurrence(comparison, rain)
    else:
        departures = [anomalies(each) for each in sites.swapaxes(0, 1)]
        series = {"daily_site_correlation": np.stack(departures, axis=1)}
    for name, each in series.items():
        matrix = metrics.correlation_matrix(each)
        for site in range(len(comparison.sites) - 1):
            others = comparison.sites[site + 1 :]
            yield Statistic("sites", name, matrix[:, site, site + 1 :], other=others)
