"""The derivative of a draw, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from jaxhydro import kde
from jaxhydro.kde.conditional import components_of
from jaxhydro.kde.reparameterization import Mixture, reparameterize
from jaxhydro.kde.weights import exact_index
from rivers import busy, keys

RNG = np.random.default_rng(0)
GIVEN = RNG.uniform(-2, 2, (200, 1))
VEE = np.abs(GIVEN) + 0.3 * RNG.normal(size=(200, 1))


def conditional_mean(response, given, bandwidth, at):
    """Equations 21a and 21c."""
    covariance = np.cov(given.T, response.T)
    weights = np.exp(-((at - given[:, 0]) ** 2) / (2 * bandwidth**2 * covariance[0, 0]))
    return (
        weights @ (response + (at - given) * covariance[0, 1:] / covariance[0, 0]) / weights.sum()
    )


def slope(function, at, step=1e-4):
    return (function(at + step) - function(at - step)) / (2 * step)


def assert_mean(sample, expected, precision):
    error = np.std(sample, axis=0) / np.sqrt(len(sample))
    assert np.all(error < precision)
    assert np.all(abs(np.mean(sample, axis=0) - expected) < 4 * error + 1e-3)


@pytest.fixture(scope="module")
def kernel():
    return kde.fit_conditional(VEE, GIVEN)


@pytest.mark.parametrize("at", [-1.0, 0.1, 1.0])
def test_the_mean_gradient_is_the_slope_of_the_conditional_mean(kernel, at):
    expected = slope(lambda x: conditional_mean(VEE, GIVEN, float(kernel.bandwidth), x)[0], at)
    gradient = jax.grad(lambda x, key: kde.draw(key, kernel, x[None])[0])
    assert_mean(busy(jax.vmap(gradient, (None, 0)))(at, keys(20_000)), expected, 0.02)


def test_the_naive_gradient_sees_only_the_regression(kernel):
    def naive(x, bits):
        components = components_of(kernel)
        row = exact_index(
            components.kernels, jax.lax.stop_gradient(components.locate(x[None])), bits
        )
        return components.centre(x[None], row)[0]

    found = jax.jit(jax.vmap(jax.grad(naive), (None, 0)))(1.0, jax.random.bits(keys(1)[0], (100,)))
    np.testing.assert_allclose(found, np.polyfit(GIVEN[:, 0], VEE[:, 0], 1)[0], atol=1e-4)
    truth = slope(lambda x: conditional_mean(VEE, GIVEN, float(kernel.bandwidth), x)[0], 1.0)
    assert truth - found.mean() > 0.6


def test_a_vector_draw_by_bandwidth_and_record():
    response = np.hstack([VEE, np.sin(2 * GIVEN) + VEE + 0.4 * RNG.normal(size=VEE.shape)])
    tilt, kernel = RNG.normal(size=response.shape) + GIVEN**2, kde.fit_conditional(response, GIVEN)

    def moved(x):
        return response + x * tilt, float(kernel.bandwidth) * (1 + 2 * x)

    def draw(x, key):
        changed = dict(zip(("response", "bandwidth"), moved(x), strict=True))
        return kde.draw(key, kernel._replace(**changed), jnp.array([0.3]))

    expected = slope(lambda x: conditional_mean(moved(x)[0], GIVEN, moved(x)[1], 0.3), 0.0)
    assert_mean(busy(jax.vmap(jax.jacfwd(draw), (None, 0)))(0.0, keys(20_000)), expected, 0.03)


@pytest.mark.parametrize("floor", ["none", "cut"])
def test_boundaries_and_the_zero_state_by_quadrature(floor):
    """The mean of sqrt(1 + x^2), as weights, centres and spreads all move."""
    dry = floor != "none"

    def mixture(x):
        spreads = [0.5 + x, 0.8, 0.4 - 0.3 * x, -1 if dry else 1]
        return [[x, 0.0, -2 * x, 3 * x], [0.3 - x, 1.5, -0.2 + x, 0.0], spreads]

    def density(value, x):
        logs, centres, spreads = np.array(mixture(x))[:, : 4 - dry]
        own = stats.norm.pdf(value, centres, spreads)
        own /= stats.norm.sf(0, centres, spreads) if floor == "cut" else 1
        return np.exp(logs) @ own / np.exp(mixture(x)[0]).sum()

    values = np.linspace(1e-6 if dry else -7, 7, 701)

    def mean(x):
        return 1 + integrate.simpson(
            [(np.hypot(1, v) - 1) * density(v, x) for v in values], x=values
        )

    def measure(x, value):
        moved = Mixture(*map(jnp.array, mixture(x)))
        return jnp.hypot(1, reparameterize(value, moved, 0 * value, floor))

    gradients = jax.jit(jax.vmap(jax.grad(measure), (None, 0)))(0.0, values)
    found = integrate.simpson(gradients * np.array([density(v, 0) for v in values]), x=values)
    assert found == pytest.approx(slope(mean, 0.0), rel=2e-3)
    assert not dry or jax.jit(jax.grad(measure))(0.0, 0.0) == 0
