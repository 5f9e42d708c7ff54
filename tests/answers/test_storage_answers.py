import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxhydro as jh
from jaxhydro.answers.storage.plots import storage_figure
from jaxhydro.answers.storage.summary import storage_summary
from jaxhydro.answers.storage.text import _change
from jaxhydro.cli import main
from rivers import monthly


@pytest.fixture(scope="module")
def flows(fitted):
    return jh.generate(fitted, 10, 300)


def test_losses_and_demands_follow_the_calendar(flows):
    months, mean = np.arange(1.0, 13), monthly().mean()
    found = jh.storage(flows, [0.5, 0.8], capacity=200, pattern=months, loss=months, loss_share=0.1)
    own = np.roll(months, 3)  # years start in October
    losses, demand = jh.reservoir.Losses(own, 1 - 0.9 ** (1 / 12)), mean * own / own.mean()
    operation = jh.reservoir.operate(flows.values[..., 0], 0.8 * demand, 200, losses=losses)
    expected = {
        "firm_yield": jh.reservoir.firm_yield(
            flows.values[..., 0], 200, pattern=demand, losses=losses
        ),
        "storage": jh.reservoir.required_capacity(
            flows.values[..., 0], 0.8 * demand, losses=losses
        ),
        "volume_reliability": jh.reservoir.volume_reliability(operation),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found.sel({"yield": 0.8})[name].squeeze(), values, rtol=1e-3)


def test_blocks_give_what_the_whole_gives(flows):
    xr.testing.assert_allclose(jh.storage([flows[:120], flows[120:]]), jh.storage(flows))


def test_confidence_intervals_cover_the_truth(flows):
    answers, law = jh.storage(flows, 0.7), stats.lognorm(0.5)
    covered = []
    for sample in law.rvs((200, *answers["storage"].shape), random_state=0):
        (found,) = storage_summary(answers.copy(data={"storage": sample}))["storage"]
        ends = (found["interval"], law.mean()), (found["percentile_intervals"]["90"], law.ppf(0.9))
        covered.append([low <= truth <= high for (low, high), truth in ends])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.05)
    assert found["percentile_intervals"]["99"][1] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"yields": 70}, "A yield is a share"),
        ({"reliability": 95}, "A reliability is above 0"),
        ({"capacity": -1}, "none negative"),
        ({"loss": [1, 2]}, "or twelve"),
        ({"loss_share": 5}, "below 1"),
        ({"cycles": 2, "capacity": 10}, "plain storage"),
    ],
)
def test_what_makes_no_sense_is_refused(flows, arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.storage(flows, **arguments)


def test_the_command_reports_behaviour_and_plots_it(flows, tmp_path, capsys):
    jh.write(flows.assign_coords(site=[r"$\oops{$"]), tmp_path / "flows.nc")
    command = ["storage", str(tmp_path / "flows.nc"), "--yield", "0.7", "--capacity", "300"]
    for more in (["--json"], ["--reliability", "0.9", "-o", str(tmp_path / "plot.svg")]):
        with pytest.raises(SystemExit, match="0"):
            main(command + more)
    about, end = json.JSONDecoder().raw_decode(printed := capsys.readouterr().out)
    enough = np.mean(jh.sequent_peak(flows.values[..., 0], 0.7 * monthly().mean()) <= 300)
    assert about["behaviour"][0]["never_fails"]["mean"] == pytest.approx(float(enough), abs=0.004)
    assert all(word in printed[end:] for word in ("Firm yield", "resilience", "steps met", "±"))
    assert "oops" in (tmp_path / "plot.svg").read_text()


def test_a_change_of_temperature_is_stated_in_degrees():
    assert _change("temperature", 2.0).endswith(" +2 degrees")
    assert _change("mean", [-0.2, 0.1]).endswith(" -20% to +10% by season")


@pytest.mark.parametrize("capacity", [50, 1e6])
def test_the_axis_of_reliability_ends_at_1(fitted, capacity):
    answers = jh.storage(jh.generate(fitted, realizations=50), [0.5, 0.7], capacity=capacity)
    low, high = storage_figure(answers).axes[2].get_ylim()
    assert 0 <= low < high == 1
