"""Thomas-Fiering, linear disaggregation and the nearest-neighbour bootstrap."""

import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxhydro as jh
from jaxhydro.models.baselines import autoregression
from rivers import YEARS, basin, correlation, in_years, monthly, site_correlations

pytestmark = pytest.mark.slow

candidates = jax.jit(autoregression.candidates)
LAWS = [stats.norm(50, 4), stats.lognorm(0.7), stats.lognorm(0.7, 3), stats.pearson3(-1, 20)]


@pytest.mark.parametrize("family", range(4))
def test_each_family_is_fitted_by_moments_and_chosen_by_filliben(family):
    law, scores = LAWS[family], np.linspace(-2, 2, 9, dtype="f4")
    sample = law.ppf((np.arange(20_000) + 0.5) / 20_000).astype("f4")
    fits, statistics = candidates(np.append(sample, np.float32("nan")))
    fit = jax.tree.map(lambda leaf: leaf[family], fits)
    assert statistics[family] > statistics.max() - 1e-5
    assert (statistics[family] > statistics[0] + 0.01) == (family > 0)
    expected = law.ppf(stats.norm.cdf(scores))
    np.testing.assert_allclose(fit.from_scores(scores), expected, atol=0.04 * law.std())
    np.testing.assert_allclose(fit.to_scores(fit.from_scores(scores)), scores, atol=1e-3)
    assert statistics[0] == pytest.approx(stats.probplot(sample)[1][2], abs=1e-4)


@pytest.mark.parametrize("model", ["ar1", "linear", "knn"])
def test_a_baseline_keeps_the_record_and_comes_back_from_its_file(model, tmp_path):
    record = basin()
    fitted = jh.fit(record, model, units="acre-ft")
    flows = jh.generate(fitted, realizations=500)
    made, seen = in_years(flows), record.to_numpy().reshape(YEARS, 12, 3)
    assert made.min() >= 0
    # The record's means have errors of 7% to 10%. Neighbours lean toward the crowded low flows.
    np.testing.assert_allclose(made.mean(axis=(0, 1)), seen.mean(axis=0), rtol=0.1)
    np.testing.assert_allclose(
        made.std(axis=(0, 1)).mean(axis=0), seen.std(axis=0).mean(axis=0), 0.1
    )
    for found, recorded in (
        (site_correlations(made), site_correlations(seen)),
        (
            correlation(made[:, :, 1:], made[:, :, :-1], 1),
            correlation(seen[:, 1:], seen[:, :-1], 0),
        ),
    ):
        np.testing.assert_allclose(found.mean(axis=(0, 1)), recorded.mean(axis=0), atol=0.13)
    jh.save(fitted, tmp_path / "model.npz")
    loaded = jh.load(tmp_path / "model.npz")
    assert repr(loaded) == repr(fitted)
    xr.testing.assert_identical(jh.generate(loaded, realizations=500), flows)


def test_ar1_recovers_a_lognormal_markov_process():
    record = monthly(400, start="1700-10")
    made = np.log(in_years(jh.generate(jh.fit(record, "ar1"), 40, 200))[..., 0])
    np.testing.assert_allclose(made.std(axis=(0, 1)), 0.4, atol=4 * 0.4 / np.sqrt(800))
    assert correlation(made[:, 1:, 0].ravel(), made[:, :-1, 11].ravel()) == pytest.approx(0.7, 0.12)


@pytest.mark.parametrize("step", ["annual", "monthly"])
def test_linear_parts_add_up_to_their_totals(step):
    fitted = jh.fit(basin(), "linear", units="acre-ft")
    totals = jh.generate(fitted, 7, 5, step=step).sum("site")
    parts = jh.disaggregate(fitted, totals, seed=2)
    summed = parts.sum("site").values.reshape(*totals.shape, -1).sum(axis=2)
    np.testing.assert_allclose(summed, totals, rtol=1e-5)
    assert parts.min() >= 0


def test_knn_chooses_the_nearest_with_weights_of_one_over_rank():
    record = monthly()
    seen = record.to_numpy("f4").reshape(YEARS, 12)
    made = in_years(jh.generate(jh.fit(record, "knn"), 40, 1000))[..., 0].reshape(-1, 12)
    years = [(made[:, month, None] == seen[:, month]).argmax(axis=1) for month in (3, 4)]
    np.testing.assert_array_equal(seen[years[1], 4], made[:, 4])
    ranks = abs(seen[:, 3, None] - seen[:, 3]).argsort(axis=1).argsort(axis=1)[*years]
    weights = 1 / np.arange(1, 7)
    np.testing.assert_allclose(np.bincount(ranks) / len(ranks), weights / weights.sum(), atol=0.01)


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
@pytest.mark.parametrize("model", ["ar1", "linear", "knn"])
def test_gaps_zeros_and_constant_months(model):
    record = (monthly() - 60).clip(lower=0)
    record[record.index.month == 7], record["1960-03":"1961-01"] = 0, np.nan
    made = in_years(jh.generate(jh.fit(record, model), realizations=100))[..., 0]
    assert made.min() == 0 == made[..., 9].max()
    assert made.mean() == pytest.approx(record.mean(), rel=0.1)


def test_signed_flows_keep_their_sign():
    with pytest.warns(jh.InputWarning, match="signed"):
        fitted = jh.fit(monthly() - 80, "ar1")
    share = float((jh.generate(fitted) < 0).mean())
    assert share == pytest.approx((monthly() < 80).mean(), abs=0.03)


def test_what_a_baseline_cannot_do_is_refused():
    with pytest.raises(jh.InputError, match=r"bootstrap model \(knn\) has no lags"):
        jh.fit(monthly(), "knn", lags=2)
    with pytest.raises(jh.InputError, match="too short"):
        jh.fit(monthly(5), "ar1")
    with pytest.raises(jh.InputError, match=r"Thomas-Fiering model \(ar1\) cannot split"):
        jh.disaggregate(jh.fit(monthly(), "ar1"), [1e3, 2e3])
