"""Conditional quantiles, solved and as a spline, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxhydro.kde.quantiles import KernelMixture
from jaxhydro.kde.weights import Kernels

SLOPE = 0.3
spline_of = jax.jit(KernelMixture.spline)
on_grid = jax.jit(jax.vmap(jax.vmap(lambda s, x, z: s(x, z), (None, None, 0)), (None, 0, None)))


def mixture_of(positions, centres, spreads):
    valid = np.arange(len(positions)) != 20
    mixture = KernelMixture(Kernels(positions[:, None], valid), centres, spreads, SLOPE)
    return jax.tree.map(jnp.asarray, mixture)


def cdf(mixture, place, values):
    (positions, valid), centres, spreads, _ = jax.tree.map(np.asarray, mixture)
    weights = special.softmax(np.where(valid, -((place - positions[:, 0]) ** 2) / 2, -np.inf))
    return stats.norm.cdf(np.asarray(values)[:, None], centres + SLOPE * place, spreads) @ weights


@pytest.mark.parametrize("seed", range(3))
def test_solved_quantiles_invert_the_mixture(seed):
    rng = np.random.default_rng(seed)
    mixture = mixture_of(2 * rng.normal(size=50), rng.gamma(2, size=50), rng.uniform(0.1, 0.6, 50))
    probabilities = np.linspace(0.001, 0.999, 40, dtype=np.float32)
    solve = jax.jit(jax.vmap(KernelMixture.quantile, (None, None, 0)))
    for place in (-7.0, -1.0, 0.5, 7.0):
        found = cdf(mixture, place, solve(mixture, place, probabilities))
        np.testing.assert_allclose(found, probabilities, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_spline_is_nearer_to_the_mixture_than_that_is_to_its_population(seed):
    """With 80 years and a bandwidth of 0.5, about 35 kernels count at each place."""
    rng = np.random.default_rng(seed)
    positions = 2 * rng.normal(size=80)
    centres = rng.gamma(4, 0.5, 80) * np.exp(positions / 8)
    mixture = mixture_of(positions, centres, np.full(80, 0.5))
    scores = stats.norm.ppf((np.arange(50) + 0.5) / 50)
    drawn = on_grid(spline_of(mixture), positions, scores)
    errors = [
        cdf(mixture, *each) - stats.norm.cdf(scores) for each in zip(positions, drawn, strict=True)
    ]
    sampling_error = np.sqrt(1 / 6 / 35)  # of an empirical CDF, as a root mean square
    assert np.sqrt(np.mean(np.square(errors))) < sampling_error / 3


def test_the_spline_of_equal_kernels_is_their_regression_even_beyond_its_knots():
    mixture = mixture_of(np.linspace(-3, 3, 50), np.full(50, 2.0), np.full(50, 0.5))
    places, scores = np.array([-9, -6, -1, 0.3, 6, 9]), np.linspace(-6, 6, 13)
    expected = 2 + SLOPE * places.clip(-6, 6)[:, None] + 0.5 * scores
    np.testing.assert_allclose(on_grid(spline_of(mixture), places, scores), expected, atol=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_the_spline_never_falls_with_the_score_on_a_flashy_river(seed):
    rng = np.random.default_rng(seed)
    positions, centres = rng.exponential(size=(2, 40)) ** 3 * (rng.random((2, 40)) < 0.5)
    spline = spline_of(mixture_of(positions, centres, np.full(40, 0.05)))
    drawn = on_grid(spline, np.linspace(-10, positions.max() + 10, 200), np.linspace(-7, 7, 200))
    assert np.diff(drawn).min() > -1e-5 * np.abs(drawn).max()
