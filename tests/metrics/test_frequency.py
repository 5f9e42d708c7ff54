"""Low flows and floods, against pandas, SciPy and closed forms."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxhydro as jh
from jaxhydro import metrics
from rivers import ar1

DATES = pd.date_range("1961", "1990-12-31")
PERIODS = np.array([1.5, 2, 10, 25])
weibull = partial(stats.mstats.mquantiles, alphap=0, betap=0)


def river(driest=0, seed=0):
    cycle = -np.cos(2 * np.pi * (DATES.dayofyear - driest) / 365.25)
    return pd.Series(np.exp(2 * cycle + 0.4 * ar1(len(DATES), 0.95, seed)), DATES)


def by_calendar(flows, days, month, extreme):
    years = flows.groupby((flows.index - pd.DateOffset(months=month - 1)).year)
    return np.array([extreme(x.rolling(days).mean()) for _, x in years if x.count() > 330])


@pytest.mark.parametrize("days", [1, 7, 30])
def test_low_flows_are_those_of_calendar_years_that_start_in_the_wet_season(days):
    flows = river()  # lowest at the new year, which a calendar year would split
    minima = by_calendar(flows, days, 7, np.nanmin)
    for start in (None, 181):
        found = metrics.annual_minima(flows, days, start=start)
        np.testing.assert_allclose(found, [*minima, np.nan])
    expected = weibull(minima, 1 / PERIODS)
    np.testing.assert_allclose(metrics.low_flow_frequency(flows, PERIODS, days), expected)
    assert metrics.low_flow(flows, days) == pytest.approx(expected[2])


def test_floods_are_those_of_years_that_start_in_the_dry_season():
    flows = river(driest=182)
    maxima = by_calendar(flows, 1, 7, np.nanmax)
    np.testing.assert_allclose(metrics.annual_maxima(flows), [*maxima, np.nan])
    expected = weibull(maxima, 1 - 1 / PERIODS)
    np.testing.assert_allclose(metrics.flood_frequency(flows, PERIODS), expected)


def test_the_curves_of_independent_months_have_their_closed_forms():
    flows, years = np.random.default_rng(0).random((2000, 12 * 49)), {"steps_per_year": 12}
    low = metrics.low_flow(flows, 1, 10, start=0, **years)
    high = metrics.flood_frequency(flows, [10], start=0, **years)[:, 0]
    for probabilities in (1 - (1 - low) ** 12, 1 - high**12):
        assert probabilities.mean() == pytest.approx(0.1, abs=4 * stats.sem(probabilities))


def test_each_series_has_its_own_years_under_jit_too():
    flows = np.stack([river(0), river(120, 1), river(250, 2)])
    for function in (metrics.low_flow, partial(metrics.flood_frequency, return_periods=[10])):
        found = jax.jit(function)(flows)
        np.testing.assert_allclose(found, [function(row) for row in flows], rtol=1e-5)


def test_zeros_count_and_nothing_is_extrapolated():
    flows = np.repeat([0.0, 0, 0, 1, 2, 3, 4, 5, 6], 12)
    found = metrics.low_flow_frequency(flows, [1.1, 2, 4, 10, 11], 1, steps_per_year=12, start=0)
    np.testing.assert_array_equal(found, [np.nan, 2, 0, 0, np.nan])


def test_gaps_leave_out_windows_and_years_with_a_warning():
    flows = river()
    flows["1970-12":"1971-01"], flows["1980-01-01":"1980-01-10"] = np.nan, np.nan
    minima = by_calendar(flows, 7, 7, np.nanmin)
    assert len(minima) == 28
    with pytest.warns(jh.InputWarning, match="gaps"):
        found = metrics.low_flow_frequency(flows, PERIODS)
    np.testing.assert_allclose(found, weibull(minima, 1 / PERIODS))
    found = metrics.q95(flows), metrics.q99(flows)
    np.testing.assert_allclose(found, np.nanquantile(flows, [0.05, 0.01]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"return_period": 0.1}, "above 1"),
        ({"duration": 0}, "whole numbers"),
        ({"duration": 400}, "longer than a year"),
        ({"start": 400}, "first year"),
        ({"start": -1}, "whole numbers"),
        ({"steps_per_year": 0}, "at least 1"),
        ({"steps_per_year": 20_000}, "less than a year"),
    ],
)
def test_arguments_out_of_range_are_refused(arguments, message):
    with pytest.raises(jh.InputError, match=message):
        metrics.low_flow(river(), **arguments)
