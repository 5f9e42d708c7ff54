import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reservoirs import plain_loop

import jaxhydro as jh
from jaxhydro import reservoir

MONTHS = np.arange(12)
FLOWS = np.random.default_rng(1).gamma(1.5, 60, (12, 120)).astype("f4")
FLOWS *= np.tile(MONTHS < 8, 10) + 0.02
DEMAND = np.where(MONTHS > 9, 0, 30.0 + MONTHS).astype("f4")
CURVE = np.array([[0, 50, 200, 1e6], [0, 10, 18, 1e4]], "f4")
DEPTH = (0.15 - 0.35 * np.cos(MONTHS / 2)).astype("f4")
PLAIN = {"initial": 0.8, "dead": 40.0, "minimum": 1.0 + MONTHS % 3, "pass_by": 6.0}
PLAIN |= {"depth": DEPTH, "curve": CURVE, "fixed": 0.5, "share": 0.002}


def keywords(initial, dead, minimum, pass_by, depth, curve, fixed, share):
    return {
        "initial": initial,
        "dead_storage": dead,
        "minimum_release": minimum,
        "pass_by": pass_by,
        "evaporation": reservoir.Evaporation(depth, *curve),
        "losses": reservoir.Losses(fixed, share),
    }


TERMS = keywords(**PLAIN)
# With no minimum release, the months of no demand may end below the dead storage and not fail.
CASES = pytest.mark.parametrize("plain", [PLAIN, {**PLAIN, "minimum": 0 * MONTHS}])


@pytest.mark.parametrize("shift", [0, -25])
def test_the_balance_closes_and_is_that_of_a_plain_loop(shift):
    flows = FLOWS + shift
    found = jax.tree.map(np.float64, reservoir.water_balance(flows, DEMAND, 150.0, **TERMS))
    out = found.downstream + found.release + found.loss + found.evaporation
    change = np.diff(found.storage, prepend=0.8 * 150)
    np.testing.assert_allclose(change, found.inflow - out, atol=2e-4)
    assert (found.inflow == flows).all() == (shift == 0)
    for at, own in enumerate(flows):
        expected = plain_loop(own, DEMAND, 150, **PLAIN)
        failed = expected.pop("failed")
        for name, values in expected.items():
            np.testing.assert_allclose(getattr(found, name)[at], values, atol=1e-3, err_msg=name)
        assert reservoir.time_reliability(found)[at] == pytest.approx(1 - failed.mean())
    below = found.storage < 40 - 1e-3
    assert all(each.any() for each in (below, found.evaporation < 0, found.spill > 0))
    assert not (found.release + found.minimum_release)[below].any()


def test_evaporation_from_a_wedge_decays_geometrically_through_the_dead_storage():
    wedge = reservoir.Evaporation(2.0, [0, 100], [0, 5])
    found = reservoir.water_balance(np.zeros(9), 1.0, 100.0, dead_storage=95.0, evaporation=wedge)
    np.testing.assert_allclose(found.storage, 100 * 0.9 ** np.arange(1, 10), rtol=1e-6)
    assert not found.release.any()


@CASES
@pytest.mark.parametrize("reliability", [1, 0.9])
def test_the_required_capacity_is_the_least_that_a_plain_loop_accepts(plain, reliability):
    sizes = reservoir.required_capacity(FLOWS, DEMAND, reliability, **keywords(**plain))
    for flows, size in zip(FLOWS, np.float64(sizes), strict=True):
        more, less = (plain_loop(flows, DEMAND, x * size, **plain) for x in (1.0001, 0.9999))
        assert more["failed"].sum() <= round(120 * (1 - reliability)) < less["failed"].sum()


@CASES
def test_the_firm_yield_is_the_most_that_a_plain_loop_meets(plain):
    firm = reservoir.firm_yield(FLOWS, 150.0, pattern=DEMAND, **keywords(**plain))
    for flows, own in zip(FLOWS, np.float64(firm), strict=True):
        less, more = (plain_loop(flows, x * own * DEMAND, 150, **plain) for x in (0.9999, 1.0001))
        assert more["failed"].any()
        assert not less["failed"].any()


def test_closed_forms_with_no_inflow():
    dry, terms = np.zeros(10), {"initial": 0.5, "dead_storage": 20.0, "minimum_release": 1.0}
    assert reservoir.firm_yield(dry, 100.0, **terms) == pytest.approx(2, rel=1e-5)
    assert reservoir.firm_yield(dry, 50.0, **terms) == 0
    assert reservoir.required_capacity(dry, 2.0, **terms) == pytest.approx(100, rel=1e-5)
    assert reservoir.required_capacity(dry, 2.0, initial=1e-4) == pytest.approx(2e5, rel=1e-2)
    assert np.isinf(reservoir.required_capacity(dry, 2.0, initial=0.0))
    assert reservoir.required_capacity(dry + 5, 2.0, dead_storage=20.0) == 20


@pytest.mark.parametrize("answer", ["capacity", "yield", "volume"])
def test_gradients_are_the_finite_differences(answer):
    def mean(scales):
        names = ("initial", "dead", "minimum", "pass_by", "depth")
        terms = keywords(**PLAIN | {x: PLAIN[x] * scales[at] for at, x in enumerate(names)})
        flows, demand = FLOWS * scales[5], DEMAND * scales[6]
        if answer == "capacity":
            return reservoir.required_capacity(flows, demand, **terms).mean()
        if answer == "yield":
            return reservoir.firm_yield(flows, 150.0, pattern=demand, **terms).mean()
        done = reservoir.water_balance(flows, demand, 150.0, **terms)
        return reservoir.volume_reliability(done).mean()

    nudges = 0.005 * jnp.eye(7)
    up, down = jax.jit(jax.vmap(mean))(1 + jnp.vstack([nudges, -nudges])).reshape(2, 7)
    found = jax.jit(jax.grad(mean))(jnp.ones(7))
    np.testing.assert_allclose(found, (up - down) / 0.01, rtol=0.03, atol=2e-3 * abs(found).max())


def test_traced_values_out_of_range_and_gaps_give_nan():
    def answers(flows, dead):
        return (
            reservoir.water_balance(flows, 1.0, 10.0, dead_storage=dead).release[-1],
            reservoir.firm_yield(flows, 10.0, dead_storage=dead),
            reservoir.required_capacity(flows, 1.0, dead_storage=dead),
        )

    flows = jnp.ones((3, 4)).at[2, 1].set(jnp.nan)
    found = jax.vmap(answers)(flows, jnp.array([2.0, -1, 2]))
    np.testing.assert_array_equal(np.isnan(found), [[False, True, True]] * 3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"dead_storage": 11}, "includes the dead storage"),
        ({"pass_by": -1}, "pass_by must be"),
        ({"evaporation": 0.1}, "reservoir.Evaporation"),
        ({"evaporation": reservoir.Evaporation(1, [5, 10], [1, 2])}, "starts at a storage of 0"),
        ({"evaporation": reservoir.Evaporation(1, [0, 10], [2, 1])}, "must not fall"),
    ],
)
def test_what_makes_no_sense_is_refused(terms, message):
    with pytest.raises(jh.InputError, match=message):
        reservoir.water_balance(np.ones(4), 1.0, 10.0, **terms)


@pytest.mark.parametrize("run", [jh.reservoir.operate, jh.reservoir.water_balance])
def test_a_planned_restriction_is_told_from_running_dry(run):
    def rule(storage, inflow, demand, step):
        return demand * jnp.where(storage < 5, 0.75, 1.0)

    def twice(flows):
        return jax.vmap(lambda each: run(each, 4.0, 8.0, rule=rule))(jnp.stack([flows, flows]))

    # It holds 8, 4, 1, 0 and 8 at the starts of the steps.
    flows = jnp.array([0.0, 0, 0, 20, 0])
    done = run(flows, 4.0, 8.0, rule=rule)
    traced = jax.tree.map(lambda leaf: leaf[1], jax.jit(twice)(flows))
    for each in (done, traced, pickle.loads(pickle.dumps(done)), done._replace(spill=flows)):
        assert each.target.tolist() == [4, 3, 3, 3, 4]
        assert each.restriction.tolist() == [0, 1, 1, 1, 0]
        assert each.unmet.tolist() == [0, 0, 2, 0, 0]
    assert jh.reservoir.time_reliability(done) == pytest.approx(2 / 5)
    assert jh.reservoir.time_reliability(done.restricted()) == pytest.approx(4 / 5)

    by_hand = type(done)(*done)
    assert len(done) == (5 if run is jh.reservoir.operate else 10)
    assert by_hand.unmet.tolist() == [0, 1, 3, 1, 0]
    assert jax.tree.structure(by_hand) == jax.tree.structure(done)
