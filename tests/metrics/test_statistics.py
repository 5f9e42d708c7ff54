"""Each statistic against SciPy, pandas or a plain loop."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxhydro import metrics
from rivers import table

FLOWS = np.array([table(30, seed=seed) for seed in range(3)])
GAPPY = np.where(np.random.default_rng(0).random(FLOWS.shape) < 0.1, np.nan, FLOWS)
close = np.testing.assert_allclose


def test_moments_quantiles_and_zeros():
    found = metrics.moments(GAPPY.mT)
    close(found.mean, np.nanmean(GAPPY, axis=1))
    close(found.deviation, np.nanstd(GAPPY, axis=1, ddof=1))
    close(found.skew, stats.skew(GAPPY, axis=1, bias=False, nan_policy="omit"))
    curve = metrics.duration_curve(GAPPY.mT, [0, 0.07, 0.5, 1])
    close(np.moveaxis(curve, -1, 0), np.nanquantile(GAPPY, [1, 0.93, 0.5, 0], axis=1))
    assert metrics.zero_share([0, 1, np.nan, 0, 2]) == 0.5


def test_what_is_constant_or_missing_has_no_skew_or_correlation():
    values = np.array([np.full(7, 0.1), np.full(7, np.nan), np.arange(7.0) ** 2])
    found = metrics.moments(values)
    assert found.deviation[0] == 0
    assert np.isnan([*found.skew[:2], found.mean[1], *metrics.hurst(values)[:2]]).all()
    assert np.isnan(metrics.correlation(values, values[[2] * 3])).tolist() == [True, True, False]
    assert np.isnan(metrics.correlation_matrix(values)).sum() == 8


def test_densities():
    sample, places = GAPPY[0, :, 3], [20.0, 150.0, 300.0]
    known = sample[~np.isnan(sample)]
    expected = stats.gaussian_kde(known, 12 / known.std(ddof=1))(places)
    close(metrics.densities(sample, places, 12), expected, atol=1e-20)


def by_season(first, second):
    return [first[season::12].corr(second[season::12]) for season in range(12)]


@pytest.mark.parametrize("lag", [1, 4, 13])
def test_correlations_reach_across_the_ends_of_years(lag):
    series = pd.Series(GAPPY[1].ravel())
    close(metrics.lag_correlations(GAPPY, lag)[1], by_season(series, series.shift(lag)))
    series = pd.Series(FLOWS[1].ravel())
    past = series.rolling(12).sum().shift(lag)
    close(metrics.past_year_correlations(FLOWS, lag)[1], by_season(series, past))


def test_a_correlation_matrix_uses_all_pairs_that_are_known():
    close(metrics.correlation_matrix(GAPPY.mT)[2], pd.DataFrame(GAPPY[2]).corr())


def test_state_dependent_correlations_and_their_test():
    series = pd.Series(GAPPY[0].ravel())
    pairs = pd.DataFrame({"before": series.shift(1), "now": series})[::12].dropna()
    found, expected, scores = metrics.state_correlations(GAPPY), [], []
    for state in (pairs["before"], pairs["now"]):
        halves = pairs[state > state.median()], pairs[state < state.median()]
        expected += [stats.pearsonr(half["before"], half["now"])[0] for half in halves]
        error = np.sqrt(sum(1 / (len(half) - 3) for half in halves))
        scores.append((np.arctanh(expected[-2]) - np.arctanh(expected[-1])) / error)
    close([each[0, 0] for each in found], expected + scores)


def test_hurst():
    totals = FLOWS.sum(axis=2)
    sums = np.cumsum(totals - totals.mean(axis=1, keepdims=True), axis=1)
    close(metrics.hurst(totals), np.log(np.ptp(sums, axis=1) / totals.std(axis=1)) / np.log(15))


def test_lowest_means():
    series, durations = FLOWS.reshape(3, -1), [1, 2, 7, 36, 360]
    expected = [pd.DataFrame(series.T).rolling(n).mean().min() for n in durations]
    close(metrics.lowest_means(series, durations).T, expected)


def test_runs_against_a_loop():
    threshold, series = FLOWS.mean(axis=(0, 1)), FLOWS.reshape(3, -1)
    for row, found in zip(series, np.transpose(metrics.runs(series, threshold)), strict=True):
        lacking = np.tile(threshold, 30) - row
        runs = [list(run) for below, run in itertools.groupby(lacking, lambda x: x > 0) if below]
        lengths, deficits = np.array([*map(len, runs)]), np.array([*map(sum, runs)])
        expected = [len(runs), lengths.mean(), lengths.max(), deficits.mean(), deficits.max()]
        close(found, [*expected, (deficits / lengths).max()])
    assert metrics.runs([2, 3], 1).longest == 0


def test_the_standardised_index_gives_ties_one_score():
    series = np.maximum(FLOWS[0].ravel() - 120, 0).round()
    sums = pd.Series(series).rolling(3).sum().values[12:].reshape(-1, 12)
    expected = stats.norm.ppf((stats.rankdata(sums, axis=0) - 0.44) / (29 + 0.12))
    assert (sums == 0).sum() > 50
    close(metrics.standardised_index(series, 12, 3), expected.ravel(), atol=1e-9)


def test_bias_and_rmse_are_the_papers():
    close(metrics.relative_errors(10.0, [8, 10, 9]), [0.1, np.sqrt(5 / 3) / 10])


def test_they_give_the_same_under_jit_and_vmap():
    def everything(flows):
        series = flows.ravel()
        return (
            metrics.moments(flows.mT),
            metrics.duration_curve(series, [0.1, 0.9]),
            metrics.densities(series, [50, 100], 10),
            metrics.zero_share(flows),
            metrics.past_year_correlations(flows),
            metrics.correlation_matrix(flows.mT),
            metrics.state_correlations(flows),
            metrics.hurst(flows.sum(axis=1)),
            metrics.lowest_means(series, [3, 12]),
            metrics.runs(series, 90.0),
            metrics.standardised_index(series, 12, 6),
        )

    traced = jax.jit(jax.vmap(everything))(FLOWS)
    jax.tree.map(lambda a, b: close(a[1], b, rtol=1e-3, atol=1e-4), traced, everything(FLOWS[1]))
