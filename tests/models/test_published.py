"""The published models, against their equations written out in NumPy."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxhydro import kde, markov
from jaxhydro.models.markov.kernels import season_rows
from jaxhydro.models.markov.model import Structure
from jaxhydro.numerics import flow_scale
from rivers import ar1, correlation, ensemble, keys, table

pytestmark = pytest.mark.slow

NP1 = Structure(paper=True, start="marginal")


def rows_by_hand(flows, season, structure, durations=None):
    """(response, lags..., sums...) for each year in which all are known."""
    seasons, series = flows.shape[1], flows.ravel()
    volumes = series * (1 if durations is None else np.resize(durations, len(series)))
    rows = np.array(
        [
            [series[t], *(series[t - lag] for lag in structure.lags)]
            + [volumes[t - window : t].sum() for window in structure.windows]
            for t in range(season, len(series), seasons)
            if t >= structure.memory
        ]
    )
    return rows[~np.isnan(rows).any(axis=1)]


def simulate_by_hand(flows, model, realizations, years):
    """Equations 21 and 22, with the redraw loop, narrowing and zero state as the papers say."""
    rng, structure, seasons = np.random.default_rng(0), model.structure, flows.shape[1]
    made = list(np.tile(flows.mean(axis=0), 3)[:, None] * np.ones(realizations))
    rows = [rows_by_hand(flows, season, structure) for season in range(seasons)]
    redrawn = []
    for step in range((10 + years) * seasons):
        own = rows[step % seasons]
        kernel = float(model.bandwidth[step % seasons]) ** 2 * np.cov(own.T)
        given = [made[-lag] for lag in structure.lags] + [sum(made[-w:]) for w in structure.windows]
        apart, inverse = np.transpose(given)[:, None] - own[:, 1:], np.linalg.inv(kernel[1:, 1:])
        log_weights = -(apart @ inverse * apart).sum(axis=2) / 2
        row = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
        centre = own[row, 0] + apart[np.arange(realizations), row] @ inverse @ kernel[1:, 0]
        spread = np.sqrt(kernel[0, 0] - kernel[0, 1:] @ inverse @ kernel[1:, 0])
        if structure.windows:
            spread = np.clip(abs(centre) / stats.norm.isf(0.05), 1e-12, spread)
        flow = stats.truncnorm.rvs(-centre / spread, np.inf, centre, spread, random_state=rng)
        dry = (own[row, 0] == 0) & bool(structure.windows)
        redrawn.append(np.mean(stats.norm.cdf(-centre / spread) * ~dry))
        made.append(np.where(dry, 0, flow))
    series = np.transpose(made)[:, -years * seasons :]
    return series.reshape(realizations, years, seasons), np.mean(redrawn[-years * seasons :])


@pytest.mark.parametrize(
    "structure",
    [
        Structure(paper=True),
        Structure(lags=(1, 2), paper=True),
        Structure(windows=(4,), paper=True),
        Structure(lags=(1, 3), windows=(4, 8), paper=True),
    ],
    ids=["np1", "np2", "long-term", "wide"],
)
def test_simulation_matches_the_algorithm_as_printed(structure):
    flows = np.maximum(table(seasons=4, spread=0.8) - 35, 0)
    model = markov.fit(flows, structure)
    expected, redrawn = simulate_by_hand(flows, model, 3000, 3)
    for direct in (False, True):
        made, counts = ensemble(model, years=3, realizations=3000, direct=direct)
        for view in (lambda x: x[:, 1, 0], lambda x: x[:, 2, 3], lambda x: x.sum(axis=(1, 2))):
            assert stats.ks_2samp(view(made), view(expected)).pvalue > 1e-4
        assert counts["boundary"] / made.size == pytest.approx(redrawn, abs=0.008)
        assert (made == 0).mean() == pytest.approx((expected == 0).mean(), abs=0.015)
        assert (counts["direct"] == made.size) == (
            direct or len(structure.lags) == 2 == len(structure.windows)
        )


def test_rows_and_bandwidths_with_gaps_and_durations():
    flows, durations = table(), np.linspace(0.9, 1.1, 12)
    flows[[7, 20], [3, 11]] = np.nan
    structure = Structure(lags=(1, 3), windows=(5, 14), paper=True)
    model = markov.fit(flows, structure, durations)
    rows = jax.jit(season_rows)(model)
    for season in (0, 4, 11):
        expected = rows_by_hand(flows, season, structure, durations)
        ours = np.c_[rows.response[season], rows.given[season]][np.asarray(rows.valid[season])]
        np.testing.assert_allclose(ours * flow_scale(model.flows), expected, rtol=1e-5)
        assert model.bandwidth[season] == pytest.approx(
            float(kde.lscv_bandwidth(expected)), rel=0.005
        )


def test_closed_form_moments_are_those_of_appendix_b():
    flows = table()
    model = markov.fit(flows, NP1)
    moments, inflation = markov.moments(model), 1 + np.asarray(model.bandwidth[1:]) ** 2
    now, before = flows[:, 1:], flows[:, :-1]
    np.testing.assert_allclose(moments.mean[1:], now.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(moments.correlation[1:], correlation(now, before, 0), rtol=1e-4)
    # The paper ignores the difference between n and n - 1.
    np.testing.assert_allclose(moments.sd[1:] ** 2, now.var(axis=0) * inflation, rtol=0.01)
    np.testing.assert_allclose(moments.skew[1:], stats.skew(now) / inflation**1.5, rtol=0.015)


def test_simulated_moments_match_the_closed_form():
    """A record that ends where it began makes the kernel density stationary, so they are exact."""
    series = 100 + 10 * np.exp(0.5 * ar1(80, 0.5))
    model = markov.fit(np.r_[series, series[0]][:, None], NP1)
    moments, made = markov.moments(model), ensemble(model, years=200, realizations=2000)[0][..., 0]
    moments = jax.tree.map(lambda x: x.tolist(), moments)
    # 400,000 values, worth at least 100,000 independent ones.
    assert made.mean() == pytest.approx(moments.mean[0], abs=0.015 * moments.sd[0])
    assert made.std() == pytest.approx(moments.sd[0], rel=0.02)
    assert stats.skew(made, axis=None) == pytest.approx(moments.skew[0], abs=0.06)
    lagged = correlation(made[:, 1:].ravel(), made[:, :-1].ravel())
    assert lagged == pytest.approx(moments.correlation[0], abs=0.015)


@pytest.mark.parametrize("lags", [(1,), (1, 2)])
@pytest.mark.parametrize("start", ["marginal", "warm-up"])
def test_either_start_leaves_no_trace_in_the_first_value(start, lags):
    series = 100 + 10 * ar1(80, 0.9)
    model = markov.fit(np.r_[series, series[:2]][:, None], Structure(lags, paper=True, start=start))
    made = ensemble(model, years=30, realizations=8000)[0][..., 0]
    assert made[:, 0].std() == pytest.approx(made[:, -1].std(), rel=0.06)
    assert made[:, 0].mean() == pytest.approx(made[:, -1].mean(), abs=0.1 * made.std())


def test_any_number_of_seasons_under_vmap():
    flows = table(seasons=52, spread=0.15)
    model = markov.fit(flows, NP1)
    made = jax.vmap(lambda key: markov.simulate(key, model, 3))(keys(500)).flows
    np.testing.assert_allclose(made.reshape(-1, 52).mean(axis=0), flows.mean(axis=0), rtol=0.04)


def test_the_marginal_start_has_finite_gradients():
    model = markov.fit(table(), Structure(paper=True, start="marginal"))

    def total(bandwidth):
        changed = model._replace(bandwidth=bandwidth)
        return markov.simulate(jax.random.key(0), changed, 1, direct=True).flows.sum()

    assert (abs(jax.jit(jax.grad(total))(model.bandwidth)) > 0).all()
