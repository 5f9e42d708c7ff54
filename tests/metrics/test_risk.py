"""Measures of risk: against closed forms, NumPy and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxhydro as jh
from jaxhydro.metrics import conditional_value_at_risk, exceedance_probability, quantile

COUNT, Z = 40_000, norm.ppf(0.95)
# Each of a normal variable with a mean of 0 and a deviation of 1: its value, and its two slopes.
EXPECTED = {
    exceedance_probability: (Z, 0.05, norm.pdf(Z), Z * norm.pdf(Z)),
    quantile: (0.95, Z, 1, Z),
    conditional_value_at_risk: (0.95, norm.pdf(Z) / 0.05, 1, norm.pdf(Z) / 0.05),
}


@pytest.mark.parametrize("measure", EXPECTED)
@pytest.mark.parametrize("shift", [0, 0.7])
def test_values_and_slopes_are_those_of_a_normal_variable(measure, shift):
    """With a shift, it is an importance sample."""
    level, *expected = EXPECTED[measure]
    draws = np.random.default_rng(0).normal(shift, size=COUNT)
    value, slopes = jax.jit(
        jax.value_and_grad(lambda x: measure(x[0] + x[1] * draws, level, np.exp(-shift * draws)))
    )(jnp.array([0.0, 1.0]))
    np.testing.assert_allclose([value, *slopes], expected, rtol=4 / np.sqrt(0.05 * COUNT))


@pytest.mark.parametrize("measure", EXPECTED)
def test_gradients_by_values_and_weights_agree_with_finite_differences(measure):
    rng = np.random.default_rng(1)
    at, toward = rng.gamma(2, size=(2, 60)), rng.normal(size=(2, 60))
    with jax.enable_x64(True):
        ends = [measure((at + h * toward)[0], 0.8, (at + h * toward)[1]) for h in (-1e-6, 1e-6)]
        slope = (jax.grad(lambda x: measure(x[0], 0.8, x[1]))(at) * toward).sum()
        assert slope == pytest.approx(float(ends[1] - ends[0]) / 2e-6, rel=1e-5)


def test_with_no_bandwidth_they_are_the_plain_ones():
    rng = np.random.default_rng(2)
    values, weights = rng.normal(size=(50, 3)).astype("f4"), rng.integers(4, size=50)
    for level in (0, 0.3, 0.9, 1):
        plain = np.quantile(values, level, axis=0, weights=weights, method="inverted_cdf")
        np.testing.assert_allclose(quantile(values, level, weights, bandwidth=0), plain)
    share = exceedance_probability(values, 0.2, weights, bandwidth=0)
    np.testing.assert_allclose(share, np.average(values > 0.2, 0, weights), rtol=1e-5)
    worst = np.sort(values, axis=0)[-5:].mean(axis=0)
    np.testing.assert_allclose(conditional_value_at_risk(values, 0.9), worst, rtol=1e-5)


@pytest.mark.parametrize("measure", EXPECTED)
def test_a_gap_gives_a_gap_and_wrong_weights_are_refused(measure):
    assert np.isnan(measure(np.array([1, np.nan, 3]), 0.5))
    for weights, message in (([1, -1], "zero or more"), ([0, 0], "every"), ([1], "one number")):
        with pytest.raises(jh.InputError, match=message):
            measure(np.ones(2), 0.5, weights)
