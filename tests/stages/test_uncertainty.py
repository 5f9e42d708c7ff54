"""Parameter uncertainty: its candidates, its posterior, and the stage that applies a draw."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, special, stats

import jaxhydro as jh
from jaxhydro.answers.storage.summary import storage_summary
from jaxhydro.answers.storage.text import storage_text
from jaxhydro.stages.uncertainty.posterior import AnnualSeries, candidates, posterior, priors
from reproduction import calibration
from rivers import YEARS, ar1, basin, correlation, monthly

pytestmark = pytest.mark.slow

DRAWN = ("drawn_mean", "drawn_deviation", "drawn_autocorrelation", "drawn_hurst")


def autocorrelations(candidate, lags):
    poles, gains = (np.float64(each[candidate]) for each in candidates()[:2])
    covariance = 1 / (1 - np.outer(poles, poles))
    return np.array([gains * poles**lag @ covariance @ gains for lag in lags])


def test_long_memory_is_near_that_of_fractional_integration():
    """By the variogram within 80 years, since memory beyond a record only shifts its mean."""
    lags = np.array([1, 5, 20, 80])
    for at in np.flatnonzero(candidates().hurst > 0.5):
        d = candidates().hurst[at] - 0.5
        exact = special.poch(d, lags) / special.poch(1 - d, lags)  # Hosking (1981)
        found, exact = 1 - autocorrelations(at, lags), 1 - exact
        np.testing.assert_allclose(found / found[-1], exact / exact[-1], atol=0.04)


def test_the_kalman_filter_gives_the_posterior_of_the_matrix_formulas():
    values, known = 5 + ar1(YEARS, 0.4), np.arange(YEARS) % 7 != 3
    z, logs, means = stats.zscore(values[known]), [], []
    for at, prior in enumerate(priors(0.3)):
        matrix = linalg.toeplitz(autocorrelations(at, range(YEARS)))[known][:, known]
        inverse = linalg.inv(matrix)
        means.append((inverse @ z).sum() / inverse.sum())
        squares = (z - means[-1]) @ inverse @ (z - means[-1])
        size = np.linalg.slogdet(matrix)[1] + np.log(inverse.sum())
        logs.append(np.log(prior) - (size + (len(z) - 1) * np.log(squares)) / 2)
    found = jax.jit(posterior)(AnnualSeries(np.float32(values), known), None, None, None, 0.3)
    np.testing.assert_allclose(found.probabilities, special.softmax(logs), atol=1e-3)
    np.testing.assert_allclose(found.means, means, atol=1e-3)


@pytest.fixture(scope="module")
def long(fitted):
    return jh.generate(fitted, 400, 1000, seed=2, uncertainty=True)


def test_each_realization_has_the_parameters_that_it_states(long):
    years = long.values.reshape(len(long), -1, 12).sum(axis=2, dtype=float)
    seen = monthly().values.reshape(-1, 12).sum(axis=1)
    mean, deviation, lag_one, hurst = (long[name].values[:, 0] for name in DRAWN)
    short = hurst == 0.5  # under long memory 400 years do not settle these
    found = years.mean(1) / seen.mean(), years.std(1) / seen.std()
    found += (correlation(years[:, 1:], years[:, :-1]),)
    for made, stated, error in zip(
        found, (mean, deviation, lag_one), (0.015, 0.06, 0.06), strict=True
    ):
        assert np.std((made - stated)[short]) < 1.3 * error
        assert abs(np.mean((made - stated)[short])) < 0.6 * error
    # No process leaves the mean better known than a slightly alternating one would.
    assert 0.8 < mean.std() / (stats.sem(seen) / seen.mean()) < 3


def test_no_year_is_dry_and_none_starts_with_a_jump(fitted, long):
    assert long.min() > 0
    plain = jh.generate(fitted, 400, 1000, seed=2)
    jumps = [abs(np.diff(np.log(x.values[..., 0]))[:, 11::12]).mean() for x in (long, plain)]
    assert jumps[0] < 1.05 * jumps[1]
    assert (long.attrs["uncertainty"], plain.attrs["uncertainty"]) == (1, 0)


def test_slices_prefixes_blocks_and_simulate_agree(fitted, long):
    part = jh.generate(fitted, 13, 4, seed=2, first=996, uncertainty=True)
    xr.testing.assert_equal(part.drop_vars("time"), long[996:, : 13 * 12].drop_vars("time"))
    (block,) = jh.blocks(fitted, 13, 4, 2, 996, uncertainty=True)
    xr.testing.assert_identical(block, part)

    def mean(change):
        keys, scenario = jh.keys(2, 4, 996), jh.Scenario(mean=change)
        return jh.expectation(np.mean, keys, fitted, 13, scenario, uncertainty=True)

    # Flows are in proportion to one plus the change, so the derivative equals the value.
    assert jax.jvp(mean, (0.0,), (1.0,)) == pytest.approx((float(part.mean()),) * 2, rel=2e-3)


def test_close_sites_err_together(joint):
    flows = jh.generate(joint, 20, 2000, uncertainty=True)
    years = np.sqrt(basin().values.reshape(-1, 12, 3).sum(axis=1))
    errors = np.corrcoef(flows["drawn_mean"].values.T)
    np.testing.assert_allclose(errors, np.corrcoef(years.T), atol=0.15)


def test_days_add_up_to_their_months_and_a_longer_run_begins_with_them(daily):
    days, months = (jh.generate(daily, 3, 4, step=x, uncertainty=True) for x in (None, "monthly"))
    np.testing.assert_allclose(days.resample(time="MS").mean(), months, rtol=1e-4)
    longer = jh.generate(daily, 11, 4, uncertainty=True)
    np.testing.assert_array_equal(longer[:, : days.shape[1]], days)


def test_precipitation_keeps_its_wet_days_and_its_totals_spread(rainy, tmp_path):
    jh.save(rainy, tmp_path / "rain.npz")
    plain, wide = (
        jh.generate(jh.load(tmp_path / "rain.npz"), 30, 500, uncertainty=x) for x in (False, True)
    )
    np.testing.assert_array_equal(wide > 0, plain > 0)
    assert wide.where(wide > 0).min() >= plain.where(plain > 0).min() * (1 - 1e-6)
    means = [each.values.mean(axis=(1, 2)) for each in (plain, wide)]
    assert means[1].mean() == pytest.approx(means[0].mean(), rel=0.02)
    assert means[1].std() > 1.15 * means[0].std()
    old = jh.load(Path(__file__).parents[1] / "io" / "version1" / "models" / "spells.npz")
    with (
        pytest.warns(jh.InputWarning, match="method version 1"),
        pytest.raises(jh.InputError, match="Fit the record again"),
    ):
        jh.generate(old, uncertainty=True)


@pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")
@pytest.mark.parametrize("model", ["knn", "linear"])
def test_dry_and_signed_sites_under_other_models(model):
    record = basin()
    record["fork"] = (record["fork"] - record["fork"].quantile(0.7)).clip(lower=0)
    record["spring"] -= record["spring"].quantile(0.3)
    fitted = jh.fit(record, model, units="cfs")
    plain, wide = (jh.generate(fitted, 40, 1000, uncertainty=x).values for x in (False, True))
    assert np.isfinite(wide).all()
    assert (wide.min(axis=(0, 1)) < 0).tolist() == [False, False, True]
    np.testing.assert_allclose(wide.mean(axis=(0, 1)), plain.mean(axis=(0, 1)), rtol=0.15)


def test_the_95th_percentile_fails_about_as_often_as_it_says():
    plain, wide = calibration.study(calibration.made_up("AR(1)", YEARS, 20))
    assert wide.failures < min(0.1, plain.failures / 2)
    median = list(calibration.LEVELS).index(0.5)
    assert wide.exceeded[calibration.USUAL, median].mean() > 0.2  # it is not merely too large


def test_the_slope_of_the_lower_tail_varies_as_its_sampling_error_does(fitted, long):
    """Among a month's lowest flows, the distance between two quantiles is that slope."""

    def slopes(flows):
        logs = np.log(flows.values.reshape(len(flows), -1, 12))
        return np.log(np.diff(np.quantile(logs, [0.02, 0.2], axis=1), axis=0)[0].mean(axis=1))

    added = slopes(long).var() - slopes(jh.generate(fitted, 400, 1000, seed=2)).var()
    assert np.sqrt(added) == pytest.approx(1 / np.sqrt(YEARS / 4), rel=0.25)


def test_the_prior_of_long_memory_is_set_recorded_and_weighed(fitted):
    def drawn(prior):
        model = jh.fit(monthly(), units="acre-ft", long_memory=prior)
        return jh.generate(model, 40, 4000, seed=5, uncertainty=True)

    flows = {prior: drawn(prior) for prior in (0, 0.3, 1)}
    assert [x.attrs["long_memory"] for x in flows.values()] == [0, 0.3, 1]
    assert (flows[0]["drawn_hurst"] == 0.5).all()
    assert (flows[1]["drawn_hurst"] > 0.5).all()
    np.testing.assert_allclose(flows[0.3], jh.generate(fitted, 40, 4000, 5, uncertainty=True), 1e-4)

    # Weighing one ensemble gives what drawing under each prior does.
    summary = storage_summary(jh.storage(flows[0.3], 0.9))
    weighed = summary["storage"][0]["by_long_memory"]
    for prior in (0, 1):
        direct = float(jh.storage(flows[prior], 0.9)["storage"].quantile(0.95))
        assert weighed[str(prior)] == pytest.approx(direct, rel=0.2)
    assert weighed["0"] < weighed["0.3"] < weighed["1"]
    assert "by the prior probability of long" in storage_text(summary)


@pytest.mark.parametrize("prior", [-0.1, 30, "high", True, np.nan])
def test_a_prior_is_a_probability(prior):
    with pytest.raises(jh.InputError, match="long_memory is a probability"):
        jh.fit(monthly(), units="acre-ft", long_memory=prior)


def rings(shift=0.0, noise=0.5):
    """In other units: the record's water years, and 600 before that are wetter by `shift`."""
    rng, years = np.random.default_rng(1), monthly().values.reshape(-1, 12).sum(axis=1)
    earlier = years.mean() * (1 + shift) + years.std() * rng.normal(size=600)
    whole = np.append(earlier, years) + noise * years.std() * rng.normal(size=600 + YEARS)
    return pd.Series(0.003 * (whole + years.mean()), range(1351, 1991))


def test_a_reconstruction_moves_and_narrows_the_mean_and_is_saved(long, tmp_path):
    jh.save(jh.fit(monthly(), units="acre-ft", paleo=rings(-0.1)), tmp_path / "model.npz")
    fitted = jh.load(tmp_path / "model.npz")
    assert "adds 600 years" in fitted.summary()["notes"][-1]
    flows = jh.generate(fitted, 1, 1000, uncertainty=True)
    assert float(flows["drawn_mean"].mean()) == pytest.approx(0.91, abs=0.035)
    assert flows["drawn_mean"].std() < 0.6 * long["drawn_mean"].std()
    assert (flows["drawn_hurst"] > 0.62).mean() < 0.02  # those years are independent


def test_a_reconstruction_that_cannot_serve_is_named():
    with pytest.warns(jh.InputWarning, match="weakly correlated"):
        jh.fit(monthly(), units="af", paleo=rings(noise=30))
    for paleo, message in (
        (monthly(), "must be an annual series"),
        (rings().loc[:1955], "5 years in common"),
        (rings().loc[1948:], "only 3 years outside"),
        (pd.DataFrame({"a": rings(), "b": rings()}), "one series"),
    ):
        with pytest.raises(jh.InputError, match=message):
            jh.fit(monthly(), units="af", paleo=paleo)


def test_a_derivative_by_the_record_is_refused(fitted):
    def total(flows):
        changed = replace(fitted, model=fitted.model._replace(flows=flows))
        return jh.simulate(jh.keys(0, 1)[0], changed, 2, uncertainty=True).sum()

    with pytest.raises(NotImplementedError, match="discrete posterior"):
        jax.eval_shape(jax.grad(total), fitted.model.flows)
