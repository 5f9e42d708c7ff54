"""Running a system: against a lone reservoir, the balance of water, Pywr and plain NumPy."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from supply import in_series, levels_in_series, made_up, random_system, town

FLOWS = made_up(6, 25)
LAKE = {
    "area_curve": [[0, 0], [100, 9], [900, 30], [90_000, 40]],
    "depth_units": "mm",
    "area_units": "ha",
}
TERMS = {"initial": 0.6, "dead_storage": 40, "loss": 25, "loss_share": 0.08, "evaporation": 600}


def lone(volume=1000, pattern=None, **terms):
    return {
        "units": "Ml",
        "reservoirs": {"dam": {"inflow": "a", "capacity": 400, **terms}},
        "demands": {"town": {"volume": volume, "from": "dam", "pattern": pattern}},
    }


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(x, marks=pytest.mark.slow) for x in range(3, 12))]
)
def test_water_is_conserved_and_no_limit_is_passed(seed):
    system = jh.systems.load(random_system(seed))
    run, parts = jh.systems.operate(system, FLOWS), system.reservoirs
    start = [x.capacity * (1 if x.initial is None else x.initial) for x in parts.values()]
    before = np.concatenate([np.tile(start, (6, 1, 1)), run["storage"][:, :-1]], axis=1)
    leaving = (run["spill"] + run["release"]).values
    change = (run["inflow"] - run["draw"] - run["loss"]).values - leaving
    names, (transfer,) = [*parts], system.transfers.values()
    for at, own in enumerate(parts.values()):
        if own.to:
            change[..., names.index(own.to)] += leaving[..., at]
    for name, sign in ((transfer.source, -1), (transfer.to, 1)):
        change[..., names.index(name)] += sign * run["transferred"].values[..., 0]
    np.testing.assert_allclose(run["storage"] - before, change, atol=2e-3)
    np.testing.assert_allclose(run["draw"].sum("reservoir"), run["supply"].sum("demand"), atol=1e-3)

    assert (run["storage"] <= run["capacity"] + 1e-3).all()
    assert all(run[x].min() > -1e-3 for x in ("storage", "spill", "supply", "draw", "transferred"))
    kept = 1 - np.array([0, 0.15, 0.3])[run["restriction"]][..., None]
    np.testing.assert_allclose(
        run["supply"] + run["unmet"], kept * run["unrestricted_demand"], atol=1e-3
    )
    assert run["transferred"].max() <= 300 / 12 + 1e-3
    for name, own in parts.items():
        mine = run.sel(reservoir=name)
        assert own.draw_limit is None or mine["draw"].max() <= own.draw_limit / 12 + 1e-3
        assert (
            not (mine["draw"] > 1e-3)
            .where(mine["storage"] < (own.dead_storage or 0) - 1e-2, False)
            .any()
        )


@pytest.mark.parametrize(
    ("freq", "units", "river"),
    [
        ("MS", "Ml", {"minimum_release": 60, "pass_by": np.arange(12.0)}),
        ("MS", "Ml/d", {"minimum_release": 60, "pass_by": 30}),
        ("7D", "Ml", {"minimum_release": 2, "pass_by": 1, "release_units": "L/s"}),
        ("D", "Ml/d", {"minimum_release": np.arange(12.0)}),
    ],
)
def test_a_system_of_one_reservoir_agrees_with_storage(freq, units, river):
    flows = made_up(8, 6, freq=freq)[..., :1] / (30 if (freq, units) == ("MS", "Ml/d") else 1)
    flows = flows.assign_attrs(units=units, week_stamp="first")
    terms = {**TERMS, **LAKE, **river, "pattern": None if freq == "MS" else np.arange(12.0) + 5}
    alone = jh.storage(flows, demand=1000, capacity=400, levels=[0.3, 0.7], **terms).squeeze()
    run = jh.systems.operate(lone(1000, **terms), flows).squeeze(["reservoir", "demand"])
    assert 0 < run["failure"].mean() < 0.9
    np.testing.assert_allclose(
        1 - run["failure"].mean("time"), alone["time_reliability"], atol=1e-3
    )
    met = run["supply"].sum("time") / run["unrestricted_demand"].sum("time")
    np.testing.assert_allclose(met, alone["volume_reliability"], atol=1e-4)
    below = (run["storage"] < 400 * alone["level"].drop_vars("capacity")).values.mean(axis=0)
    assert np.mean(below != alone["probability_below"].values) < 1e-3


def test_rates_and_depths_become_volumes_by_each_steps_days():
    days = FLOWS["time"].dt.days_in_month.values
    rates = (FLOWS / days[:, None] / 86.4).assign_attrs(units="m3/s")
    expected = jh.systems.operate(lone("3 Ml/d"), FLOWS)
    np.testing.assert_allclose(expected["unrestricted_demand"][0, :, 0], 3 * days, rtol=1e-6)
    run = jh.systems.simulate(lone("3 Ml/d"), rates.values[0], like=rates)
    np.testing.assert_allclose(run.storage, expected["storage"][0], atol=0.01)
    by_area = lone("3 Ml/d", inflow={"site": "a", "area": 4})
    depths = jh.systems.operate(by_area, (FLOWS / 4 / 25.4).assign_attrs(units="in"))
    np.testing.assert_allclose(depths["storage"], expected["storage"], atol=0.01)


def in_pywr(system, flows, folder):
    from pywr.model import Model

    model = Model.load(str(jh.systems.to_pywr(system, flows, folder)))
    model.run()
    found = {each.name: np.array(each.data).T for each in model.recorders}
    del model
    gc.collect()  # its solver must be freed by the thread that made it
    return found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("case", ["MS", "7D", "D", 1, 10, 14, 16])
def test_pywr_gives_the_same_storages_and_supplies(case, tmp_path):
    """The numbers are random systems whose order of draws Pywr's costs can express."""
    is_town = isinstance(case, str)
    system = town(3400) if is_town else random_system(case)
    flows = made_up(4, 6 if case == "D" else 20, freq=case if is_town else "MS")
    flows = flows.assign_attrs(week_stamp="first")
    run, theirs = jh.systems.operate(system, flows), in_pywr(system, flows, tmp_path / "export")
    if is_town:
        assert set(np.unique(run["restriction"])) == {0, 1, 2}
        assert run["failure"].any()
        assert (run["spill"].sum(["realization", "time"]) > 0).all()
    days = {"7D": 7, "D": 1}.get(case, flows["time"].dt.days_in_month.values)
    for name in run["reservoir"].values[run["capacity"] > 0]:
        own = run["storage"].sel(reservoir=name)
        np.testing.assert_allclose(theirs[f"{name} storage"], own, rtol=1e-3, atol=0.02)
    for name in run["demand"].values:
        own = run["supply"].sel(demand=name)
        np.testing.assert_allclose(theirs[f"{name} supply"] * days, own, rtol=1e-3, atol=0.02)


def test_an_order_of_draws_that_pywr_cannot_follow_brings_a_warning(tmp_path):
    system = town()
    system["demands"]["farms"]["from"] = ["weir", "lower"]
    with pytest.warns(jh.InputWarning, match="both before and after a source below it"):
        jh.systems.to_pywr(system, FLOWS[0].drop_vars("realization"), tmp_path / "export")


def test_frequencies_and_probabilities_are_those_of_plain_numpy():
    flows, weights = made_up(40, 30), np.arange(40) % 3
    levels = levels_in_series(flows.values, 2100)
    assert set(np.unique(levels)) == {0, 1, 2, 3}
    run = jh.systems.operate(in_series(2100), flows.assign_coords(weight=("realization", weights)))
    reached = levels[..., None] > np.arange(3)
    years = reached.reshape(40, 30, 12, 3).any(axis=2)[:, 10:].mean(axis=1)
    since = np.maximum.accumulate(reached, axis=1)
    for name, own in {
        "frequency": years,
        "probability": reached,
        "probability_reached": since,
    }.items():
        np.testing.assert_allclose(run[name], np.average(own, 0, weights), atol=1e-6)
    np.testing.assert_allclose(
        run["annual_supply"],
        12 * np.average(run["supply"][:, 120:].mean("time"), 0, weights),
        rtol=1e-5,
    )
    parts = jh.systems.operate(in_series(2100), iter([flows[:25], flows[25:]]), traces=False)
    np.testing.assert_allclose(parts["frequency"], years.mean(axis=0), atol=1e-6)
    assert "storage" not in parts


def test_a_record_is_run_over_the_period_that_its_sites_share():
    table = FLOWS[0].to_pandas().copy()
    table.attrs["units"] = "Ml"
    whole = jh.systems.operate(town(), table[12:])
    assert whole["storage"].dims == ("time", "reservoir")
    assert whole.attrs["warm_up"] == 0
    table.iloc[:12, 1] = np.nan
    with pytest.warns(jh.InputWarning, match="run from 2002-01-01 .* 12 steps"):
        xr.testing.assert_equal(jh.systems.operate(town(), table), whole)
    table.iloc[30, 0] = np.nan
    with pytest.warns(jh.InputWarning, match="gaps in 1 month"):
        jh.systems.operate(town(), table[12:])


def test_a_forecast_asks_for_the_initial_storage():
    forecast = FLOWS[:, :7].assign_attrs(history_end="2000-12-31")
    with pytest.warns(jh.InputWarning, match=r"initial = 0\.4 under \[reservoirs\.dam\]"):
        jh.systems.operate(lone(), forecast)
    system = lone(1900, initial=0.3) | {
        "restrictions": [{"name": "ban", "below": 0.3, "saves": 0.5}]
    }
    run = jh.systems.operate(system, forecast).sel(level="ban")
    assert run["probability"][0] == 0  # at the curve is not below it
    assert (run["probability_reached"] >= run["probability"]).all()
    assert run["frequency"] == run["probability_reached"][-1] > 0


def test_nested_gauges_as_two_inflows_bring_a_warning():
    totals = FLOWS.copy()
    totals[..., 1] = FLOWS[..., 0] + 0.1 * FLOWS[..., 1]
    with pytest.warns(jh.InputWarning, match="'a' seems to lie above 'b'.*twice.*less = 'a'"):
        jh.systems.operate(in_series(), totals)
    with pytest.warns(jh.InputWarning, match="'a' lies above 'b'"):
        jh.systems.operate(in_series(), FLOWS.assign_attrs(downstream='{"a": "c", "c": "b"}'))
    system = in_series()
    system["reservoirs"]["lower"]["inflow"] = {"site": "b", "less": "a"}
    gains = jh.systems.operate(in_series(), jh.gains(totals, {"a": "b"}))
    np.testing.assert_allclose(
        jh.systems.operate(system, totals)["storage"], gains["storage"], atol=0.01
    )


def test_simulate_keeps_the_files_order_under_jit_and_vmap():
    system = jh.systems.load(town())

    @jax.jit
    def supplies(system, flows):
        return jax.vmap(lambda own: jh.systems.simulate(system, own, like=FLOWS))(flows)

    pure, run = supplies(system, FLOWS.values), jh.systems.operate(system, FLOWS)
    assert [*run["reservoir"].values] == ["upper", "lower", "side", "weir"]
    np.testing.assert_allclose(pure.storage, run["storage"], atol=0.01)
    np.testing.assert_array_equal(pure.restriction, run["restriction"])
    with pytest.raises(jh.InputError, match="one trace over"):
        jh.systems.simulate(system, FLOWS.values, like=FLOWS)


@pytest.mark.slow
def test_derivatives_agree_with_finite_differences():
    def unmet(sizes):
        tables = town(3400) | {"restrictions": [], "transfers": {}}
        tables["reservoirs"]["upper"]["capacity"], tables["demands"]["farms"]["volume"] = sizes
        return jh.systems.simulate(tables, FLOWS.values[0].astype(float), like=FLOWS).unmet.sum()

    with jax.enable_x64(True):
        at, steps = jnp.array([900.0, 700.0]), 1e-4 * np.eye(2)
        differences = [(unmet(at + step) - unmet(at - step)) / 2e-4 for step in steps]
        assert differences[0] < 0 < differences[1]
        np.testing.assert_allclose(jax.grad(unmet)(at), differences, rtol=1e-4)


@pytest.mark.slow
def test_blocks_reduce_and_the_pure_path_agree(fitted):
    sampler = jh.prepare(fitted)
    system = lone(1000, inflow=sampler.sites[0]) | {"units": "acre-ft"}
    run = jh.systems.operate(system, jh.blocks(fitted, 20, 30, seed=3))
    lowest = jh.reduce(
        lambda flows: jh.systems.simulate(system, flows, like=sampler).storage.mean(),
        fitted,
        20,
        30,
        3,
    )
    np.testing.assert_allclose(lowest, run["storage"].mean(["time", "reservoir"]), rtol=1e-4)
