"""The model of several sites, and the shared rows that it draws from."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxhydro as jh
from jaxhydro.data.sums import find_sums
from jaxhydro.kde.residuals import residuals_of
from jaxhydro.models.joint.fitting import indexed, site_rows
from jaxhydro.models.joint.sampling import prepare
from jaxhydro.stages.sites import Signs
from rivers import HALF_AN_ERROR, YEARS, ar1, basin, correlation, in_years, keys, site_correlations

pytestmark = pytest.mark.slow


def test_noise_from_rows_has_their_correlations_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    rows, valid = rng.gamma(2, size=(12, 30)), np.arange(12) % 4 > 0
    bits = tuple(rng.integers(2**32, size=(3, 100_000), dtype=np.uint32))
    noise = np.asarray(jax.vmap(residuals_of(jnp.asarray(rows), jnp.asarray(valid)).noise)(bits))
    np.testing.assert_allclose(np.cov(noise.T), np.corrcoef(rows[valid].T), atol=0.04)
    np.testing.assert_allclose(stats.skew(noise), 0, atol=0.06)


def test_each_site_keeps_its_statistics_and_its_correlations(joint):
    seen, made = basin().values.reshape(-1, 12, 3), in_years(jh.generate(joint, realizations=500))
    pooled = made.reshape(-1, 12, 3)
    np.testing.assert_allclose(pooled.mean(axis=0), seen.mean(axis=0), rtol=0.04)
    assert abs(pooled.std(axis=0) / seen.std(axis=0) - 1).mean() < 0.05
    lagged = [correlation(x[:, 1:], x[:, :-1], axis=0) for x in (pooled, seen)]
    assert abs(lagged[0] - lagged[1]).mean() < 0.05
    assert abs(site_correlations(pooled) - site_correlations(seen)).mean() < HALF_AN_ERROR


@pytest.fixture(scope="module")
def many_records():
    """Eight records over `[year, month, site]`, each with the years of its ensemble."""
    records = [basin(seed=seed) for seed in range(8)]
    made = (jh.generate(jh.fit(each, units="af"), realizations=200) for each in records)
    return [[x.values.reshape(-1, 12, 3) for x in pair] for pair in zip(records, made, strict=True)]


def test_monthly_means_hold_on_every_record(many_records):
    for seen, made in many_records:
        np.testing.assert_allclose(made.mean(axis=0, dtype=float), seen.mean(axis=0), rtol=0.04)


def test_annual_correlations_are_unbiased_over_many_records(many_records):
    """No annual correlation is fitted, so it is judged by the sampling error of Fisher's z."""
    errors = []
    for seen, made in many_records:
        annual = (x.sum(axis=1, keepdims=True) for x in (made, seen))
        errors.append(np.subtract(*(np.arctanh(site_correlations(x)) for x in annual)))
    errors = np.concatenate(errors) * np.sqrt(YEARS - 3)
    assert np.sqrt(np.mean(errors**2)) < 1.2
    assert abs(errors.mean()) < 3 / np.sqrt(len(errors))


def snowmelt(seed):
    """Three sites under one snowpack, which melts in May, June and July, give or take weeks."""
    rng = np.random.default_rng(seed)
    snow = np.exp(0.4 * rng.normal(size=(YEARS, 1, 1)) + 0.05 * rng.normal(size=(YEARS, 1, 3)))
    peak = [7, 8, 9] + 0.3 * rng.normal(size=(YEARS, 1, 1)) + 0.2 * rng.normal(size=(YEARS, 1, 3))
    melt = stats.norm.pdf(np.arange(12)[:, None], peak, 0.9)
    flows = (20 + 1000 * snow * melt) * np.exp(0.05 * rng.normal(size=melt.shape))
    return pd.DataFrame(flows.reshape(-1, 3), basin().index, basin().columns)


STILL_LOW = pytest.mark.xfail(raises=AssertionError, reason="One pair of these loses 0.07.")


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=STILL_LOW), 2, 3])
def test_close_sites_that_melt_at_other_times_keep_their_annual_correlation(seed):
    record = snowmelt(seed)
    flows = jh.generate(jh.fit(record, units="af"), realizations=200)
    seen, made = (
        site_correlations(x.values.reshape(-1, 12, 3).sum(axis=1, keepdims=True))
        for x in (record, flows)
    )
    assert seen.min() > 0.9
    np.testing.assert_allclose(made, seen, atol=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_more_sites_than_years_keep_their_deviations_and_autocorrelations(seed):
    """A regression on all sites could explain such a record exactly, and leave nothing to draw."""
    common, *own = (ar1(20 * 4, 0.6, 31 * seed + k) for k in range(31))
    seen = np.exp(0.3 * common[:, None] + 0.25 * np.transpose(own)).reshape(20, 4, 30)
    model = jh.joint.fit(seen, jh.markov.Structure(lags=(1, 2), windows=(4,)))
    made = np.asarray(jh.joint.simulate(keys(1)[0], model, 4000).flows, float).reshape(-1, 4, 30)
    ratios = made.std(axis=0) / seen.std(axis=0, ddof=1)
    error = 1 / np.sqrt(2 * 20)  # of a deviation in such a record, if flows were normal
    assert abs(ratios - 1).mean() < error / 2
    assert abs(ratios.mean(axis=0) - 1).max() < error
    lagged = [correlation(x[:, 1:], x[:, :-1], axis=0) for x in (made, seen)]
    assert abs(lagged[0] - lagged[1]).mean() < 0.5 / np.sqrt(20)
    assert lagged[0].mean() == pytest.approx(lagged[1].mean(), abs=0.05)


def test_tables_match_the_exact_sampler_draw_for_draw(joint):
    def flows(direct):
        run = jax.vmap(lambda key: jh.joint.simulate(key, joint.model, 10, direct=direct))
        return np.asarray(run(keys(20)).flows)

    errors = np.log(flows(False) / flows(True))
    assert abs(errors.mean()) < 0.005
    assert errors.std() < 0.1 * np.log(basin()).std().min()


def test_a_late_site_and_scattered_gaps_cost_the_others_nothing():
    record = basin()
    record.loc[:"1972-09", "fork"] = np.nan
    record.loc[np.random.default_rng(0).random(480) < 0.05, "spring"] = np.nan
    with pytest.warns(jh.InputWarning) as caught:
        fitted = jh.fit(record, units="af")
    messages = " ".join(str(each.message) for each in caught)
    assert "'fork' has gaps of 264 months in all: 1950-10 to 1972-09" in messages
    assert "estimated from the other sites: 264 at 'fork'" in messages
    assert "'fork' is short" in messages
    assert fitted.summary()["windows"] == [4, 12]
    seen = record.values.reshape(-1, 12, 3)
    pooled = in_years(jh.generate(fitted, realizations=500)).reshape(-1, 12, 3)
    with pytest.warns(jh.InputWarning, match="gaps"):
        whole = jh.extend(record).values.reshape(-1, 12, 3)
    assert abs(pooled.mean(axis=0) / whole.mean(axis=0) - 1).mean(axis=0).max() < 0.04
    assert abs(pooled.std(axis=0) / whole.std(axis=0) - 1).mean(axis=0).max() < 0.1
    together = site_correlations(pooled[..., :2]).mean()
    assert together == pytest.approx(site_correlations(seen[22:, :, :2]).mean(), abs=0.1)


def test_dry_months_and_near_twins_are_kept():
    record = basin()
    record["fork"] = record["main"] * (1 + 0.01 * np.random.default_rng(0).normal(size=480))
    record["spring"] = (record["spring"] - record["spring"].quantile(0.3)).clip(lower=0)
    flows = jh.generate(jh.fit(record, units="af"), 300, 50).values
    assert np.corrcoef(flows[..., 0].ravel(), flows[..., 1].ravel())[0, 1] > 0.99
    assert flows.max() < 5 * record.values.max()
    assert (flows[..., 2] == 0).mean() == pytest.approx(0.3, abs=0.04)


def test_draws_beyond_the_spline_are_counted(joint):
    sampler, key = prepare(joint.model), keys(1)[0]
    variates = jax.random.normal(key, (sampler.plan.variates,))
    at = sampler.plan.fallbacks.index("off_grid")
    for factor, expected in ((1, 0), (50, 3)):
        history = tuple(factor * flows for flows in sampler.start(key))
        assert sampler.step(history, 0, variates, None)[2][at] == expected
    flows = jh.generate(joint, realizations=100)
    assert 0 < flows.attrs["off_grid_draws"] < 0.01 * flows.size


@pytest.mark.parametrize("sites", [3, 20])  # fewer signals than years, and more
def test_the_index_is_the_ridge_regression_of_each_site(sites):
    rng = np.random.default_rng(sites)
    flows = np.exp(0.3 * rng.normal(size=(25, 2, 1)) + 0.3 * rng.normal(size=(25, 2, sites)))
    structure, signs = jh.markov.Structure((1,), (2,)), Signs([False] * sites)
    model = jh.joint.Joint(flows, flows > 0, np.ones(2), np.ones((2, sites)), structure, signs)
    rows = jax.jit(site_rows)(jax.tree.map(jnp.asarray, model))
    found = np.asarray(jax.jit(indexed, static_argnums=1)(rows, structure)[1].given[:, 1, :, 0])

    given, response = np.asarray(rows.given[:, 1], float), np.asarray(rows.response[:, 1], float)
    given, response = (x - x.mean(axis=1, keepdims=True) for x in (given, response))
    outlooks = [
        x @ np.linalg.lstsq(x, y)[0] / y.std(ddof=1) for x, y in zip(given, response, strict=True)
    ]
    signals = np.clip(np.vstack([outlooks, stats.zscore(given[..., 1], 1, ddof=1)]).T, -3, 3)
    penalty = np.diag(np.r_[0, 0, np.repeat([sites / 4, sites], sites)])
    for own, y, index in zip(given, response, found, strict=True):
        terms = np.hstack([own, signals - signals.mean(axis=0)])
        expected = terms @ np.linalg.solve(terms.T @ terms + penalty, terms.T @ y)
        np.testing.assert_allclose(index - index.mean(), expected, atol=1e-3 * y.std())


def test_the_pure_fit_is_that_of_the_command(joint):
    pure = jh.joint.fit(basin().values.reshape(-1, 12, 3).astype("f4"), joint.model.structure)
    np.testing.assert_allclose(pure.bandwidth, joint.model.bandwidth, rtol=0.01)


def test_many_sites_show_progress_bring_a_warning_and_have_a_limit():
    logs = np.random.default_rng(0).normal(size=(480, 2001))
    record, done = pd.DataFrame(np.exp(logs), basin().index), []
    with pytest.warns(jh.InputWarning) as caught:
        jh.fit(record.iloc[:, :41], units="af", progress=done.append)
    assert sum(done) == 41
    assert any("more sites (41) than years (40)" in str(each.message) for each in caught)
    with pytest.raises(jh.InputError, match="2,001 sites, and the limit is 2,000"):
        jh.fit(record, units="af", progress=pytest.fail)


def test_sums_are_found_among_more_sites_than_steps():
    values = np.random.default_rng(0).lognormal(size=(240, 300))
    values[:, 7], values[:, 250] = values[:, [3, 100, 299]].sum(axis=1), values[:, 20]
    sums = find_sums(values)
    assert {at: x for at, x in enumerate(sums) if x != (at,)} == {7: (3, 100, 299), 250: (20,)}


def test_the_report_judges_the_total_of_all_sites():
    """Each site and each pair is nearly right, but all share a little too much."""

    def rivers(count, shared, seed):
        rng = np.random.default_rng(seed)
        noise = [rng.normal(size=(count, 60, sites)) for sites in (1, 30)]
        return 10 + np.sqrt(shared) * noise[0] + np.sqrt(1 - shared) * noise[1]

    labels = {"time": pd.date_range("1950", periods=60, freq="YS"), "site": [*map(str, range(30))]}
    record = xr.DataArray(rivers(1, 0, 0)[0], labels, ("time", "site"), attrs={"units": "ML"})
    for shared, expected in ((0, {"kept", "doubtful"}), (0.15, {"missed"})):
        flows = xr.DataArray(rivers(300, shared, 1), labels, ("realization", "time", "site"))
        table = jh.validate(record, flows)
        total = table[table["family"] == "total"].set_index("statistic")
        assert set(total["verdict"]) <= expected
    sums = record.sum("site").to_series()
    assert total.loc["basin_driest_3", "record"] == pytest.approx(sums.rolling(3).mean().min())
    assert total.loc["basin_deviation", "record"] == pytest.approx(sums.std())
    assert "total of all sites" in jh.verdict(table).headline

    flows = flows.copy(data=rivers(300, 0, 1))
    flows[:15] += 1.0 * np.random.default_rng(2).normal(size=(15, 60, 1))  # a few run away
    (finding,) = (x for x in jh.verdict(jh.validate(record, flows)).findings if "Total" in x.family)
    pooled = float(re.search(r"pooled, is (\S+) times", finding.evidence)[1])
    assert pooled == pytest.approx(flows.sum("site").values.std() / sums.std(), abs=0.02)
