"""Rules by gradient: against grids, within bounds, and through the command."""

import json

import jax
import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.answers.systems import optimization
from jaxhydro.cli import main
from supply import in_series, levels_in_series, made_up, town

FLOWS, PERIODS = made_up(240, 40)[..., :2], (8, 20, 50)


def with_curves(*curves):
    system = in_series(periods=PERIODS)
    for level, curve in zip(system["restrictions"], curves, strict=True):
        level["below"] = curve
    return system


def output_of(curves, flows):
    """In plain NumPy."""
    low, high = 0.0, 3000.0
    for _ in range(9):
        levels = levels_in_series(flows.values, (low + high) / 2, curves=curves)
        years = levels.reshape(len(flows), -1, 12).max(axis=2)[:, 10:, None]
        is_met = ((years > np.arange(3)).mean(axis=(0, 1)) <= 1 / np.array(PERIODS)).all()
        low, high = ((low + high) / 2, high) if is_met else (low, (low + high) / 2)
    return low


@pytest.mark.slow
@pytest.mark.parametrize("start", [(0.95, 0.9), (0.0, 0.0)])
def test_tuned_curves_beat_the_best_flat_ones_on_fresh_flows(start):
    steps, fresh = [], made_up(600, 40, seed=1)
    tuned, report = jh.systems.optimize(
        with_curves(*start), FLOWS, report=True, progress=steps.append
    )
    curves = np.array([each.below for each in tuned.restrictions])
    assert (np.diff([np.ones(12), *curves, np.zeros(12)], axis=0) <= 0).all()
    assert np.abs(np.diff(curves, 2)).max() < 0.25
    grid = [(a, b) for a in np.arange(0.1, 0.6, 0.1) for b in np.arange(0.05, a, 0.1)]
    assert output_of(curves, fresh) > max(output_of(x, fresh) for x in grid)
    held_out = [output_of(x, FLOWS[2::3]) for x in (start, curves)]
    np.testing.assert_allclose(report["deployable_output"], held_out, atol=0.005 * held_out[1] + 6)
    assert (sum(steps), report.attrs["realizations"], report.attrs["in_sample"]) == (200, 80, 0)


@pytest.mark.slow
def test_the_saving_for_a_known_drought_is_that_of_a_grid():
    """The first of six dry months starts full, and the first wet one after them is restricted."""
    flows = (
        FLOWS[0, :120, :1]
        .drop_vars("realization")
        .copy(data=np.tile([1e3] * 6 + [0] * 6, 10)[:, None])
    )
    system = {"units": "Ml", "reservoirs": {"dam": {"inflow": "a", "capacity": 400}}}
    system["demands"] = {"town": {"volume": 1200, "from": "dam"}}
    system["restrictions"] = [{"name": "ban", "below": 1, "saves": 0.1}]
    with pytest.warns(jh.InputWarning, match="judged on the flows that it was trained on"):
        tuned, report = jh.systems.optimize(
            system, flows, "shortage", curves=False, savings=(0, 1), report=True
        )
    run = jh.systems.operate(tuned, flows)
    costs = {}
    for saves in np.linspace(0, 1, 201):
        store, lacking = 300.0, []
        for _ in range(5):
            lacking.append(100 - (given := min(100 * (1 - saves), store)))
            store -= given
        costs[saves] = (np.square(lacking).sum() + 0.9 * (100 * saves) ** 2) / 12
    assert tuned.restrictions[0].saves == pytest.approx(min(costs, key=costs.get), abs=0.02)
    assert report["mean_squared_shortfall"][1] == pytest.approx(min(costs.values()), rel=0.01)
    assert report["mean_squared_shortfall"][1] == pytest.approx(
        np.mean((100 - run["supply"].values) ** 2), rel=1e-4
    )


@pytest.mark.slow
def test_only_what_is_asked_for_is_tuned_and_within_its_bounds():
    system, flows = jh.systems.load(town(3000)), made_up(30, 30)
    tuned = jh.systems.optimize(
        system,
        flows,
        "shortage",
        curves=False,
        triggers=(0.3, 0.9),
        savings={"rationing": (0.2, 0.3)},
        steps=30,
    )
    assert 0.3 <= tuned.transfers["pump"].below.min() <= tuned.transfers["pump"].below.max() <= 0.9
    assert 0.2 <= tuned.restrictions[1].saves <= 0.3
    assert tuned.restrictions[0].saves == 0.1
    for before, after in zip(system.restrictions, tuned.restrictions, strict=True):
        np.testing.assert_array_equal(before.below, after.below)
    assert tuned.transfers["pump"].below.shape == (12,)


@pytest.mark.slow
def test_a_search_that_finds_nothing_says_so_and_returns_the_start(monkeypatch):
    start, step = jh.systems.load(with_curves(0.3, 0.1)), optimization._step
    with pytest.warns(jh.InputWarning, match="No better rule"):
        same = jh.systems.optimize(start, FLOWS, curves=(0.9, 1), steps=3)
    assert jax.tree.all(jax.tree.map(np.array_equal, same, start))

    def failing(state, system, rules, sample, *rest):
        after, size = step(state, system, rules, sample, *rest)
        return after, size if sample.softness > 0.05 else np.nan

    monkeypatch.setattr(optimization, "_step", failing)
    with pytest.warns(jh.InputWarning, match=r"not finite in \d steps? of 30"):
        assert (
            jh.systems.optimize(with_curves(0.9, 0.8), FLOWS, steps=30).restrictions[0].below.max()
            < 0.9
        )


@pytest.mark.parametrize(
    ("system", "arguments", "message"),
    [
        (in_series(periods=(10, None, 100)), {}, "return_period for 'order'"),
        (in_series() | {"failure": {}}, {}, "return_period for 'failure'"),
        (in_series() | {"restrictions": []}, {}, "nothing to tune"),
        (in_series(), {"objective": "profit"}, "Unknown objective"),
        (in_series(), {"triggers": True}, "No transfer has a trigger"),
        (in_series(), {"curves": (0.8, 0.2)}, "lower first"),
        (in_series(), {"savings": {"bn": (0, 1)}}, "Did you mean 'ban'"),
        (in_series(), {"savings": {"ban": (0.5, 0.6)}}, "save as much as a milder"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(system, arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.systems.optimize(system, FLOWS[:6], **arguments)


def test_flood_releases_and_outlets_are_those_of_a_plain_loop():
    flows = made_up(1, 3, freq="D")[0].drop_vars("realization")
    rng, leap = np.random.default_rng(0), flows["time"].dt.dayofyear.values - 1
    leap = leap + ((leap >= 59) & ~flows["time"].dt.is_leap_year.values)
    pattern, curve = rng.uniform(1, 2, 366), 0.7 + 0.2 * np.sin(np.arange(366) / 58)
    outlet = {"storage": [20, 40, 200], "flow": ["0 Ml/d", "4 Ml/d", "9 Ml/d"]}
    dam = {
        "inflow": "a",
        "capacity": 200,
        "outlet": outlet,
        "flood_curve": curve,
        "flood_release": 0.2,
    }
    system = {"units": "Ml", "reservoirs": {"dam": dam}}
    system["demands"] = {"town": {"volume": 1000, "pattern": pattern, "from": "dam"}}
    run, store, expected = jh.systems.operate(system, flows), 200.0, []
    demands = 1000 * pattern[leap] / (pattern.sum() - 0.75 * pattern[59])
    for inflow, demand, level in zip(flows.values[:, 0], demands, curve[leap], strict=True):
        wanted = max(demand, 0.2 * (store + inflow - 200 * level))
        store = min(store + inflow - min(wanted, np.interp(store, [20, 40, 200], [0, 4, 9])), 200)
        expected.append(store)
    assert run["failure"].any()
    np.testing.assert_allclose(run["storage"][:, 0], expected, atol=0.01)
    monthly = jh.systems.operate(system, made_up(1, 1))["unrestricted_demand"]
    assert monthly.sum() == pytest.approx(1000)
    with pytest.raises(jh.InputError, match="cannot be exported"):
        jh.systems.to_pywr(system, flows, "export")


@pytest.mark.slow
def test_the_command_writes_a_file_a_plot_and_a_trade_off(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jh.systems.save(with_curves(0.8, 0.6), "system.toml")
    jh.write(FLOWS, "flows.nc")

    def run(flags):
        with pytest.raises(SystemExit, match="0"):
            main(f"optimize system.toml flows.nc --steps 80 {flags}".split())
        return capsys.readouterr().out

    about = json.loads(run("-o better.toml --plot curves.png --json"))
    again = jh.systems.deployable_output("better.toml", FLOWS[2::3])["deployable_output"]
    assert about["start"]["deployable_output"] < about["tuned"]["deployable_output"] == again
    assert "trained on 160 realizations" in " ".join(run("--savings 0:0.3").split())
    cases = json.loads(run("--trade-off failure=50,200 --plot costs.svg --json"))["trade_off"]
    assert cases[0]["tuned"]["deployable_output"] == again > cases[1]["tuned"]["deployable_output"]
    assert jh.systems.load(cases[1]["system"]).failure.return_period == 200
