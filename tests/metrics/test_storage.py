import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhydro as jh


def worst_stretch(net):
    """The largest shortfall over any run of steps."""
    return max(0, *(net[i:j].sum() for i in range(len(net)) for j in range(i + 1, len(net) + 1)))


def test_the_last_step_counts():
    assert jh.sequent_peak([1, 1, 0], 1) == 1
    assert jh.sequent_peak([2, 2, 2], 1) == 0


@pytest.mark.parametrize("cycles", [1, 2])
@pytest.mark.parametrize("demand", [0.8, [0.2, 1.6, 0.9], np.linspace(0, 2, 20)])
def test_matches_brute_force(demand, cycles):
    flows = np.random.default_rng(0).gamma(1, size=(2, 6, 20))
    net = np.tile(np.resize(demand, 20) - flows, cycles)
    expected = np.apply_along_axis(worst_stretch, -1, net)
    np.testing.assert_allclose(jh.sequent_peak(flows, demand, cycles=cycles), expected, atol=1e-5)


def test_a_second_cycle_joins_the_end_to_the_start():
    flows = [0, 9, 0, 0]
    assert (jh.sequent_peak(flows, 1), jh.sequent_peak(flows, 1, cycles=2)) == (2, 3)


def test_demands_broadcast_against_realizations():
    storage = jh.sequent_peak(np.array([[1, 0, 0], [5, 5, 0]])[:, None], [[1], [2]])
    np.testing.assert_array_equal(storage, [[2, 5], [1, 2]])


def test_the_gradient_marks_the_critical_period():
    flows = jnp.array([3, 0.5, 0.2, 4, 0.9])
    by_flow, by_demand = jax.grad(jh.sequent_peak, (0, 1))(flows, 1.0)
    np.testing.assert_array_equal(by_flow, [0, -1, -1, 0, 0])
    assert by_demand == 2


def test_float32_keeps_a_small_deficit_after_a_long_surplus():
    assert jh.sequent_peak(np.r_[np.full(120_000, 1e6), 0.25], 1) == 0.75


def test_a_gap_is_not_passed_over():
    assert np.isnan(jh.sequent_peak([0, np.nan, 5], 1))


@pytest.mark.parametrize(("flows", "demand", "cycles"), [([], 1, 1), ([1], [1, 2], 1), ([1], 1, 3)])
def test_nonsense_is_refused(flows, demand, cycles):
    with pytest.raises(ValueError, match=r"cycles|shapes"):
        jh.sequent_peak(flows, demand, cycles=cycles)
