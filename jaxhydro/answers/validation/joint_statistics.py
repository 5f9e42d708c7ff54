"""The statistics that take several variables at one site."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.anomalies import anomalies, is_climatology
from jaxhydro.answers.validation.comparison import Comparison
from jaxhydro.answers.validation.statistics import YEAR, Statistic
from jaxhydro.answers.validation.weather_statistics import BOUNDS, QUARTERS, in_quarters, occurrence
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.data.weather import daily_range

Owned = tuple[int, Statistic]  # with the column that it is listed under


class Column(NamedTuple):
    comparison: Comparison
    site: int


def columns_at(comparisons: list[Comparison], site: str) -> list[Column]:
    """The variables at a site. Where it has no rain gauge, the most complete one stands in."""
    columns = [Column(x, x.sites.index(site)) for x in comparisons if site in x.sites]
    rain = [x for x in comparisons if x.variable == PRECIPITATION]
    if rain and all(x.comparison.variable != PRECIPITATION for x in columns):
        gaps = np.isnan(rain[0].record.seasonal).sum(axis=(0, 1, 2))
        columns.append(Column(rain[0], int(gaps.argmin())))
    return columns


def _varying(columns: list[Column]) -> list[int]:
    return [at for at, each in enumerate(columns) if not is_climatology(*each)]


def _extremes(columns: list[Column]) -> tuple[int, int] | None:
    """The columns of the daily minimum and maximum temperatures."""
    variables = tuple(x.comparison.weather for x in columns if x.comparison.weather)
    pair = daily_range(variables)
    return (variables.index(pair[0]), variables.index(pair[1])) if pair else None


def of_seasons(columns: list[Column], values: np.ndarray) -> Iterator[Owned]:
    """Statistics of `values[piece, year, season, column]`."""
    by_season = metrics.correlation_matrix(values.transpose(0, 2, 3, 1))
    matrix = metrics.moments(np.moveaxis(by_season, 1, -1)).mean
    for one, other in combinations(_varying(columns), 2):
        found, name = matrix[:, one, other], columns[other].comparison.name
        yield one, Statistic("variables", "variable_correlation", found, other=name)
    if columns[0].comparison.record.daily is None:
        yield from _order(columns, values)


def of_days(columns: list[Column], values: np.ndarray) -> Iterator[Owned]:
    """Statistics of `values[piece, year, day, column]`."""
    departures = np.stack([anomalies(each) for each in np.moveaxis(values, 3, 0)], axis=1)
    matrix, varying = metrics.correlation_matrix(departures), _varying(columns)
    for one, other in combinations(varying, 2):
        found, name = matrix[:, one, other], columns[other].comparison.name
        yield one, Statistic("variables", "daily_variable_correlation", found, other=name)
    yield from _order(columns, values)

    kinds = [each.comparison.variable for each in columns]
    if PRECIPITATION not in kinds:
        return
    gauge = kinds.index(PRECIPITATION)
    rain = columns[gauge].comparison
    wet = occurrence(rain, values[..., gauge]).reshape(len(values), -1)
    seasons = [*QUARTERS, YEAR]
    for at in varying:
        if kinds[at] not in (PRECIPITATION, FLOW):
            found = _wet_less_dry(rain, departures[:, at], wet)
            yield at, Statistic("rain dependence", "wet_dry_difference", found, seasons)
    if (pair := _extremes(columns)) and set(pair) <= set(varying):
        found = _wet_less_dry(rain, departures[:, pair[1]] - departures[:, pair[0]], wet)
        yield pair[1], Statistic("rain dependence", "wet_dry_range", found, seasons)


def _wet_less_dry(comparison: Comparison, departures: np.ndarray, wet: np.ndarray) -> np.ndarray:
    """`[piece, each quarter and then the year]`: the wet days' mean less the dry days'."""
    known, means = ~np.isnan(departures), []
    for state in (1, 0):
        taken = known & (wet == state)
        sums, counts = (
            np.stack([x.sum(axis=1) for x in (*in_quarters(comparison, each), each)], axis=1)
            for each in (np.where(taken, departures, 0), taken)
        )
        means.append(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))
    return np.subtract(*means)


def _order(columns: list[Column], values: np.ndarray) -> Iterator[Owned]:
    if pair := _extremes(columns):
        ranges = values[..., pair[1]] - values[..., pair[0]]
        share = (ranges < 0).sum(axis=(1, 2)) / max(np.count_nonzero(~np.isnan(ranges[0])), 1)
        name = columns[pair[1]].comparison.name
        yield pair[0], Statistic(BOUNDS, "share_inverted", share, other=name)
