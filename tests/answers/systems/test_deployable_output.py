"""Deployable output: against NumPy and bisection, its interval, and the commands."""

import json

import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from supply import in_series, levels_in_series, made_up

FLOWS = made_up(150, 50)[..., :2]


def by_bisection(flows, periods, warm_up=10):
    low, high = 0.0, 4000.0
    for _ in range(14):
        years = levels_in_series(flows, (low + high) / 2).reshape(len(flows), -1, 12).max(axis=2)
        frequencies = (years[:, warm_up:, None] > np.arange(3)).mean(axis=(0, 1))
        is_met = (frequencies <= 1 / np.array(periods)).all()
        low, high = ((low + high) / 2, high) if is_met else (low, (low + high) / 2)
    return low


@pytest.mark.parametrize(
    ("periods", "binding"),
    [((50, 60, 70), "ban"), ((2, 100, 110), "order"), ((2, 3, 300), "failure")],
)
def test_it_agrees_with_numpy_and_bisection(periods, binding):
    answer = jh.systems.deployable_output(in_series(700, periods), FLOWS)
    assert answer["deployable_output"] == pytest.approx(
        by_bisection(FLOWS.values, periods), rel=0.01
    )
    assert answer["binding"] == binding
    assert answer["scale"].item() == pytest.approx(answer["deployable_output"].item() / 700)
    run = jh.systems.operate(in_series(answer["deployable_output"].item(), periods), FLOWS)
    np.testing.assert_allclose(run["frequency"], answer["frequency"], atol=2e-4)
    assert (answer["frequency"] <= 1 / answer["return_period"] + 1e-9).all()


def test_a_record_has_no_warm_up_and_each_realization_its_own_figure():
    system = in_series(periods=(5, 10, np.inf))
    own = [by_bisection(FLOWS.values[[at]], (5, 10, np.inf), 0) for at in range(3)]
    answer = jh.systems.deployable_output(system, FLOWS[0].drop_vars("realization"))
    assert answer["deployable_output"] == pytest.approx(own[0], rel=0.01)
    assert np.isnan(answer["lower"])
    with pytest.warns(jh.InputWarning, match="50 years are too few"):
        each = jh.systems.deployable_output(system, FLOWS[:3], warm_up=0, by_realization=True)
    np.testing.assert_allclose(each["deployable_output"], own, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40, 60), (1, 2010)])
def test_the_interval_covers_the_truth_as_often_as_it_says(shape):
    system, trials = in_series(periods=(10, 40, 100)), 40
    truth = by_bisection(made_up(3000, 60, 1).values, (10, 40, 100))
    ends = [jh.systems.deployable_output(system, made_up(*shape, 2 + k)) for k in range(trials)]
    lower, own, upper = (
        np.array([x[k] for x in ends]) for k in ("lower", "deployable_output", "upper")
    )
    assert ((lower <= truth) & (truth <= upper)).mean() > 0.95 - 3 * np.sqrt(0.05 * 0.95 / trials)
    assert np.mean(upper - lower) == pytest.approx(
        2 * 1.96 * own.std(), rel=3.5 / np.sqrt(2 * trials)
    )


def test_too_few_years_and_too_short_a_warm_up_bring_warnings():
    with pytest.warns(jh.InputWarning, match="6,000 years are too few .* 2,000 years.* 20,000"):
        answer = jh.systems.deployable_output(in_series(periods=(10, 100, 2000)), FLOWS)
    assert np.isnan(answer["lower"])
    large = in_series(periods=(10, 20, 30))
    large["reservoirs"]["upper"]["capacity"] = 30_000
    with pytest.warns(jh.InputWarning, match="warm-up of 10 years is too short"):
        jh.systems.deployable_output(large, FLOWS)


def test_a_search_that_cannot_end_says_why():
    with pytest.raises(jh.InputError, match="no level of service"):
        jh.systems.deployable_output(in_series(periods=[None] * 3), FLOWS)
    with pytest.raises(jh.InputError, match="only once"):
        jh.systems.deployable_output(in_series(), iter([FLOWS]))
    leaky = in_series()
    leaky["reservoirs"]["upper"]["loss"] = 5000
    with pytest.warns(jh.InputWarning, match="'ban' is not met even with no demand"):
        assert jh.systems.deployable_output(leaky, FLOWS)["deployable_output"] == 0


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jh.systems.save(in_series(periods=(10, 25, 50)), "system.toml")
    FLOWS[0].to_pandas().to_csv("record.csv")
    jh.write(FLOWS, "flows.nc")

    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return json.loads(out) if "--json" in command else out + err

    return run


def test_the_commands_on_stored_flows(run):
    expected = jh.systems.operate("system.toml", FLOWS)
    about = run("operate system.toml flows.nc -o run.nc --plot run.png --pywr export --json")
    assert [x["frequency"] for x in about["levels"]] == pytest.approx(expected["frequency"].values)
    with xr.open_dataset("run.nc") as written:
        xr.testing.assert_allclose(written, expected)
    assert "50 years, in monthly" in run("operate system.toml record.csv --units Ml --plot r.svg")
    assert "run as it is" in run("operate system.toml record.csv --realizations 9", 2)
    about = run("deployable-output system.toml flows.nc -o output.png --json")
    assert about["deployable_output"] == pytest.approx(
        by_bisection(FLOWS.values, (10, 25, 50)), rel=0.01
    )


@pytest.mark.slow
def test_the_command_gives_four_figures_from_a_record(run):
    command = "deployable-output system.toml record.csv --units Ml --realizations 300 --draws 30"
    about = run(f"{command} --json -o output.png")
    plain, wide = (about[f"{x}_uncertainty"]["deployable_output"] for x in ("without", "with"))
    spread = about["over_drawn_parameters"]
    assert spread["percentiles"]["5"] < wide < plain < spread["percentiles"]["95"]
    assert spread["years"] == 10 * 50
    own = by_bisection(FLOWS.values[:1], (10, 25, 50), 0)
    assert about["record"]["deployable_output"] == pytest.approx(own, rel=0.01)
    assert "Plan on that figure" in " ".join(run(command).split())
