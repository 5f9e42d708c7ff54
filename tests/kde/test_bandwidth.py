import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from jaxhydro import kde


def chosen(points):
    return float(kde.lscv_bandwidth(points))


def sample(seed, dimensions=2, count=60):
    rng = np.random.default_rng(seed)
    mixing = np.triu(rng.normal(size=(dimensions, dimensions))) + 2 * np.eye(dimensions)
    return rng.gamma(2.0, size=(count, dimensions)) @ mixing * 50 + 1000


def brute_force_score(points, bandwidth):
    """The integral of the density squared, less twice its leave-one-out mean (equation 14)."""
    count, kernel = len(points), bandwidth**2 * np.atleast_2d(np.cov(points.T))
    apart = points[:, None] - points[None]
    square = stats.multivariate_normal(cov=2 * kernel).pdf(apart).mean()
    others = stats.multivariate_normal(cov=kernel).pdf(apart)[~np.eye(count, dtype=bool)]
    return square - 2 * others.sum() / count**2


def brute_force_bandwidth(points):
    reference = stats.gaussian_kde(points.T, "silverman").factor
    grid = np.geomspace(0.25, 1.1, 60) * reference
    best = np.argmin([brute_force_score(points, bandwidth) for bandwidth in grid])
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, 59)]
    return optimize.minimize_scalar(
        lambda bandwidth: brute_force_score(points, bandwidth),
        bounds=bounds,
        options={"xatol": 1e-9},
    ).x


@pytest.mark.parametrize("dimensions", [1, 2, 4])
def test_density_and_score_match_scipy(dimensions):
    points = sample(0, dimensions)
    places = points[:7] + 20
    ours = jax.vmap(kde.log_density, (0, None, None))(places, points, 0.4)
    np.testing.assert_allclose(ours, stats.gaussian_kde(points.T, 0.4).logpdf(places.T), rtol=1e-4)
    assert kde.lscv_score(points, 0.4) == pytest.approx(brute_force_score(points, 0.4), rel=1e-3)
    silverman = stats.gaussian_kde(points.T, "silverman").factor
    assert kde.reference_bandwidth(len(points), dimensions) == pytest.approx(silverman)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_both_searches_find_the_brute_force_minimum(dimensions):
    samples = np.stack([sample(seed, dimensions) for seed in range(8)])
    expected = [brute_force_bandwidth(points) for points in samples]
    for method in ("golden", "optax"):
        found = jax.vmap(lambda points, m=method: kde.lscv_bandwidth(points, method=m))(samples)
        np.testing.assert_allclose(found, expected, rtol=0.005)


def test_ties_end_on_the_lower_edge():
    points = np.round(sample(1, 1) / 200)
    assert kde.lscv_bandwidth(points) == pytest.approx(0.25 * (4 / 3 / 60) ** 0.2, 1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-20, 0), (1e20, 0), (1, 1e5)])
def test_bandwidth_ignores_units_in_float32(scale, shift):
    moved = kde.lscv_bandwidth(sample(2) * scale + shift)
    assert moved == pytest.approx(chosen(sample(2)), rel=0.005)


def test_masked_rows_are_left_out():
    points = np.concatenate([sample(3), np.full((5, 2), np.nan)])
    masked = kde.lscv_bandwidth(points, ~np.isnan(points[:, 0]))
    assert masked == pytest.approx(chosen(sample(3)), rel=0.005)


def test_constant_and_dependent_columns_add_no_dimension():
    points = sample(4)
    padded = np.column_stack([np.full(60, 0.3), points, points.sum(axis=1), np.zeros(60)])
    assert kde.lscv_bandwidth(padded) == pytest.approx(chosen(points), rel=0.005)
    assert np.isfinite(jax.grad(kde.lscv_score)(jnp.asarray(padded), 0.4)).all()


def test_an_unmasked_nan_shows():
    assert np.isnan(kde.lscv_bandwidth(np.r_[sample(0), [[np.nan, 1]]]))


def test_gradient_of_the_bandwidth_matches_finite_differences():
    points, direction = sample(5), np.random.default_rng(0).normal(size=(60, 2))
    moved = [brute_force_bandwidth(points + step * direction) for step in (0.1, -0.1)]
    slope = (moved[0] - moved[1]) / 0.2
    assert abs(slope) > 1e-5
    gradient = jax.grad(kde.lscv_bandwidth)(jnp.asarray(points))
    assert (gradient * direction).sum() == pytest.approx(slope, rel=0.03)
