import errno

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.io.atomic import writing
from jaxhydro.io.ensemble_file import read_ensemble, write_ensemble
from jaxhydro.labels.steps import from_axis


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
@pytest.mark.parametrize(("years", "count"), [(3, 4), (9000, 1)])
def test_an_ensemble_comes_back_to_the_bit(fitted, tmp_path, suffix, years, count):
    flows = jh.generate(fitted, years, count, seed=2**64 - 1, first=7)
    flows = flows.assign_coords(site=['=Río, "upper"'])
    write_ensemble(flows, tmp_path / f"out{suffix}")
    back = read_ensemble(tmp_path / f"out{suffix}")
    np.testing.assert_array_equal(from_axis(back["time"].values), from_axis(flows["time"].values))
    assert back.drop_vars("time").equals(flows.drop_vars("time"))
    assert back.attrs == flows.attrs


def test_xarray_and_pandas_open_the_files_plainly(fitted, tmp_path):
    flows = jh.generate(fitted, 3, 4)
    write_ensemble(flows, tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as dataset:
        assert dataset["flow"].identical(flows)
        assert dataset.attrs["record_hash"] == flows.attrs["record_hash"]
    write_ensemble(flows, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv", parse_dates=["time"], dtype={"creek": np.float32})
    expected = flows[..., 0].to_series()
    assert table.set_index(["realization", "time"])["creek"].to_dict() == expected.to_dict()


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2", "@SUM(A1)", "\t=1", "\r=1"])
def test_a_site_name_cannot_become_a_formula(fitted, tmp_path, name):
    write_ensemble(jh.generate(fitted, 1, 1).assign_coords(site=[name]), tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").columns[2].startswith("'")
    assert read_ensemble(tmp_path / "out.csv")["site"].item() == name


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.nc", "not netCDF", "not an ensemble"),
        ("a.csv", "month,flow\n1990-01,1\n", "realization, time"),
        ("a.csv", "realization,time,a\n", "empty"),
        ("a.csv", "realization,time,a\n0,1990-01-01,x\n", "invalid value 'x'"),
        ("a.csv", "realization,time,a\n0,1990-01-01,1\n1,1990-02-01,1\n", "same dates"),
        ("a.txt", "", "ends in .nc or .csv"),
    ],
)
def test_other_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(jh.InputError, match=message):
        read_ensemble(tmp_path / name)


def write_then(path, force, interruption):
    with writing(path, force) as partial:
        partial.write_text("half")
        interruption()


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "full"), jh.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, error, raised):
    def fail():
        raise error

    (tmp_path / "out").write_text("old")
    with pytest.raises(raised):
        write_then(tmp_path / "out", True, fail)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_a_file_that_appears_during_a_write_is_not_replaced(tmp_path):
    with pytest.raises(jh.InputError, match="already exists"):
        write_then(tmp_path / "out", False, lambda: (tmp_path / "out").write_text("theirs"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]
