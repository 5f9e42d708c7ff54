"""The default models, on made-up rivers whose properties are known."""

import numpy as np
import pytest
from scipy import stats

from jaxhydro import markov
from jaxhydro.models.markov.model import Structure
from rivers import ar1, correlation, ensemble, table

DEFAULT = Structure(lags=(1, 2), windows=(4, 12))
NP1 = Structure(paper=True, start="marginal")


def pooled(model):
    return ensemble(model, years=40)[0].reshape(-1, 12)


@pytest.mark.slow
def test_variance_skew_and_low_flows_are_kept_where_the_published_model_loses_them():
    flows = table(100, spread=0.7)
    default, published = (pooled(markov.fit(flows, each)) for each in (DEFAULT, NP1))
    np.testing.assert_allclose(default.mean(axis=0), flows.mean(axis=0), rtol=0.05)
    assert (default.std(axis=0) / flows.std(axis=0, ddof=1)).mean() == pytest.approx(1, abs=0.04)
    assert (stats.skew(default) / stats.skew(flows)).mean() == pytest.approx(1, abs=0.15)
    low = np.quantile(flows, 0.03, axis=0)
    assert (default < low).mean() < 0.05 < (published < low).mean()


def test_dependence_between_years_is_kept():
    flows = table(100, spread=0.25) * np.exp(0.3 * ar1(1200, 0.98, seed=1)).reshape(100, 12)
    annual = flows.sum(axis=1)

    def lag_one(structure):
        made = ensemble(markov.fit(flows, structure), years=100)[0].sum(axis=2)
        return np.median(correlation(made[:, 1:], made[:, :-1]))

    recorded = correlation(annual[1:], annual[:-1])
    assert lag_one(NP1) + 0.15 < lag_one(DEFAULT) == pytest.approx(recorded, abs=0.12)


def test_dependence_that_is_not_linear_is_kept():
    rng, series = np.random.default_rng(0), [0.0]
    for noise in rng.standard_normal(400):
        series.append(
            noise + (0.4 + 0.8 * series[-1] if series[-1] <= 0 else -1.5 - 0.5 * series[-1])
        )
    model = markov.fit(np.array(series)[:, None], Structure(signed=True))
    made = ensemble(model, years=100)[0][..., 0]
    before, after = made[:, :-1].ravel(), made[:, 1:].ravel()
    above = before > np.median(before)
    assert correlation(before[above], after[above]) < -0.25
    assert correlation(before[~above], after[~above]) > 0.25
    assert made.min() < -2


def test_dry_months_keep_their_share():
    flows = np.maximum(table(100, spread=0.7) - 50, 0)
    made = pooled(markov.fit(flows, DEFAULT))
    np.testing.assert_allclose((made == 0).mean(axis=0), (flows == 0).mean(axis=0), atol=0.05)
    assert made.mean() == pytest.approx(flows.mean(), rel=0.05)


def test_dry_years_do_not_draw_the_wet_ones_down():
    flows = table(100, spread=0.2)
    flows[np.random.default_rng(0).random(100) < 0.4, 5] = 0
    made, seen = pooled(markov.fit(flows, DEFAULT))[:, 5], flows[:, 5]
    assert made[made > 0].mean() == pytest.approx(seen[seen > 0].mean(), rel=0.02)
    assert made[made > 0].std() == pytest.approx(seen[seen > 0].std(), rel=0.1)


def test_a_thousand_years_neither_drift_nor_blow_up():
    flows = table(100, spread=1.0)
    made, counts = ensemble(markov.fit(flows, DEFAULT), years=1000)
    assert made[:, 900:].mean() == pytest.approx(made[:, :100].mean(), rel=0.02)
    assert made[:, 900:].std() == pytest.approx(made[:, :100].std(), rel=0.06)
    assert made.max() < 10 * flows.max()
    assert counts["capped"] == 0


def test_tables_and_the_exact_sampler_give_one_distribution():
    model = markov.fit(table(100, spread=0.7), DEFAULT)
    fast, direct = (ensemble(model, 2, 4000, seed=int(d), direct=d)[0] for d in (False, True))
    assert stats.ks_2samp(fast.sum(axis=(1, 2)), direct.sum(axis=(1, 2))).pvalue > 1e-4
    assert stats.ks_2samp(fast[:, 1, 5], direct[:, 1, 5]).pvalue > 1e-4


@pytest.mark.parametrize("paper", [False, True])
def test_cross_validation_finds_planted_memory(paper):
    rng, series = np.random.default_rng(0), [0.0] * 8
    for noise in rng.standard_normal(4 * 150):
        series.append(0.2 * series[-1] - 0.3 * sum(series[-8:]) + noise)
    flows = 50 + np.reshape(series, (-1, 4))
    structure = Structure(lags=(1, 2), windows=(4, 8), paper=paper)
    subsets = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]], bool)
    assert markov.prediction_errors(flows, structure, subsets).argmin() == 3


def test_cross_validation_is_not_fooled_by_more_variables():
    flows = 50 + ar1(4 * 152, 0.7).reshape(-1, 4)
    structure = Structure(lags=(1, 2), windows=(4, 8), paper=True)
    subsets = np.array([[1, 0, 0, 0], [1, 1, 1, 1], [0, 1, 1, 1], [0, 0, 0, 1]], bool)
    assert markov.prediction_errors(flows, structure, subsets).argmin() == 0
