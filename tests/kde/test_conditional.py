import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxhydro import kde
from jaxhydro.models.markov.published import cut_at_zero, narrow
from rivers import keys

DRAWS = 40_000


def draws(kernel, given):
    return np.asarray(jax.vmap(kde.draw, (0, None, None))(keys(DRAWS), kernel, jnp.array(given)))


def test_draws_match_the_conditional_of_scipys_joint_density():
    rng = np.random.default_rng(0)
    given = rng.uniform(-2, 2, 80)
    response = 100 + np.abs(given) + given / 2 + rng.normal(0, 0.2, 80)
    kernel = kde.fit_conditional(response[:, None], given[:, None])
    grid = np.linspace(95, 108, 4001)
    joint = stats.gaussian_kde([response, given], float(kernel.bandwidth))
    below = np.cumsum(joint([grid, np.full_like(grid, -1.2)]))
    test = stats.kstest(
        draws(kernel, [-1.2])[:, 0], lambda x: np.interp(x, grid, below / below[-1])
    )
    assert test.pvalue > 1e-4


def test_vector_draws_have_the_mixtures_mean_and_covariance():
    rng = np.random.default_rng(1)
    points = rng.gamma(3, size=(70, 5)) @ (np.eye(5) + 0.4 * rng.normal(size=(5, 5)))
    response, given, at = points[:, :3], points[:, 3:], points[0, 3:] + 0.3
    kernel = kde.fit_conditional(response, given)
    spread = float(kernel.bandwidth) ** 2 * np.cov(points.T)
    slope = np.linalg.solve(spread[3:, 3:], spread[3:, :3])
    weights = special.softmax(stats.multivariate_normal(at, spread[3:, 3:]).logpdf(given))
    centres = response + (at - given) @ slope
    covariance = (
        spread[:3, :3] - spread[:3, 3:] @ slope + np.cov(centres.T, aweights=weights, ddof=0)
    )

    made, sd = draws(kernel, at), np.sqrt(np.diag(covariance))
    assert (abs(made.mean(axis=0) - weights @ centres) < 5 * sd / np.sqrt(DRAWS)).all()
    assert (abs(np.cov(made.T) - covariance) < 10 * np.outer(sd, sd) / np.sqrt(DRAWS)).all()


def test_no_conditioning_variables_gives_the_marginal_density():
    points = np.random.default_rng(2).normal(size=(50, 1))
    kernel = kde.fit_conditional(points, np.empty((50, 0)))
    variance = points.var() + kernel.bandwidth**2 * points.var(ddof=1)
    assert draws(kernel, []).var() == pytest.approx(variance, rel=5 * np.sqrt(2 / DRAWS))


def test_an_exact_relation_survives_far_outside_the_record():
    given = np.random.default_rng(3).normal(size=(6, 1))
    extra = np.random.default_rng(4).normal(size=(6, 9))
    kernel = kde.fit_conditional(np.c_[3 * given + 1, np.full(6, 7.0), extra], given)
    made = draws(kernel, [1e4])
    np.testing.assert_allclose(made[:, 0], 30_001, rtol=1e-5)
    np.testing.assert_allclose(made[:, 1], 7, atol=0.01)
    assert np.isfinite(made).all()


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match="as many rows"):
        kde.fit_conditional(np.ones((5, 1)), np.ones((6, 1)))
    kernel = kde.fit_conditional(np.arange(5.0), np.arange(5.0) ** 2)
    with pytest.raises(ValueError, match=r"shape \(1,\)"):
        kde.draw(jax.random.key(0), kernel, jnp.ones(2))


VARIATES = (np.arange(200_000, dtype=np.float32) + 0.5) / 200_000


@pytest.mark.parametrize("centre", [8, 1, 0, -2, -6.5, -7.2, -12, -20, -200])
def test_the_cut_is_a_truncated_normal_and_is_counted(centre):
    made, cut = cut_at_zero(jnp.float32(centre), jnp.float32(2), VARIATES)
    exact = stats.truncnorm(-centre / 2, np.inf, centre, 2)
    # Past 3.5 standard deviations the tail's shape is approximate.
    assert stats.kstest(made, exact.cdf).statistic < (0.001 if centre > -7 else 0.01)
    assert cut.mean() == pytest.approx(stats.norm.cdf(-centre / 2), abs=5e-4)


def test_a_component_with_no_spread_is_its_centre():
    made, _ = cut_at_zero(jnp.array([3.0, 0, -1]), jnp.zeros(3), jnp.full(3, 0.9))
    np.testing.assert_array_equal(made, [3, 0, 0])


def test_narrowing_limits_the_mass_below_zero():
    centres = jnp.array([0.01, 0.5, 1.5, 5])
    spreads = narrow(centres, jnp.ones(4))
    np.testing.assert_allclose(stats.norm.cdf(-centres / spreads)[:3], 0.05, rtol=1e-4)
    assert spreads[3] == 1
