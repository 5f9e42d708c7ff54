"""NPD against the paper's equations, the default against its record, and sums that hold."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxhydro as jh
from jaxhydro import disaggregation
from jaxhydro.models.disaggregation.balance import balance
from jaxhydro.models.disaggregation.model import index_model
from jaxhydro.models.disaggregation.published import rotation
from jaxhydro.models.markov.model import Structure
from jaxhydro.stages.sites import Signs
from rivers import (
    HALF_AN_ERROR,
    basin,
    correlation,
    in_years,
    keys,
    monthly,
    site_correlations,
    table,
)

pytestmark = pytest.mark.slow

PAPER = Structure(paper=True)


def splits(model, totals, count=100, seed=0):
    flows, counts = jax.vmap(disaggregation.split, (0, None, None))(
        keys(count, seed), model, totals
    )
    return np.asarray(flows, float), {name: int(each.sum()) for name, each in counts.items()}


@pytest.mark.parametrize("parts", [2, 3, 12, 40])
def test_the_rotation_is_orthonormal_and_ends_in_the_sum(parts):
    rows = rotation(parts)
    np.testing.assert_allclose(rows @ rows.T, np.eye(parts), atol=1e-12)
    np.testing.assert_allclose(rows[-1], parts**-0.5)
    # Built from the last row up, row j is the first to involve the j-th basis vector from the end.
    np.testing.assert_allclose(np.triu(rows[:-1, :-1], 1), 0, atol=1e-12)


def equation_15(parts, bandwidth, total):
    """The components' weights, centres and covariance, by conditioning on the sum unrotated."""
    covariance, totals = np.cov(parts.T), parts.sum(axis=1)
    variance, slope = covariance.sum(), covariance.sum(axis=1) / covariance.sum()
    weights = special.softmax(-((total - totals) ** 2) / (2 * bandwidth**2 * variance))
    within = bandwidth**2 * (covariance - variance * np.outer(slope, slope))
    return weights, parts + np.outer(total - totals, slope), within


@pytest.mark.parametrize("shape", [(4, 1), (1, 4)], ids=["in time", "in space"])
def test_published_draws_match_equation_15(shape):
    parts = table(seasons=4, spread=0.15)
    model = disaggregation.fit(parts.reshape(-1, *shape), PAPER)
    (bandwidth,) = np.ravel(model.bandwidth["seasons" if shape[0] > 1 else "sites"])
    assert bandwidth == pytest.approx(float(jh.kde.lscv_bandwidth(parts)), rel=0.01)
    made, counts = splits(model, np.full(100, 430.0), 200)
    made = made.reshape(-1, 4)
    weights, centres, within = equation_15(parts, bandwidth, 430.0)
    assert counts["redrawn"] == 0
    for direction in [*np.eye(4), np.array([1, -2, 0, 1])]:
        spread = np.sqrt(direction @ within @ direction)
        below = stats.norm.cdf((made @ direction)[:, None], centres @ direction, spread) @ weights
        assert stats.kstest(below, "uniform").pvalue > 1e-4


def test_a_redraw_cuts_the_same_kernel_at_zero_and_is_counted():
    parts = table(seasons=4, spread=0.6)
    model = disaggregation.fit(parts[..., None], PAPER)
    made, counts = splits(model, np.full(100, 350.0), 200)
    weights, centres, within = equation_15(parts, float(model.bandwidth["seasons"][0, 0]), 350.0)
    rng = np.random.default_rng(0)
    tries = centres[:, None] + rng.multivariate_normal(np.zeros(4), within, (40, 20_000))
    feasible = (tries >= 0).all(axis=2)
    assert counts["redrawn"] / 20_000 == pytest.approx(
        weights @ (1 - feasible.mean(axis=1)), abs=0.015
    )
    assert counts["redrawn"] > 500
    means = weights @ tries.mean(axis=1, where=feasible[..., None])
    errors = made.reshape(-1, 4).std(axis=0) / np.sqrt(20_000)
    assert (abs(made.reshape(-1, 4).mean(axis=0) - means) < 5 * errors).all()


def test_a_hopeless_total_ends_in_recorded_proportions():
    parts = table(seasons=4, spread=0.6)
    made, counts = splits(disaggregation.fit(parts[..., None], PAPER), np.full(100, 1e-3), 200)
    assert counts["scaled"] == counts["new_kernel"] == counts["redrawn"] == 20_000
    shares, recorded = made.reshape(-1, 1, 4) / 1e-3, parts / parts.sum(axis=1, keepdims=True)
    assert abs(shares - recorded).max(axis=2).min(axis=1).max() < 1e-5


def harsh(kind, seed):
    """`flows[12, 2, 15]`: more sites than years."""
    rng = np.random.default_rng(seed)
    flows = rng.lognormal(sigma=3 if kind == "skewed" else 1, size=(12, 2, 15))
    if kind == "singular":
        flows[..., 1], flows[..., 2], flows[..., 3] = flows[..., 0], flows[..., 4:].sum(axis=2), 5
    if kind == "mostly zero":
        flows *= rng.random(flows.shape) < 0.1
        flows[:4] = flows[..., 0] = 0
    if kind == "signed":
        flows[..., ::2] -= 1.5
    return flows * 10.0 ** rng.integers(-12, 12)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("kind", ["skewed", "singular", "mostly zero", "signed"])
def test_parts_add_up_and_are_not_negative(kind, paper):
    signed = (np.arange(15) % 2 == 0) & (kind == "signed")
    for seed in range(5):
        flows = harsh(kind, seed)
        model = disaggregation.fit(flows, Structure(paper=paper), signed)
        totals = np.float32(abs(flows).sum() / 12 * np.array([0, 1e-6, 0.3, 1, 0, 1, 3, 1e4]))
        totals[2] *= -1 if signed.any() else 1
        made = splits(model, totals, 30, seed)[0].reshape(30, 8, 2, 15)
        assert made[..., ~signed].min() >= 0
        assert not made[..., ~flows.any(axis=(0, 1))].any()
        errors = abs(made.sum(axis=(2, 3)) - totals)
        assert (errors <= 1e-5 * abs(made).sum(axis=(2, 3))).all()


def test_balancing_leaves_alone_what_adds_up_and_moves_signed_parts_when_it_must():
    parts, signs = np.array([[3.0, -1.0, 2.0]]), Signs([False, True, False])
    same = balance(parts, np.array([[4.0]]), np.ones((1, 3)), signs, axis=1)
    np.testing.assert_allclose(same, parts, atol=1e-6)
    lowered = balance(parts, np.array([[-50.0]]), np.ones((1, 3)), signs, axis=1)
    np.testing.assert_allclose(lowered, [[0, -50, 0]])


def test_a_brook_does_not_take_the_flow_of_a_river_that_was_dry():
    flows = harsh("singular", 0)
    flows[..., 0] *= 1e6 * (np.arange(12) % 2)[:, None]
    totals = np.float32(flows.sum() / 12 * np.linspace(0.01, 1, 8))
    made, counts = splits(disaggregation.fit(flows, Structure()), totals, 30)
    assert counts["scaled"] > 0
    assert (made[..., 4:].max(axis=(0, 1)) < 30 * flows[..., 4:].max(axis=(0, 1))).all()


def test_the_default_keeps_moments_zeros_and_the_year_boundary():
    record = monthly(150)
    record[(record.index.month == 7) & (record < 35)] = 0
    seen = record.values.reshape(-1, 12)
    made = in_years(jh.generate(jh.fit(record, "npd"), realizations=300))[..., 0]
    pooled = made.reshape(-1, 12)
    np.testing.assert_allclose(pooled.mean(axis=0), seen.mean(axis=0), rtol=0.02)
    np.testing.assert_allclose(pooled.std(axis=0), seen.std(axis=0), rtol=0.07)
    np.testing.assert_allclose((pooled == 0).mean(axis=0), (seen == 0).mean(axis=0), atol=0.04)
    across = correlation(made[:, 1:, 0].ravel(), made[:, :-1, -1].ravel())
    assert across == pytest.approx(correlation(seen[1:, 0], seen[:-1, -1]), abs=0.06)
    assert across > 0.5


def test_the_published_model_forgets_the_year_boundary(published):
    made = in_years(jh.generate(published, realizations=300))[..., 0]
    assert abs(correlation(made[:, 1:, 0].ravel(), made[:, :-1, -1].ravel())) < 0.2


def test_stages_keep_each_site_and_their_correlations(staged):
    seen, made = basin().values.reshape(-1, 12, 3), in_years(jh.generate(staged, realizations=500))
    pooled = made.reshape(-1, 12, 3)
    np.testing.assert_allclose(pooled.mean(axis=0), seen.mean(axis=0), rtol=0.05)
    assert abs(pooled.std(axis=0) / seen.std(axis=0) - 1).mean() < 0.06
    assert abs(site_correlations(pooled) - site_correlations(seen)).mean() < HALF_AN_ERROR


@pytest.mark.parametrize("kind", ["staged", "published"])
def test_simulate_splits_the_index(kind, request):
    model = request.getfixturevalue(kind).model
    key = keys(1)[0]
    index = jh.markov.simulate(key, index_model(model), 7).flows
    flows = disaggregation.simulate(key, model, 7).flows
    np.testing.assert_allclose(np.reshape(flows, (7, -1)).sum(axis=1), index, rtol=1e-5)


def test_gradients_are_refused(published):
    def first_month(total):
        return disaggregation.split(keys(1)[0], published.model, total[None]).flows[0, 0]

    with pytest.raises(NotImplementedError, match="cannot be differentiated"):
        jax.grad(first_month)(np.float32(1200))
