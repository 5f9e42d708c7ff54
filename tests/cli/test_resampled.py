"""The commands are told how a stored ensemble was resampled."""

import json

import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.cli import main
from rivers import monthly


def run(capsys, *words, code=0):
    with pytest.raises(SystemExit, match=str(code)):
        main([*map(str, words)])
    return capsys.readouterr()


@pytest.fixture
def files(fitted, tmp_path):
    """The record, and means of its monthly totals by quarter, as xarray itself saves them."""
    monthly().rename_axis("date").to_csv(record := tmp_path / "record.csv")
    means = jh.generate(fitted, 10, 300).resample(time="QS-OCT").mean(keep_attrs=True)
    means.to_netcdf(path := tmp_path / "means.nc", engine="h5netcdf")
    return record, path


def test_averaged_totals_are_taken_so_when_that_is_stated(files, tmp_path, capsys):
    record, means = files
    stated = "--resampled", "mean", "--json"
    said = run(capsys, "storage", means, "--yield", 0.9, *stated)
    demand = json.loads(said.out)["storage"][0]["annual_demand"]
    assert demand == pytest.approx(0.9 * 12 * monthly().mean())
    assert not said.err

    said = run(capsys, "droughts", record, means, "--units", "acre-ft", "--duration", 12, *stated)
    # The worst year in 40 of a record that the model was fitted to.
    assert 10 < json.loads(said.out)["sites"][0]["worst"][0]["return_period"] < 1000

    run(capsys, "select", means, "-o", few := tmp_path / "few.nc", *stated)
    few = jh.read_ensemble(few)
    assert few.attrs["units"] == "acre-ft/month"
    np.testing.assert_array_equal(few, jh.read_ensemble(means).sel(realization=few["realization"]))


@pytest.mark.parametrize("command", ["storage", "droughts", "validate"])
def test_a_record_takes_no_such_option(files, command, capsys):
    said = run(capsys, command, files[0], "--resampled", "sum", code=2)
    assert "is for a stored ensemble" in said.err
