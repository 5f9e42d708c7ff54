import errno
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.data.steps import Step, step_starts, to_axis
from jaxhydro.io.atomic import writing
from rivers import monthly

FORMATS = ["netcdf", "netcdf-cdo", "zarr", "parquet", "csv", "pywr", "synhydro", "riverware"]
pytestmark = pytest.mark.filterwarnings("ignore:Pywr takes flows")


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("years", "count"), [(3, 4), (9000, 1)])
@pytest.mark.filterwarnings("ignore:.* cannot load dates outside")
def test_an_ensemble_comes_back_to_the_bit(joint, tmp_path, format, years, count):
    flows = jh.generate(joint, 3, count, seed=2**64 - 1, first=7).isel(
        time=np.arange(12 * years) % 36
    )
    flows["time"] = to_axis(step_starts(np.datetime64("1990-10-01"), 12 * years, Step.MONTHLY))
    flows = flows.assign_coords(site=['=Río, "upper"', "../../time", "time"])
    (folder := tmp_path / "in" / "here").mkdir(parents=True)
    jh.write(flows, folder / "out", format)
    back = jh.read_ensemble(folder / "out")
    xr.testing.assert_equal(back, flows)
    xr.testing.assert_equal(jh.read_ensemble(folder / "out")[::-2, 5, 1:], flows[::-2, 5, 1:])
    assert (back.name, back.attrs) == (flows.name, flows.attrs)
    assert [*tmp_path.iterdir(), *folder.parent.iterdir()] == [folder.parent, folder]


@pytest.mark.parametrize("format", FORMATS)
def test_storage_and_validate_read_every_format(fitted, tmp_path, capsys, format):
    flows = jh.generate(fitted, realizations=30, output=tmp_path / "out", format=format)
    monthly().to_csv(tmp_path / "creek.csv", index_label="date")
    for command in (["storage", "--json"], ["validate", str(tmp_path / "creek.csv")]):
        with pytest.raises(SystemExit, match="0"):
            main([*command, str(tmp_path / "out")])
    about, end = json.JSONDecoder().raw_decode(printed := capsys.readouterr().out)
    expected = jh.sequent_peak(
        jh.generate(fitted, realizations=30).values[..., 0], 0.5 * monthly().mean()
    )
    assert about["storage"][0]["mean"] == pytest.approx(float(expected.mean()), rel=1e-4)
    assert (flows.shape, "Kept" in printed[end:]) == ((30, 480, 1), True)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("years", [300, 10_000])
@pytest.mark.filterwarnings("ignore:Unable to decode time axis")
def test_xarray_selects_and_resamples_long_ensembles(fitted, tmp_path, suffix, years):
    flows = jh.generate(fitted, years, 2, output=tmp_path / f"out{suffix}").values
    with xr.open_dataset(tmp_path / f"out{suffix}") as dataset:
        assert dataset.attrs["Conventions"].startswith("CF")
        np.testing.assert_array_equal(dataset["flow"].sel(time="2280"), flows[:, 3471:3483])
        annual = dataset["flow"][:, -120:].resample(time="YS-OCT").sum()
        np.testing.assert_allclose(annual[:, -1], flows[:, -12:].sum(axis=1), rtol=1e-5)


def test_synhydro_loads_5000_realizations_and_we_load_its_own(fitted, tmp_path):
    synhydro = pytest.importorskip("synhydro")
    jh.generate(fitted, 2, 5000, output=tmp_path / "ours.hdf5")
    flows, theirs = (
        jh.generate(fitted, 2, 5000),
        synhydro.Ensemble.from_hdf5(tmp_path / "ours.hdf5"),
    )
    assert len(theirs.data_by_realization) == 5000
    np.testing.assert_array_equal(theirs.data_by_realization[4999]["creek"], flows[4999, :, 0])
    np.testing.assert_array_equal(theirs.data_by_realization[0].index, flows["time"])
    synhydro.Ensemble({at: theirs.data_by_realization[at] for at in range(12)}).to_hdf5(
        tmp_path / "theirs.h5"
    )
    xr.testing.assert_equal(
        jh.read_ensemble(tmp_path / "theirs.h5"), flows[:12].drop_vars("record_mean")
    )


def test_riverware_traces(joint, tmp_path):
    flows = jh.generate(joint, 1, 11).assign_coords(site=["Lees Ferry.Inflow", "NUL", "nul"])
    jh.write(flows[:, 3:], tmp_path / "dmi", "riverware")
    assert {path.name for path in (tmp_path / "dmi/trace11").iterdir()} == {
        "Lees Ferry.Inflow",
        "_NUL",
        "_nul_2",
    }
    lines = (tmp_path / "dmi/trace1/Lees Ferry.Inflow").read_text().splitlines()
    assert lines[:3] == ["start_date: 1991-1-31 24:00", "units: acre-ft/month", "scale: 1"]
    np.testing.assert_array_equal(np.array(lines[3:], "f4"), flows[0, 3:, 0])
    (tmp_path / "dmi/jaxhydro.json").unlink()
    bare = jh.read_ensemble(tmp_path / "dmi")
    xr.testing.assert_equal(bare[..., 0], flows[:, 3:, 0].drop_vars("record_mean"))
    assert bare.attrs == {"step": "monthly", "units": "acre-ft"}
    (tmp_path / "dmi/trace7/_NUL").write_text("\n".join(lines[:-1]))
    with pytest.raises(jh.InputError, match="trace7/_NUL differs"):
        jh.read_ensemble(tmp_path / "dmi").load()


@pytest.mark.parametrize("format", ["zarr", "riverware"])
def test_force_replaces_a_folder_only_of_its_own_kind(fitted, tmp_path, format):
    for count, force in ((3, False), (2, True)):
        assert (
            len(jh.generate(fitted, 1, count, output=tmp_path / "out", format=format, force=force))
            == count
        )
    with pytest.raises(jh.InputError, match="already exists"):
        jh.generate(fitted, 1, 1, output=tmp_path / "out", format=format)
    with pytest.raises(jh.InputError, match="other things in it"):
        jh.generate(fitted, 1, 1, output=tmp_path, format=format, force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_xarray_and_pandas_open_the_files_plainly(fitted, tmp_path):
    flows = jh.generate(fitted, 3, 4)
    jh.write(flows, tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as dataset:
        xr.testing.assert_equal(dataset["flow"], flows)
        assert dataset["flow"].attrs == flows.attrs
        assert dataset.attrs["record_hash"] == flows.attrs["record_hash"]
    jh.write(flows, tmp_path / "out.parquet")
    np.testing.assert_array_equal(
        pd.read_parquet(tmp_path / "out.parquet")["creek"], flows.values.ravel()
    )
    jh.write(flows, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv", parse_dates=["time"], dtype={"creek": np.float32})
    expected = flows[..., 0].to_series()
    assert table.set_index(["realization", "time"])["creek"].to_dict() == expected.to_dict()


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2", "@SUM(A1)", "\t=1", "\r=1"])
def test_a_site_name_cannot_become_a_formula(fitted, tmp_path, name):
    jh.write(jh.generate(fitted, 1, 1).assign_coords(site=[name]), tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").columns[2].startswith("'")
    assert jh.read_ensemble(tmp_path / "out.csv")["site"].item() == name


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.nc", "not netCDF", "not an ensemble"),
        ("a.csv", "month,flow\n1990-01,1\n", "realization, time"),
        ("a.csv", "realization,time,a\n", "empty"),
        ("a.csv", "realization,time,a\n0,1990-01-01,x\n", "invalid value 'x'"),
        ("a.csv", "realization,time,a\n0,1990-01-01,1\n1,1990-02-01,1\n", "same dates"),
        ("a.txt", "", "not an ensemble"),
    ],
)
def test_other_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(jh.InputError, match=message):
        jh.read_ensemble(tmp_path / name)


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
