import jax
import numpy as np
import pytest
from scipy import stats

from jaxhydro.models.random_bits import bits_by_step
from jaxhydro.numerics import normal, uniform
from jaxhydro.programs import Effort, program


def bits_of(keys):
    """`[key, step, bits]`."""

    def steps(key):
        return jax.lax.map(bits_by_step(key, 100, 3), np.arange(100))

    return jax.numpy.stack(jax.vmap(steps)(keys), axis=2)


def test_philox_bits_come_through_floats_to_the_bit():
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), 500)
    bits = np.asarray(program(effort=Effort.MOST)(bits_of)(keys))
    folded = jax.vmap(jax.vmap(jax.random.fold_in, (None, 0)), (0, None))(keys, np.arange(200))
    np.testing.assert_array_equal(bits, jax.random.key_data(folded).reshape(500, 100, 4)[..., :3])
    assert np.isnan(bits.view(np.float32)).any()  # which a float's arithmetic would have altered


@pytest.mark.parametrize("impl", ["threefry2x32", "philox4x32"])
def test_bits_are_uniform_and_independent(impl):
    keys = jax.random.split(jax.random.key(0, impl=impl), 500)
    bits = np.asarray(program(effort=Effort.MOST)(bits_of)(keys))
    probabilities = bits / 2**32
    assert stats.kstest(probabilities.ravel(), "uniform").pvalue > 1e-4
    near = np.concatenate(
        [probabilities[1:, 1:], probabilities[:-1, 1:], probabilities[1:, :-1]], axis=2
    )
    correlations = np.corrcoef(near.reshape(-1, 9).T) - np.eye(9)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(499 * 99)


def test_the_normal_quantile_is_right_out_to_the_last_bit():
    tail = np.geomspace(1, 2**31, 5000).astype(np.uint32)
    probabilities = uniform(
        np.concatenate([tail, ~tail, np.linspace(0, 2**32 - 1, 5000, dtype="u4")])
    )
    expected = stats.norm.ppf(np.asarray(probabilities, float))
    np.testing.assert_allclose(normal(probabilities), expected, rtol=2e-6, atol=1e-7)
