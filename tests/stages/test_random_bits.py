import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxhydro as jh
from jaxhydro.numerics import normal, uniform
from jaxhydro.stages import scan
from jaxhydro.stages.random_bits import normal_variates, seed_of, threefry


def test_threefry_gives_its_authors_test_vector_and_the_bits_of_jax():
    """The vector is from Random123, by Salmon et al. (2011)."""
    words = np.uint32([[0x13198A2E], [0x03707344], [0x243F6A88], [0x85A308D3]])
    assert np.ravel(threefry(words[:2], *words[2:])).tolist() == [0xC4923A9C, 0x483DF7A0]
    key, *counters = np.random.default_rng(0).integers(2**32, size=(3, 2), dtype=np.uint32)
    expected = threefry_2x32(key, np.ravel(counters))
    np.testing.assert_array_equal(np.ravel(threefry(key[:, None], *counters)), expected)


def test_a_seeds_keys_are_those_of_jax_and_keep_all_its_bits():
    assert (jh.keys(7, 3, first=2) == jax.random.split(jax.random.key(7), 5)[2:]).all()
    assert (jh.keys(2**32 + 7, 3) != jh.keys(7, 3)).all()


@pytest.mark.parametrize("impl", ["threefry2x32", "philox4x32", "rbg", "raw"])
def test_any_kind_of_key_gives_independent_normal_variates(impl):
    key = jax.random.PRNGKey(0) if impl == "raw" else jax.random.key(0, impl=impl)
    plan = scan.Plan(1, 0, (), variates=3)
    draw = jax.vmap(lambda key: scan.step_variates(seed_of(key), plan, jax.numpy.arange(-50, 50)))
    variates = np.asarray(draw(jax.random.split(key, 500)))
    assert stats.kstest(variates.ravel(), "norm").pvalue > 1e-4
    near = np.concatenate([variates[1:, 1:], variates[:-1, 1:], variates[1:, :-1]], axis=2)
    correlations = np.corrcoef(near.reshape(-1, 9).T) - np.eye(9)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(499 * 99)


TAIL = np.geomspace(1, 2**31, 5000).astype(np.uint32)
BITS = np.concatenate([TAIL, ~TAIL, np.linspace(0, 2**32 - 1, 5000, dtype="u4")])


def test_the_normal_quantile_is_right_out_to_the_last_bit():
    probabilities = uniform(BITS)
    expected = stats.norm.ppf(np.asarray(probabilities, float))
    np.testing.assert_allclose(normal(probabilities), expected, rtol=2e-6, atol=1e-7)


def test_normal_variates_are_the_quantiles_of_their_bits():
    expected = stats.norm.ppf((BITS | 1) / 2**32)
    np.testing.assert_allclose(normal_variates(jax.numpy.asarray(BITS)), expected, atol=1e-4)
