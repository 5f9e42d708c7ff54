"""The estimators of the spell model, against sums written out in NumPy."""

import numpy as np
import pytest
from scipy import optimize, stats

from jaxhydro.kde import composition, discrete, sheather_jones, univariate

SIZE = 64


def solved_kernel(size, h):
    """Each row from its two moment conditions, by a linear solve."""
    weights = np.zeros((size, size))
    for row in range(size - h):
        lengths = np.arange(max(row - h, 0), row + h + 1)
        t = (row - lengths) / h
        second = [1, 1] if row >= h else [(t**3).sum(), t.sum()]
        a, b = np.linalg.solve([[(t**2).sum(), len(t)], second], [1, 0])
        weights[row, lengths] = a * t**2 + b
    return weights


@pytest.mark.parametrize("h", [1, 2, 3, 7, 30])
def test_discrete_kernels_meet_their_moment_conditions(h):
    weights, rows = np.asarray(discrete.kernel(SIZE, h), float), slice(SIZE - h)
    apart = np.arange(SIZE)[:, None] - np.arange(SIZE)
    np.testing.assert_allclose(weights.sum(axis=1)[rows], 1, atol=1e-5)
    np.testing.assert_allclose((weights * apart / h).sum(axis=1)[rows], 0, atol=1e-5)
    np.testing.assert_allclose(weights[rows], solved_kernel(SIZE, h)[rows], atol=1e-5)


def test_a_boundary_kernel_goes_negative_and_its_masses_do_not():
    np.testing.assert_allclose(discrete.kernel(SIZE, 2)[0, :4], [0.75, 0.5, -0.25, 0], atol=1e-6)
    clipped = np.maximum(solved_kernel(SIZE, 2)[:, 2], 0)
    np.testing.assert_allclose(
        discrete.masses(np.eye(SIZE)[2], 2), clipped / clipped.sum(), 0, 1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_discrete_bandwidth_is_that_of_leaving_out_each_spell(seed):
    lengths = np.minimum(np.random.default_rng(seed).geometric(0.2, 120), 30) - 1
    counts = np.bincount(lengths, minlength=SIZE)

    def score(h):
        weights = solved_kernel(SIZE, h)
        left_out = [weights[own, np.delete(lengths, i)].mean() for i, own in enumerate(lengths)]
        return ((weights @ counts / 120)[: lengths.max() + 1] ** 2).sum() - 2 * np.mean(left_out)

    assert discrete.lscv_bandwidth(counts.astype("f4")) == min(range(1, 31), key=score)


def test_conditional_masses_are_the_product_kernel_normalised():
    pairs = np.minimum(np.random.default_rng(0).geometric([0.3, 0.5], (400, 2)), 12) - 1
    counts = np.histogram2d(*pairs.T, np.arange(SIZE + 1))[0]
    joint = np.maximum(solved_kernel(SIZE, 3) @ counts @ solved_kernel(SIZE, 2).T, 0)[:8]
    found = discrete.conditional_masses(counts, 3, 2)
    np.testing.assert_allclose(found[:8], joint / joint.sum(axis=1, keepdims=True), atol=1e-5)
    assert not found[30].any()


def exact_sheather_jones(x):
    n, apart = len(x), x[:, None] - x
    spread = min(x.std(ddof=1), stats.iqr(x) / 1.349)

    def roughness(order, width):
        hermite = np.polynomial.HermiteE.basis(order)(apart / width)
        return (hermite * stats.norm.pdf(apart / width)).sum() / (
            n * (n - 1) * width ** (order + 1)
        )

    ratio = -roughness(4, 1.24 * spread / n ** (1 / 7)) / roughness(6, 1.23 * spread / n ** (1 / 9))

    def equation(h):
        curvature = roughness(4, 1.357 * ratio ** (1 / 7) * h ** (5 / 7))
        return (2 * np.sqrt(np.pi) * n * curvature) ** -0.2 - h

    return optimize.brentq(equation, 0.02 * spread, 2 * spread)


@pytest.mark.parametrize("draw", ["normal", "exponential", "standard_cauchy"])
def test_sheather_jones_solves_its_equation(draw):
    sample = 1000 + 50 * getattr(np.random.default_rng(1), draw)(size=200)
    assert sheather_jones(sample) == pytest.approx(exact_sheather_jones(sample), rel=0.005)
    padded = np.append(sample, np.full(56, np.nan))
    np.testing.assert_allclose(
        sheather_jones(padded, padded > -np.inf), sheather_jones(sample), 1e-3
    )


def test_sheather_jones_of_equal_points_is_zero():
    assert sheather_jones(np.full(200, 0.3)) == 0


def test_epanechnikov_quantiles_invert_the_mixture():
    rng = np.random.default_rng(0)
    points, weights, probabilities = (
        rng.normal(size=50),
        rng.random(50),
        np.geomspace(1e-5, 0.999, 40),
    )
    quantiles = np.asarray(univariate.upper_quantiles(points, weights, 0.6, probabilities))
    t = np.clip((quantiles[:, None] - points) / 0.6, -1, 1)
    above = (0.5 - t * (3 - t**2) / 4) @ weights / weights.sum()
    np.testing.assert_allclose(above, probabilities, rtol=0.01, atol=2e-6)


def test_log_ratios_and_shares_undo_each_other():
    amounts = np.array([2.0, 6.0, 8.0, 0.0, 0.0])
    ratios = composition.log_ratios(amounts, 3)
    np.testing.assert_allclose(ratios, np.log([0.25, 0.75, 1, 1, 1]), atol=1e-6)
    np.testing.assert_allclose(composition.shares(ratios, 3), amounts / 16, atol=1e-6)


def logistic_normal(covariance, outliers=0):
    ratios = np.random.default_rng(0).multivariate_normal([0.5, 0], covariance, 256)
    ratios[:outliers] *= 12
    return ratios, np.pad(np.exp(np.pad(ratios, ((0, 0), (0, 1)))), ((0, 0), (0, 7)))


def test_the_covariance_of_shares_shrugs_off_outliers():
    covariance = np.array([[1, 0.6], [0.6, 0.8]])
    ratios, amounts = logistic_normal(covariance, outliers=5)
    factor = np.asarray(composition.fit(amounts, np.ones(256, bool), 3).cholesky)
    assert np.cov(ratios.T)[0, 0] > 2
    np.testing.assert_allclose((factor.T @ factor)[:2, :2], covariance, atol=4 * np.sqrt(2 / 256))
    assert not (factor.T @ factor)[2:].any()


def test_the_bandwidth_of_shares_has_the_greatest_left_out_likelihood():
    ratios, amounts = logistic_normal(np.array([[1, 0.6], [0.6, 0.8]]))
    factor, bandwidth = map(np.asarray, composition.fit(amounts, np.ones(256, bool), 3))

    def loss(h):
        kernel = stats.multivariate_normal([0, 0], h**2 * (factor.T @ factor)[:2, :2])
        return -np.log((kernel.pdf(ratios[:, None] - ratios) * (1 - np.eye(256))).sum(1)).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.1, 1)).x
    assert bandwidth == pytest.approx(best, rel=0.04)
