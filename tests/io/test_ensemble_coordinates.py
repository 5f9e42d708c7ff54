"""Coordinates with a value for each realization come back from every format."""

import json

import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.io.ensembles import parquet, zarr

FORMATS = ["netcdf", "netcdf-cdo", "dss", "zarr", "parquet", "csv", "pywr", "synhydro", "riverware"]
DRAWN = {"drawn_mean", "drawn_deviation", "drawn_autocorrelation", "drawn_hurst"}
pytestmark = pytest.mark.filterwarnings("ignore:Pywr takes flows")


@pytest.fixture
def labelled():
    rng = np.random.default_rng(0)
    coords = {
        "realization": [9, 2, 40],
        "time": np.arange("2000-01", "2002-01", dtype="M8[M]").astype("M8[ns]"),
        "site": ["upper", "lower"],
        "weight": ("realization", [0.1, 0.2, 0.7], {"long_name": "probability"}),
        "score": ("realization", np.array([np.nan, -np.inf, 0.1], "f4")),
        "member": ("realization", np.array(["wet", "Río", ""], object)),
        "kept": ("realization", [True, False, True]),
        "count": ("realization", [2**62 + 1, -1, 0]),
        "issued": ("realization", np.array(["1999-01-02", "2001-03-04", "1950-01-01"], "M8[ns]")),
        "factor": (("realization", "site"), rng.random((3, 2), "f4")),
        "index": (("realization", "time"), rng.random((3, 24))),
    }
    values, about = rng.random((3, 24, 2), "f4"), {"units": "cfs", "step": "monthly"}
    return xr.DataArray(values, coords, ("realization", "time", "site"), "flow", about)


@pytest.mark.parametrize("format", FORMATS)
def test_a_users_coordinates_stay_with_their_realizations(labelled, tmp_path, format):
    jh.write(labelled, tmp_path / "out", format)
    back = jh.read_ensemble(tmp_path / "out")
    xr.testing.assert_equal(back.load().sortby("realization"), labelled.sortby("realization"))
    assert back["weight"].attrs == {"long_name": "probability"}
    assert [back[name].dtype for name in ("score", "kept", "count")] == ["f4", bool, "i8"]


@pytest.mark.parametrize("format", FORMATS)
def test_drawn_parameters_are_written_by_generate(fitted, tmp_path, format):
    request = {"realizations": 5, "first": 998, "uncertainty": True}
    back = jh.generate(fitted, **request, output=tmp_path / "out", format=format)
    assert set(back.coords) >= DRAWN
    xr.testing.assert_equal(back, jh.generate(fitted, **request))


def test_a_resumed_store_has_the_drawn_parameters(fitted, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    request = {"realizations": 5, "uncertainty": True}
    with monkeypatch.context() as patch:
        patch.setattr(zarr.Store, "write", stop)
        with pytest.raises(KeyboardInterrupt):
            jh.generate(fitted, **request, output=tmp_path / "out.zarr")
    back = jh.generate(fitted, **request, output=tmp_path / "out.zarr", resume=True)
    xr.testing.assert_equal(back, jh.generate(fitted, **request))


@pytest.mark.parametrize("format", FORMATS)
def test_coordinates_by_site_and_the_units_of_the_mean_are_kept(labelled, tmp_path, format):
    flows = labelled.sortby("realization").assign_coords(
        area=("site", [12.5, 80], {"units": "km2"}),
        state=("site", ["CO", "UT"]),
        study=7,
        record_mean=("site", [1.0, 2.0], {"units": "m3/s"}),
    )
    jh.write(flows, tmp_path / "out", format)
    back = jh.read_ensemble(tmp_path / "out")
    xr.testing.assert_equal(back, flows)
    assert (back["area"].attrs["units"], back["record_mean"].attrs["units"]) == ("km2", "m3/s")


def test_a_coordinate_over_time_is_kept_or_brings_a_warning(labelled, tmp_path):
    flows = labelled.assign_coords(year=labelled["time"].dt.year)
    jh.write(flows, tmp_path / "out.nc")
    xr.testing.assert_equal(jh.read_ensemble(tmp_path / "out.nc"), flows)
    with pytest.warns(jh.InputWarning, match="year was left out"):
        jh.write(flows, tmp_path / "out.csv")


def test_the_sidecar_is_strict_json_and_gains_nothing_without_them(labelled, tmp_path):
    jh.write(labelled, tmp_path / "with.csv")
    jh.write(labelled.reset_coords(drop=True), tmp_path / "without.csv")
    full, bare = (
        json.loads((tmp_path / f"{name}.csv.json").read_text(), parse_constant=pytest.fail)
        for name in ("with", "without")
    )
    assert full.pop("per_realization")["coordinates"]["weight"]["values"] == [0.1, 0.2, 0.7]
    assert (full.pop("format_version"), bare.pop("format_version")) == (3, 2)
    assert full == bare


@pytest.mark.parametrize(("name", "values"), [("a b", [1, 2, 3]), ("odd", [{}, None, 1])])
def test_a_coordinate_that_cannot_be_written_brings_a_warning(labelled, tmp_path, name, values):
    with pytest.warns(jh.InputWarning, match=f"{name!r} was not written"):
        jh.write(labelled.assign_coords({name: ("realization", values)}), tmp_path / "out.nc")
    xr.testing.assert_equal(jh.read_ensemble(tmp_path / "out.nc"), labelled)


def test_parquet_refuses_metadata_that_could_not_be_read(labelled, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_MOST_METADATA", 1000)
    with pytest.raises(jh.InputError, match="too large for Parquet"):
        jh.write(labelled, tmp_path / "out.parquet")
    assert not list(tmp_path.iterdir())
