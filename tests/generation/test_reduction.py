"""`reduce` runs the function as it is now, and refuses one that JAX cannot trace."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.generation import reduction
from jaxhydro.generation.reduction import Reduction

DEMAND = 0.0
WEIGHTS = np.ones(24, np.float32)


def shortfall(flows):
    return jnp.maximum(DEMAND - flows, 0).sum()


def add_shortfall(total, flow):
    return total + jnp.maximum(DEMAND - flow, 0), None


def scanned(flows):
    return jax.lax.scan(add_shortfall, 0.0, flows[:, 0])[0]


@jax.jit
def weighted(flows):
    return (flows[:, 0] * WEIGHTS).sum()


@pytest.mark.parametrize("function", [shortfall, scanned, jax.jit(shortfall)])
def test_a_changed_global_changes_the_result(fitted, monkeypatch, function):
    flows = jh.generate(fitted, 2, 5).values
    for demand in (80.0, 200.0):
        monkeypatch.setitem(globals(), "DEMAND", demand)
        expected = np.maximum(demand - flows, 0).sum(axis=(1, 2))
        np.testing.assert_allclose(jh.reduce(function, fitted, 2, 5), expected, rtol=1e-5)


def test_an_array_changed_in_place_changes_the_result_and_the_digest(fitted):
    flows, digests = jh.generate(fitted, 2, 5).values[..., 0], []
    for weight in (2, 3, 2):
        WEIGHTS[7] = weight
        np.testing.assert_allclose(jh.reduce(weighted, fitted, 2, 5), flows @ WEIGHTS, rtol=1e-5)
        digests.append(Reduction.of(weighted, (24, 1), "cpu").traced().digest)
    assert digests[0] == digests[2] != digests[1]


def test_a_function_may_hold_a_random_key(fitted):
    key = jax.random.key(1)
    found = jh.reduce(lambda flows: jax.random.choice(key, flows[:, 0]), fitted, 2, 5)
    expected = jh.generate(fitted, 2, 5)[:, int(jax.random.choice(key, 24)), 0]
    np.testing.assert_array_equal(found, expected)


def test_double_precision_holds_in_every_block(fitted):
    with jax.enable_x64():
        found = jh.reduce(lambda flows: flows[0, 0].astype(float) / 3, fitted, 200, 1100)
    expected = jh.generate(fitted, 1, 1100).values[:, 0, 0].astype(float) / 3
    np.testing.assert_allclose(found, expected, rtol=1e-14)


def stores_in_numpy(flows):
    np.zeros(3)[0] = flows[0, 0]


def assigns(flows):
    flows[0] = 0


@pytest.mark.parametrize(
    "function",
    [
        lambda flows: np.percentile(flows, 5),
        lambda flows: max(flows[0, 0], 1.0),
        lambda flows: float(flows.sum()),
        lambda flows: flows[flows > 1].sum(),
        stores_in_numpy,
        assigns,
    ],
)
def test_a_function_in_numpy_is_refused_in_one_line(fitted, function):
    with pytest.raises(jh.InputError, match=r"\A.*written in JAX.*jaxhydro\.blocks\.\Z"):
        jh.reduce(function, fitted, 2, 5)


def test_a_functions_own_error_is_not_blamed_on_numpy(fitted):
    with pytest.raises(TypeError, match="reshape"):
        jh.reduce(lambda flows: flows.reshape(7), fitted, 2, 5)


def test_parts_on_an_accelerator_are_bounded_in_bytes():
    assert Reduction.of(jnp.max, (1200, 1), "gpu").shape[0] == 10_000
    assert 4 * np.prod(Reduction.of(jnp.max, (36_525, 30), "gpu").shape) < 270e6


def test_results_for_the_padding_count_as_memory(fitted):
    with pytest.raises(jh.InputError, match="2,500 realizations at once"):
        jh.reduce(lambda flows: jnp.full(10**9, flows[0, 0]), fitted, 2, 1)


def need(flows):
    return jh.sequent_peak(flows[:, 0], 0.9 * flows.mean()), flows[-1]


@pytest.mark.parametrize("more", [{}, {"uncertainty": True}, {"step": "annual"}])
def test_a_result_does_not_depend_on_which_others_are_asked_for(fitted, more):
    whole = jh.reduce(need, fitted, 73, 1300, **more)
    part = jh.reduce(need, fitted, 73, 400, first=740, **more)
    np.testing.assert_array_equal(part[0], whole[0][740:1140])
    np.testing.assert_array_equal(whole[1], jh.generate(fitted, 73, 1300, **more)[:, -1])


def test_an_unchanged_function_is_not_compiled_again(fitted):
    jh.reduce(lambda flows: flows.max() + 1, fitted, 2, 5)
    programs = set(reduction._programs.values())
    jh.reduce(lambda flows: flows.max() + 1, fitted, 2, 7, seed=3)
    assert set(reduction._programs.values()) == programs


def test_a_changed_callback_changes_the_result(fitted):
    def calling(value):
        def constant(flow):
            return np.float32(value)

        shape = jax.ShapeDtypeStruct((), np.float32)
        return lambda x: jax.pure_callback(constant, shape, x[0, 0], vmap_method="sequential")

    assert [jh.reduce(calling(value), fitted, 2, 1)[0] for value in (1, 2)] == [1, 2]
