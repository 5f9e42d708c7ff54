"""Stress tests: against separate runs and closed forms, with projections, and as a command."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxhydro as jh
from jaxhydro.answers.stress.text import findings
from jaxhydro.cli import main
from supply import lone_reservoir

pytestmark = pytest.mark.slow
GRID = {"mean": [0.1, -0.3, -0.2, -0.1, 0], "variability": [0, 0.2, 0.4]}
DRAWN = {"years": 30, "realizations": 100, "seed": 3}


@pytest.fixture(scope="module")
def system(fitted):
    return lone_reservoir(fitted.summary()["sites"][0])


def test_each_climate_has_the_answer_of_a_run_of_its_own(fitted, system, caplog):
    surface = jh.stress_test(fitted, system, GRID, **DRAWN)
    for changes in ({"mean": -0.3, "variability": 0.4}, {"mean": 0, "variability": 0.2}):
        flows, own = (
            jh.generate(fitted, **DRAWN, scenario=jh.Scenario(**changes)),
            surface.sel(changes),
        )
        alone = jh.systems.deployable_output(system, flows)
        assert own["deployable_output"].item() == pytest.approx(
            alone["deployable_output"].item(), rel=0.006
        )
        np.testing.assert_allclose(
            own["frequency"], jh.systems.operate(system, flows)["frequency"], atol=1e-6
        )
    is_met = (surface["frequency"] <= 1 / surface["return_period"]).all("level")
    np.testing.assert_array_equal(surface["margin"] >= 0, is_met)
    with jax.log_compiles():
        jh.stress_test(fitted, system, {"mean": [-0.15, 0.05], "variability": [0.1]}, **DRAWN)
    assert not [each for each in caplog.records if "Compiling" in each.getMessage()]


def test_a_function_has_its_mean_error_breaking_change_and_share_of_projections(fitted):
    """A scenario's mean scales the flows, so all of these are known."""
    own = jh.reduce(lambda x: -x.mean(), fitted, **DRAWN)
    runs = {
        "mean": [-0.25, -0.05, -0.2, 0.05, -0.6],
        "variability": [0.0] * 5,
        "scenario": [*"aabbb"],
    }
    asked = {"limit": 0.85 * own.mean(), "projections": pd.DataFrame(runs), **DRAWN}
    with pytest.warns(jh.InputWarning, match="1 projection .*outside the grid"):
        surface = jh.stress_test(fitted, lambda x: -x.mean(), GRID, **asked)
    factors, line = 1 + surface["mean"].values, surface.sel(variability=0)
    np.testing.assert_allclose(line["value"], factors * own.mean(), rtol=1e-4)
    np.testing.assert_allclose(line["standard_error"], factors * own.std(ddof=1) / 10, rtol=1e-3)
    np.testing.assert_allclose(surface["breaking_change"], [-0.15, np.nan], atol=1e-3)
    assert surface["share_failing"].to_series().to_dict() == {"a": 0.5, "b": 0.5}
    labels = jh.plots.response_surface(surface, Figure().subplots()).get_legend_handles_labels()[1]
    assert {"Limit", "a: 50% fail"} <= set(labels)


def test_a_function_may_give_a_dict_of_arrays(fitted):
    surface = jh.stress_test(
        fitted, lambda x: {"low": x.min(), "first": x[:3, 0]}, {"mean": [0]}, **DRAWN
    )
    assert surface["value_first"].shape == (1, 3)
    assert surface["value_low"].item() == pytest.approx(
        jh.reduce(jnp.min, fitted, **DRAWN).mean(), rel=1e-4
    )


@pytest.mark.parametrize(
    ("grid", "arguments", "message"),
    [
        ({"maen": [0]}, {}, "Did you mean 'mean'"),
        ({"temperature": [0, 1]}, {}, "no temperature to change"),
        ({"mean": 0.1}, {}, "list of numbers"),
        ({"mean": [-20, 0]}, {}, "A tenth less is -0.1"),
        ({"mean": [0]}, {"limit": 1}, "limit for a function"),
        ({"mean": [0]}, {"projections": pd.DataFrame({"change": [0]})}, "the columns mean"),
    ],
)
def test_a_wrong_grid_is_refused_before_any_run(fitted, system, grid, arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.stress_test(fitted, system, grid, progress=pytest.fail, **arguments)


def test_the_command(fitted, system, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jh.save(fitted, "model.npz")
    jh.systems.save(system | {"demands": {"town": {"volume": 600, "from": "dam"}}}, "system.toml")
    pd.DataFrame({"mean": [-0.7, 0], "scenario": "$high$"}).to_csv("runs.csv")
    command = "stress system.toml model.npz --grid mean=-80%:0:5 --projections runs.csv --years 30"
    for flags in ("--json -o surface.nc", "--plot surface.png"):
        with pytest.raises(SystemExit, match="0"):
            main(f"{command} {flags}".split())
    about, end = json.JSONDecoder().raw_decode(printed := capsys.readouterr().out)
    assert about["grid"] == {"mean": [-0.8, -0.6, -0.4, -0.2, 0]}
    assert np.interp(
        about["breaking_change"][0], about["grid"]["mean"], about["deployable_output"]
    ) == pytest.approx(600)
    assert "lost in 50% of 2 ($high$). That share is no probability" in " ".join(
        printed[end:].split()
    )


def test_a_scenario_under_the_grid_is_not_called_todays_climate(fitted, system):
    surface = jh.stress_test(
        fitted, system, {"mean": [0]}, **DRAWN, scenario=jh.Scenario(mean=-0.2)
    )
    assert json.loads(surface.attrs["scenario"]) == {"mean": -0.2}
    assert "under its scenario alone" in findings(surface)[0]
