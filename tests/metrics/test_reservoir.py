import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro import reservoir
from rivers import table

FLOWS = np.array([table(20, seed=seed).ravel() for seed in range(200)], np.float32)
DEMAND = (75 + 20 * np.cos(np.arange(12) / 2)).astype(np.float32)
LOSSES = reservoir.Losses(np.linspace(0, 4, 12, dtype=np.float32), 0.01)


def by_hand(flows, capacity, rule=lambda storage, inflow, demand, step: demand):
    storage, rows = capacity, []
    for step, inflow in enumerate(flows.astype(float)):
        loss = min(LOSSES.fixed[step % 12] + 0.01 * storage, storage + inflow)
        release = min(rule(storage, inflow, DEMAND[step % 12], step), storage + inflow - loss)
        spill = max(storage + inflow - loss - release - capacity, 0)
        storage += inflow - loss - release - spill
        rows.append((storage, release, spill, loss, DEMAND[step % 12]))
    return np.transpose(rows)


def hedging(storage, inflow, demand, step):
    return demand * jnp.minimum((storage + inflow) / (150 + step % 12), 1)


@pytest.mark.parametrize("rule", [{}, {"rule": hedging}])
def test_behaviour_is_that_of_a_water_balance(rule):
    found = reservoir.operate(FLOWS[:2, None], DEMAND, np.array([0, 300]), losses=LOSSES, **rule)
    for at, capacity in enumerate((0, 300)):
        expected = by_hand(FLOWS[1], capacity, **rule)
        np.testing.assert_allclose(np.array(found)[:, 1, at], expected, atol=2e-3)


def test_the_measures_of_performance():
    operation = reservoir.operate(FLOWS[3], DEMAND, 200.0, losses=LOSSES)
    _, release, _, _, demand = by_hand(FLOWS[3], 200)
    short = 1 - release / demand
    runs = [list(run) for failed, run in itertools.groupby(short, lambda x: x > 1e-6) if failed]
    expected = {
        reservoir.time_reliability: np.mean(short < 1e-6),
        reservoir.resilience: len(runs) / sum(map(len, runs)),
        reservoir.vulnerability: np.mean([*map(max, runs)]),
    }
    assert len(runs) > 3
    for measure, value in expected.items():
        assert float(measure(operation)) == pytest.approx(value, rel=1e-4)
        assert float(measure(operation, smoothing=1e-4)) == pytest.approx(value, rel=1e-3)
    assert float(reservoir.volume_reliability(operation)) == pytest.approx(
        release.sum() / demand.sum()
    )
    ample = reservoir.operate(FLOWS[3], DEMAND, 1e5)
    assert [float(measure(ample)) for measure in expected] == [1, 1, 0]


@pytest.mark.parametrize("scale", [1, 1e7])
def test_the_sequent_peak_never_fails_and_a_little_less_does(scale):
    flows, demand = scale * FLOWS, scale * DEMAND
    capacity = jh.sequent_peak(flows, demand)
    exact, smaller = (reservoir.operate(flows, demand, share * capacity) for share in (1, 0.9999))
    np.testing.assert_array_equal(exact.release, exact.demand)
    assert (reservoir.time_reliability(smaller) < 1).all()
    np.testing.assert_allclose(reservoir.required_capacity(flows, demand), capacity, rtol=2e-5)
    np.testing.assert_allclose(reservoir.firm_yield(flows, capacity, pattern=demand), 1, rtol=1e-5)


@pytest.mark.parametrize("reliability", [1, 0.95])
def test_the_required_capacity_is_the_least_that_is_so_reliable(reliability):
    capacity = reservoir.required_capacity(FLOWS, 0.8 * DEMAND, reliability, losses=LOSSES)
    for share, meets in ((1.0001, True), (0.999, False)):
        operation = reservoir.operate(FLOWS, 0.8 * DEMAND, share * capacity, losses=LOSSES)
        assert ((reservoir.time_reliability(operation) > reliability - 1e-4) == meets).all()


def test_no_reservoir_may_be_needed_and_none_may_do():
    assert not reservoir.required_capacity(FLOWS, 1.0).any()
    drained = reservoir.required_capacity(FLOWS, 150.0, losses=reservoir.Losses(share=0.5))
    assert np.isinf(drained).all()


@pytest.mark.parametrize("capacity", [0.0, 400.0, 1e5])
def test_the_firm_yield_is_the_most_that_never_fails(capacity):
    losses = LOSSES if capacity else None
    firm = reservoir.firm_yield(FLOWS, capacity, pattern=DEMAND, losses=losses)
    for share, meets in ((0.9995, True), (1.0005, False)):
        operation = reservoir.operate(
            FLOWS, jnp.outer(share * firm, DEMAND), capacity, losses=losses
        )
        assert ((reservoir.time_reliability(operation) == 1) == meets).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["firm_yield", "time_reliability", "resilience", "vulnerability"])
def test_smooth_measures_have_the_gradients_of_their_means(name):
    @jax.jit
    def mean(capacity):
        if name == "firm_yield":
            return reservoir.firm_yield(FLOWS, capacity, pattern=DEMAND, losses=LOSSES).mean()
        return getattr(reservoir, name)(reservoir.operate(FLOWS, DEMAND, capacity), 0.1).mean()

    gradients = jax.vmap(jax.grad(mean))(np.arange(200.125, 260, 0.25))
    assert float(gradients.mean() * 60) == pytest.approx(float(mean(260.0) - mean(200.0)), rel=0.05)


def test_counts_refuse_to_be_differentiated():
    for measure in (reservoir.time_reliability, reservoir.resilience, reservoir.vulnerability):
        with pytest.raises(NotImplementedError, match="smoothing"):
            jax.grad(lambda x, f=measure: f(reservoir.operate(FLOWS[0], DEMAND, x)))(200.0)
    with pytest.raises(NotImplementedError, match="no derivative"):
        jax.grad(lambda x: reservoir.required_capacity(FLOWS[0], x, 0.9))(70.0)
