"""The model of several sites, and the quantiles and shared rows that it draws from."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxhydro as jh
from jaxhydro.kde import quantiles
from jaxhydro.kde.reparameterization import Mixture
from jaxhydro.kde.residuals import residuals_of
from jaxhydro.kde.weights import Kernels, log_weights
from jaxhydro.models.joint.sampling import prepare
from rivers import HALF_AN_ERROR, YEARS, basin, correlation, in_years, keys, site_correlations


@pytest.fixture
def mixture():
    rng = np.random.default_rng(0)
    spreads = np.where(np.arange(50) < 8, -1, rng.uniform(0.1, 0.6, 50))
    kernels = Kernels(2 * rng.normal(size=(50, 1)), np.arange(50) != 20)
    return jax.tree.map(
        jnp.asarray, quantiles.KernelMixture(kernels, rng.gamma(2, size=50), spreads)
    )


def share_below(mixture, place, values):
    (positions, valid), centres, spreads = jax.tree.map(np.asarray, mixture)
    weights = special.softmax(np.where(valid, -((place - positions[:, 0]) ** 2) / 2, -np.inf))
    shares = stats.norm.cdf(np.asarray(values)[:, None], centres, abs(spreads))
    return np.where(spreads < 0, 1, shares) @ weights


def test_quantiles_solved_and_tabled_invert_the_mixture(mixture):
    probabilities = np.linspace(0.001, 0.999, 40, dtype=np.float32)
    table = quantiles.build(mixture, jnp.asarray(probabilities))
    for node in (0, 20, 31, 63):
        place = table.first + (node + 0.5) * table.spacing
        # Far above the floor, so that the zero state alone lies on it.
        logs = log_weights(mixture.kernels, place[None])
        at_place = Mixture(logs, mixture.centres + 10, mixture.spreads)
        solved = (
            jax.vmap(quantiles.quantile, (None, 0, None))(at_place, probabilities, "reflect") - 10
        )
        expected = np.maximum(probabilities, share_below(mixture, float(place), [-np.inf]))
        for values, error in [(solved, 1e-4), (table.quantiles[node], 2e-3)]:
            found = share_below(mixture, float(place), values)
            np.testing.assert_allclose(found, expected, atol=error)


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


def test_annual_correlations_are_unbiased_over_many_records():
    """No annual correlation is fitted, so it is judged by the sampling error of Fisher's z."""
    errors = []
    for seed in range(8):
        record = basin(seed=seed)
        made = jh.generate(jh.fit(record, units="af"), realizations=200).values
        annual = (x.reshape(-1, 12, 3).sum(axis=1, keepdims=True) for x in (made, record.values))
        errors.append(np.subtract(*(np.arctanh(site_correlations(x)) for x in annual)))
    errors = np.concatenate(errors) * np.sqrt(YEARS - 3)
    assert np.sqrt(np.mean(errors**2)) < 1.2
    assert abs(errors.mean()) < 3 / np.sqrt(len(errors))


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
    assert abs(pooled.mean(axis=0) / np.nanmean(seen, axis=0) - 1).mean(axis=0).max() < 0.04
    assert abs(pooled.std(axis=0) / np.nanstd(seen, axis=0) - 1).mean(axis=0).max() < 0.1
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


def test_draws_beyond_a_table_are_counted(joint):
    sampler, key = prepare(joint.model), keys(1)[0]
    bits = tuple(jax.random.bits(key, (sampler.plan.bits,), "uint32"))
    at = sampler.plan.fallbacks.index("off_grid")
    for factor, expected in ((1, 0), (50, 3)):
        history = tuple(factor * flows for flows in sampler.start(key))
        assert sampler.step(history, 0, bits, None)[2][at] == expected
    flows = jh.generate(joint, realizations=100)
    assert 0 < flows.attrs["off_grid_draws"] < 0.01 * flows.size
