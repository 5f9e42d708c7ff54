import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from rivers import basin, monthly, storms


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds creek.csv; return its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    monthly().round(3).to_csv("creek.csv", date_format="%Y-%m", index_label="month")

    def run(command):
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        return stopped.value.code, *capsys.readouterr()

    return run


def test_from_a_record_or_its_model_the_command_gives_what_python_gives(run):
    sizes = "--years 4 --realizations 6 --seed 3 --first 2"
    status, out, _ = run("fit creek.csv -o model.npz --paper --model np --lags 2 --json")
    assert (status, json.loads(out)["lags"]) == (0, [1, 2])
    assert run(f"generate model.npz {sizes} -o a.nc")[0] == 0
    status, out, _ = run(f"generate creek.csv --paper --model np --lags 2 {sizes} -o b.nc --json")
    assert json.loads(out)["shape"] == {"realization": 6, "time": 48, "site": 1}
    expected = jh.generate(jh.fit(jh.read("creek.csv"), "np", True, lags=2), 4, 6, 3, 2)
    for name in ("a.nc", "b.nc"):
        assert xr.load_dataarray(name).equals(expected)  # with more attributes, which CF asks for
        assert jh.read_ensemble(name).identical(expected)


def storage_by_hand(volumes, demand):
    deficit = np.cumsum(demand - volumes, axis=1)
    return (deficit - np.minimum(np.minimum.accumulate(deficit, axis=1), 0)).max(axis=1)


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_storage_weights_rates_by_their_days(run, suffix):
    run(f"generate creek.csv --units m3/s --years 12 --realizations 50 -o out.{suffix}")
    status, out, err = run(f"storage out.{suffix} --yield 0.7 --json")
    flows = jh.generate(jh.fit(jh.read("creek.csv", units="m3/s")), 12, 50)[..., 0]
    seconds = flows["time"].dt.days_in_month.values * 86_400.0
    mean = np.average(monthly(), weights=monthly().index.days_in_month)
    expected = storage_by_hand(flows.values * seconds, 0.7 * mean * seconds)
    report = json.loads(out)
    assert (status, err, report["units"], report["mean_of"]) == (0, "", "m3", "record")
    assert report["storage"][0]["mean"] == pytest.approx(expected.mean(), rel=1e-3)
    assert report["storage"][0]["percentiles"]["95"] == pytest.approx(
        np.percentile(expected, 95), rel=1e-3
    )


def test_storage_of_a_bare_csv_with_seasonal_demand_and_two_cycles(run):
    run("generate creek.csv --years 5 --realizations 20 -o out.csv")
    Path("out.csv.json").unlink()
    pattern = "0,0,0,0,0,1,2,1,0,0,0,0"
    _, out, err = run(f"storage out.csv --yield 0.6 --demand-pattern {pattern} --cycles 2 --json")
    flows = pd.read_csv("out.csv")["creek"].to_numpy().reshape(20, 60)
    from_october = np.array([0] * 8 + [1, 2, 1, 0]) / 4 * 12 * 0.6 * flows.mean()
    expected = storage_by_hand(np.tile(flows, 2), np.tile(from_october, 10))
    assert json.loads(out)["storage"][0]["mean"] == pytest.approx(expected.mean(), rel=1e-4)
    assert json.loads(out)["mean_of"] == "ensemble"
    assert "unknown units count as volumes" in err
    assert "over 20 realizations" in run("storage out.csv")[1]


def test_a_warning_is_shown_once_and_kept_in_the_model(run):
    monthly().drop("1960-05-01").to_csv("creek.csv")
    _, out, err = run("fit creek.csv -o model.npz")
    assert err.startswith("Warning: 'creek' has gaps of 1 month in all: 1960-05.")
    assert "1960-05" not in out
    assert "1960-05" in run("generate model.npz --years 1 -o out.nc")[1]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("generate absent.csv -o out.nc", "absent.csv: There is no such file"),
        ("generate creek.csv -o out.xls", "ends in one of .nc, .zarr"),
        ("generate creek.csv -o absent/out.nc", "no directory absent"),
        ("generate creek.csv -o kept.nc", "kept.nc already exists"),
        ("generate creek.csv -o creek.csv --force", "is the input"),
        ("generate creek.csv -o out.nc --years 0", "years must be"),
        ("generate creek.csv -o out.nc --column other", "'other'"),
        ("generate creek.csv -o out.nc --lags x", "--lags takes whole numbers"),
        ("generate model.npz -o out.nc --paper", "--paper does not apply"),
        ("generate model.npz -o out.nc --start-month 0", "--start-month does not apply"),
        ("disaggregate absent.csv --record creek.csv -o out.nc", "There is no such file"),
        ("disaggregate kept.nc --record creek.csv -o creek.csv --force", "is the input"),
        ("disaggregate creek.csv --record creek.csv -o out.nc", "nothing to split"),
        ("fit creek.csv -o model.pkl", "must end in .npz"),
        ("storage kept.nc", "kept.nc: Found no table"),
        ("demo -o plot.doc", "must end in .png"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_harms_nothing(run, command, message):
    Path("kept.nc").write_text("precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(command)
    assert (status, out) == (2, "")
    assert err.startswith("Error: ")
    assert message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--yield 70", "such as 0.7"),
        ("--demand-pattern 1,2", "12 numbers"),
        ("--cycles 3", "cycles"),
    ],
)
def test_bad_storage_options_are_refused(run, options, message):
    run("generate creek.csv --years 1 --realizations 2 -o out.nc")
    status, _, err = run(f"storage out.nc {options}")
    assert status == 2
    assert message in err


def test_disaggregate_splits_a_table_of_years_from_before_the_record(run):
    Path("rings.csv").write_text("year,flow\n762,1500\n763,0\n764,1100.5\n")
    status, out, err = run(
        "disaggregate rings.csv --record creek.csv --realizations 4 -o out.nc --verbose"
    )
    assert status == 0
    assert "Splits     12 totals\n" in out
    assert "the total for 762 is taken as the water year that starts in 0761-10" in err
    flows = jh.read_ensemble("out.nc")
    assert str(flows["time"].values[0])[:10] == "0761-10-01"
    sums = flows.values.reshape(4, 3, 12).sum(axis=2)
    np.testing.assert_allclose(sums, [[1500, 0, 1100.5]] * 4, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_disaggregate_splits_an_ensemble_file_with_a_model_file(run, staged, suffix):
    jh.save(staged, "model.npz")
    run(f"generate model.npz --step annual --years 4 --realizations 3 --first 7 -o years.{suffix}")
    assert run(f"disaggregate years.{suffix} --record model.npz --seed 2 -o out.nc")[0] == 0
    years, months = jh.read_ensemble(f"years.{suffix}"), jh.read_ensemble("out.nc")
    assert months["realization"].values.tolist() == [7, 8, 9]
    np.testing.assert_allclose(months.values.reshape(3, 4, 12, 3).sum(axis=2), years, rtol=1e-5)


def test_a_file_of_several_sites_needs_no_option(run):
    basin().to_csv("basin.csv", index_label="month")
    status, out, _ = run("generate basin.csv --years 2 --realizations 3 -o out.csv")
    assert status == 0
    assert "24 monthly flows at 3 sites" in out
    assert [*pd.read_csv("out.csv")] == ["realization", "time", "main", "fork", "spring"]


def test_storage_of_a_daily_ensemble(run, daily):
    jh.save(daily, "model.npz")
    run("generate model.npz --years 8 --realizations 1 -o out.nc")
    shares = np.arange(1.0, 13)
    pattern = ",".join(map(str, shares))
    found = json.loads(run(f"storage out.nc --yield 0.8 --demand-pattern {pattern} --json")[1])
    flows = xr.open_dataarray("out.nc")[0, :, 0].to_pandas().astype(float)
    months = flows.index
    demand = shares[months.month - 1] / shares.sum() / months.days_in_month.values
    deficit = np.cumsum(0.8 * 365.25 * storms()["main"].mean() * demand - flows.values)
    expected = (deficit - np.minimum(np.minimum.accumulate(deficit), 0)).max() * 86400 / 43560
    assert found["years"] == 8
    assert found["storage"][0]["mean"] == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
def test_the_demo_saves_a_plot_and_replaces_no_earlier_one(run):
    Path("jaxhydro-demo.png").write_text("earlier")
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    assert "10,000 realizations" in out
    assert Path("jaxhydro-demo.png").read_text() == "earlier"
    assert Path("jaxhydro-demo-2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_another_process_in_float64_on_other_devices_gives_the_same_bits(run):
    request = "generate creek.csv --years 11 --realizations 1100 --uncertainty"
    run(f"{request} -o here.nc")
    command = f"-m jaxhydro {request} -o there.nc"
    settings = {"JAX_ENABLE_X64": "1", "JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, *command.split()], env=os.environ | settings, check=True)
    assert xr.load_dataarray("there.nc").identical(xr.load_dataarray("here.nc"))


@pytest.mark.slow
def test_forecast_gives_volumes_levels_and_a_fan_chart(run):
    asked = "forecast creek.csv --units acre-ft --until 1980-02 --steps 5 --realizations 200"
    reservoir = "--capacity 500 --initial 0.2 --demand 1500 --levels 0.1"
    status, out, _ = run(f"{asked} {reservoir} -o outlook.nc --plot fan.png --json")
    about, flows = json.loads(out), jh.read_ensemble("outlook.nc").values[..., 0]
    assert (status, about["history_end"], Path("fan.png").exists()) == (0, "1980-02-29", True)
    last = about["volumes"][-5]
    assert (last["time"], last["exceedance"]) == ("1980-07-31", 0.9)
    assert last["volume"] == pytest.approx(np.quantile(flows.sum(axis=1), 0.1), rel=1e-5)
    below = about["probability_below"][0]["probability"]
    assert below == pytest.approx((100 + flows[:, 0] - 125 < 50).mean(), abs=0.04)
    assert "by its probability of being exceeded" in run(f"{asked} {reservoir}")[1]
    assert "--initial" in run(f"{asked} --capacity 500 --demand 1500")[2]


def test_covariates_are_fitted_and_followed(run):
    index = np.log(monthly() / 100).rename("index")
    index.to_csv("index.csv", index_label="month")
    index[3:20].to_csv("path.csv", index_label="month")
    assert (
        "Covariate  index explains" in run("fit creek.csv --covariates index.csv -o model.npz")[1]
    )
    assert run("generate model.npz --covariates path.csv -o a.nc")[0] == 0
    assert (
        run("generate creek.csv --covariates index.csv --covariate-path path.csv -o b.nc")[0] == 0
    )
    assert jh.read_ensemble("a.nc").sizes["time"] == 17
    np.testing.assert_array_equal(jh.read_ensemble("a.nc"), jh.read_ensemble("b.nc"))
    assert run("sensitivity model.npz --covariates path.csv")[0] == 2
