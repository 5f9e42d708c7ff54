"""The statistics of one site's days: those of flows, or the measures of wet and dry spells."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.extremes import daily_extremes
from jaxhydro.answers.validation.statistics import EXCEEDANCES, YEAR, Setting, Statistic
from jaxhydro.compilation import compiled
from jaxhydro.data.steps import Step, season_names
from jaxhydro.data.variables import FLOW
from jaxhydro.metrics.drought import moving_sums
from jaxhydro.metrics.spells import Measures, measures

_WEEK = 7
_LENGTHS = (1, 2, 3, 5, 10, 20)
_AMOUNT_QUANTILES = (0.25, 0.5, 0.75, 0.9, 0.97)
_QUARTERS = season_names(1, Step.QUARTERLY)


def daily_statistics(setting: Setting, days: np.ndarray, threshold: float) -> Iterator[Statistic]:
    """Statistics of `days[piece, year, day]`, which have the record's gaps."""
    series, of_flow = days.reshape(len(days), -1), setting.comparison.variable == FLOW
    largest = metrics.moments(np.fmax.reduce(days, axis=2)).mean
    yield Statistic("days" if of_flow else "amounts", "annual_largest_day", largest, YEAR)
    if not of_flow:
        yield from _spells(setting, series, threshold)
        return
    minima = np.fmin.reduce(moving_sums(days, _WEEK), axis=2) / _WEEK
    yield Statistic("days", "annual_driest_week", metrics.moments(minima).mean, YEAR)
    yield Statistic("days", "day_correlation", metrics.correlation(series[:, 1:], series[:, :-1]))
    curve = metrics.duration_curve(series, EXCEEDANCES)
    yield Statistic("days", "daily_duration_curve", curve, level=EXCEEDANCES)
    assert setting.comparison.record.daily is not None
    yield from daily_extremes(setting.comparison.record.daily[0, ..., setting.site], series)


def _spells(setting: Setting, series: np.ndarray, threshold: float) -> Iterator[Statistic]:
    comparison = setting.comparison
    assert comparison.record.daily is not None
    levels = _between_amounts(comparison.record.daily[..., setting.site], threshold)
    quarters = np.tile(comparison.quarters, comparison.years)
    # An amount that went through float32 may fall just short of the threshold.
    each = [_measures(row, quarters, threshold * (1 - 1e-6), levels) for row in series]
    found = jax.tree.map(lambda *rows: np.array(rows), *each)
    day = 4 / series.shape[1]
    yield Statistic("wet days", "wet_fraction", found.wet_fraction, _QUARTERS, grain=day)
    yield Statistic("means", "share_of_total", found.share_of_total, _QUARTERS)
    for family, name, sample, at in (
        ("spells", "wet_spell", found.wet_spells, _LENGTHS),
        ("spells", "dry_spell", found.dry_spells, _LENGTHS),
        ("amounts", "amount", found.amounts, levels.tolist()),
    ):
        yield Statistic(family, f"{name}_mean", sample.mean, _QUARTERS)
        yield Statistic(family, f"{name}_deviation", sample.deviation, _QUARTERS)
        yield Statistic(
            family, f"{name}_largest", sample.largest, _QUARTERS, grain=family == "spells"
        )
        for quarter, shares in zip(_QUARTERS, sample.up_to.swapaxes(0, 1), strict=True):
            yield Statistic(family, f"{name}_up_to", shares, quarter, at, grain=0.005)


@compiled()
def _measures(row: jax.Array, quarters: jax.Array, threshold: float, levels: jax.Array) -> Measures:
    return measures(row, quarters, 4, threshold, length_levels=_LENGTHS, amount_levels=levels)


def _between_amounts(record: np.ndarray, threshold: float) -> np.ndarray:
    """Levels half way between recorded amounts, where their rounding does not count."""
    wet = record[(record > 0) & (record >= threshold * (1 - 1e-6))]
    if not len(wet):
        return np.ones(1)
    distinct = np.append(np.unique(wet), 2 * wet.max())
    at = np.unique(np.searchsorted(distinct, np.quantile(wet, _AMOUNT_QUANTILES, method="lower")))
    return (distinct[at] + distinct[at + 1]) / 2
