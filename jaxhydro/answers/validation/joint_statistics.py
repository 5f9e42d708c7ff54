"""The statistics of several columns: one variable at several sites, or several at one site.

Each function takes `values[piece, year, step, column]` that have the record's gaps.
"""

from functools import partial
from itertools import combinations

import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.alignment import FEWEST_YEARS, WATER, Comparison
from jaxhydro.answers.validation.catalogue import DRIEST_YEARS, YEAR
from jaxhydro.answers.validation.statistics import (
    QUARTERS,
    SiteSeries,
    Statistic,
    Statistics,
    anomalies,
    in_quarters,
    measured,
    occurrence,
)
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW, PRECIPITATION, daily_range
from jaxhydro.metrics.drought import moving_sums


def between_sites(columns: list[SiteSeries], ensemble: str) -> Statistics:
    """Of all the sites of one variable: each with those after it."""
    comparison, flat = columns[0].comparison, [each.is_climatology for each in columns]
    if sum(flat) >= len(flat) - 1:
        return
    measures = {comparison.step: _sites_in_seasons}
    if comparison.has_days and comparison.kind != FLOW:
        measures[Step.DAILY] = _sites_in_days
    for step, measure in measures.items():
        # As gaps, climatologies have no correlations.
        record = np.where(flat, np.nan, comparison.record[step][0])
        yield from measured(partial(measure, columns), record, comparison.ensembles[ensemble][step])


def _sites_in_seasons(columns: list[SiteSeries], values: np.ndarray) -> Statistics:
    comparison = columns[0].comparison
    annual = np.stack([each.annual(values[..., each.site]) for each in columns], axis=1)
    yield from _site_pairs(comparison, "site_correlation", metrics.correlation_matrix(annual), YEAR)
    if comparison.season_names:
        yield from _site_pairs(comparison, "site_correlation", _seasonal_correlations(values))
    if comparison.kind in WATER:
        yield from _of_total(annual.sum(axis=1))


def _of_total(annual: np.ndarray) -> Statistics:
    """Small errors in the correlations of many pairs add up in the sum of all sites."""
    known = ~np.isnan(annual[0])
    if known.sum() < FEWEST_YEARS:
        return
    found = {
        "mean": metrics.moments(annual).mean,
        "deviation": metrics.moments(annual).deviation,
        "autocorrelation": metrics.lag_correlations(annual[..., None], 1),
        "wettest": np.fmax.reduce(annual, axis=1),
    }
    for years in DRIEST_YEARS:
        if years <= known.sum() // 2:
            found[f"driest_{years}"] = np.fmin.reduce(moving_sums(annual, years), axis=1) / years
    for name, values in found.items():
        yield Statistic("total", f"basin_{name}", values, YEAR)


def _sites_in_days(columns: list[SiteSeries], values: np.ndarray) -> Statistics:
    comparison = columns[0].comparison
    if comparison.kind == PRECIPITATION:
        rain = np.ascontiguousarray(np.moveaxis(values, 3, 1)).reshape(
            len(values), len(columns), -1
        )
        series = {"daily_site_correlation": rain}
        series["occurrence_correlation"] = occurrence(comparison, rain)
    else:
        series = {"daily_site_correlation": _departures(values)}
    for name, each in series.items():
        yield from _site_pairs(comparison, name, metrics.correlation_matrix(each))


def _site_pairs(
    comparison: Comparison, name: str, matrix: np.ndarray, season: str = ""
) -> Statistics:
    for at in range(len(comparison.sites) - 1):
        others = comparison.sites[at + 1 :]
        yield Statistic("sites", name, matrix[:, at, at + 1 :], season, other=others, column=at)


def _seasonal_correlations(values: np.ndarray) -> np.ndarray:
    """`[piece, column, column]`: the mean over the seasons."""
    by_season = metrics.correlation_matrix(values.transpose(0, 2, 3, 1))
    return metrics.moments(np.moveaxis(by_season, 1, -1)).mean


def _departures(values: np.ndarray) -> np.ndarray:
    """`[piece, column, day]`: daily anomalies."""
    return np.stack([anomalies(each) for each in np.moveaxis(values, 3, 0)], axis=1)


def variables_at(site: str, variables: list[list[SiteSeries]]) -> list[SiteSeries]:
    """Where the site has no rain gauge, the most complete one stands in."""
    own = [x for columns in variables for x in columns if x.comparison.sites[x.site] == site]
    rain = [columns for columns in variables if columns[0].comparison.kind == PRECIPITATION]
    if rain and all(x.comparison.kind != PRECIPITATION for x in own):
        own.append(min(rain[0], key=lambda gauge: np.isnan(gauge.record).sum()))
    return own


def between_variables(columns: list[SiteSeries], ensemble: str) -> Statistics:
    """Of the variables at one site."""
    if len(columns) < 2:
        return
    comparison = columns[0].comparison
    measures = {comparison.step: _variables_in_seasons}
    if comparison.has_days:
        measures[Step.DAILY] = _variables_in_days
    for step, measure in measures.items():
        record = np.stack([each.recorded(step) for each in columns], axis=-1)
        pieces = np.stack([each.pieces(ensemble, step) for each in columns], axis=-1)
        yield from measured(partial(measure, columns), record, pieces)


def _variables_in_seasons(columns: list[SiteSeries], values: np.ndarray) -> Statistics:
    yield from _variable_pairs(columns, "variable_correlation", _seasonal_correlations(values))
    if not columns[0].comparison.has_days:
        yield from _inverted(columns, values)


def _variables_in_days(columns: list[SiteSeries], values: np.ndarray) -> Statistics:
    departures = _departures(values)
    matrix = metrics.correlation_matrix(departures)
    yield from _variable_pairs(columns, "daily_variable_correlation", matrix)
    yield from _inverted(columns, values)

    kinds = [each.comparison.kind for each in columns]
    if PRECIPITATION not in kinds:
        return
    gauge, varying, seasons = kinds.index(PRECIPITATION), _varying(columns), [*QUARTERS, YEAR]
    rain = columns[gauge].comparison
    wet = occurrence(rain, values[..., gauge]).reshape(len(values), -1)
    for at in varying:
        if kinds[at] not in WATER:
            found = _wet_less_dry(rain, departures[:, at], wet)
            yield Statistic("rain dependence", "wet_dry_difference", found, seasons, column=at)
    if (pair := _daily_range(columns)) and set(pair) <= set(varying):
        found = _wet_less_dry(rain, departures[:, pair[1]] - departures[:, pair[0]], wet)
        yield Statistic("rain dependence", "wet_dry_range", found, seasons, column=pair[1])


def _variable_pairs(columns: list[SiteSeries], name: str, matrix: np.ndarray) -> Statistics:
    for one, other in combinations(_varying(columns), 2):
        second = columns[other].comparison.variable.name
        yield Statistic("variables", name, matrix[:, one, other], other=second, column=one)


def _varying(columns: list[SiteSeries]) -> list[int]:
    return [at for at, each in enumerate(columns) if not each.is_climatology]


def _daily_range(columns: list[SiteSeries]) -> tuple[int, int] | None:
    """The columns of the daily minimum and maximum temperatures."""
    variables = tuple(each.comparison.variable for each in columns)
    pair = daily_range(variables)
    return (variables.index(pair[0]), variables.index(pair[1])) if pair else None


def _wet_less_dry(comparison: Comparison, departures: np.ndarray, wet: np.ndarray) -> np.ndarray:
    """`[piece, each quarter and then the year]`: the wet days' mean less the dry days'."""
    known, means = ~np.isnan(departures), []
    for state in (1, 0):
        taken = known & (wet == state)
        sums, counts = (
            np.stack([x.sum(axis=1) for x in in_quarters(comparison, each)], axis=1)
            for each in (np.where(taken, departures, 0), taken)
        )
        means.append(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))
    return np.subtract(*means)


def _inverted(columns: list[SiteSeries], values: np.ndarray) -> Statistics:
    if pair := _daily_range(columns):
        ranges = values[..., pair[1]] - values[..., pair[0]]
        share = (ranges < 0).sum(axis=(1, 2)) / max(np.count_nonzero(~np.isnan(ranges[0])), 1)
        name = columns[pair[1]].comparison.variable.name
        yield Statistic("bounds", "share_inverted", share, other=name, column=pair[0])
