"""netCDF and Zarr meet the CF conventions, and RiverWare's headers its manual."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from ensembles import made_up
from jaxhydro.data import units
from jaxhydro.io.ensembles import cf, netcdf
from jaxhydro.io.ensembles.stream import Stream

CASES = {
    "monthly": {"units": "kaf"},
    "weekly": {"step": "weekly", "units": "MGD"},
    "daily rain": {"step": "daily", "units": "in", "name": "precipitation"},
    "annual": {"step": "annual"},
    "past 9999": {"start": "9999-01-01"},
}
CUBIC_METRES = {"m3": 1, "ML": 1e3, "GL": 1e6, "hm3": 1e6, "km3": 1e9, "Mgal": 3785.412}
CUBIC_METRES |= {"acre-ft": 1233.482, "kaf": 1233.482e3, "maf": 1233.482e6}
METRES = {"mm": 1e-3, "in": 0.0254}
UNITS = [*units._SPELLINGS]
UNITS += [
    units.require(f"{x.name}/{p.noun}") for x in UNITS if not x.is_rate for p in units._PERIODS
]


def run(tool, *arguments):
    if shutil.which(tool) is None:
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([tool, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(params=CASES.values(), ids=CASES)
def flows(request):
    flows = made_up(**request.param).assign_attrs(notes="Río", empty="")
    return flows.assign_coords(site=["Río Grande", "fork"], member=("realization", ["a", "é", ""]))


@pytest.mark.parametrize("format", ["netcdf", "netcdf-cdo", "zarr"])
def test_labels_are_stored_by_the_conventions_and_come_back_unchanged(flows, tmp_path, format):
    jh.write(flows, tmp_path / "out", format)
    xr.testing.assert_identical(jh.read_ensemble(tmp_path / "out").load(), flows)
    how = {"engine": "zarr" if format == "zarr" else "h5netcdf", "decode_times": False}
    with xr.open_dataset(tmp_path / "out", **how) as stored:
        assert list(stored.data_vars) == [flows.name]
        assert stored[flows.name].dims[0] == ("time" if format == "netcdf-cdo" else "realization")
        for name in (flows.name, "record_mean"):
            assert stored[name].attrs["units"] == cf.udunits(flows.attrs["units"])
        starts, ends = stored[stored["time"].attrs["bounds"]].values.T
        np.testing.assert_array_equal([starts[1:], ends[:-1]], [stored["time"][1:]] * 2)
        assert ends[-1] - starts[-1] in np.diff(starts)


@pytest.mark.parametrize("format", ["netcdf", "netcdf-cdo"])
def test_no_attribute_is_a_string_of_variable_length(flows, tmp_path, format):
    jh.write(flows, tmp_path / "out.nc", format)
    with h5py.File(tmp_path / "out.nc") as file:
        for owner in (file, *file.values()):
            for name in owner.attrs:
                text = h5py.check_string_dtype(owner.attrs.get_id(name).dtype)
                assert text is None or text.length, (owner.name, name)


@pytest.mark.parametrize("format", ["netcdf", "netcdf-cdo"])
def test_nco_averages_the_realizations(flows, tmp_path, format):
    jh.write(flows, tmp_path / "out.nc", format)
    run("ncwa", "-a", "realization", tmp_path / "out.nc", tmp_path / "mean.nc")
    with h5py.File(tmp_path / "mean.nc") as file:
        np.testing.assert_allclose(file[flows.name], flows.mean("realization"), rtol=1e-6)


def test_cdo_reads_the_dates_and_averages_over_time(flows, tmp_path):
    jh.write(flows, tmp_path / "out.nc", "netcdf-cdo")
    dates = run("cdo", "-s", "showdate", tmp_path / "out.nc").split()
    assert dates == flows["time"].dt.strftime("%Y-%m-%d").values.tolist()
    run("cdo", "-s", "timmean", tmp_path / "out.nc", tmp_path / "mean.nc")
    with h5py.File(tmp_path / "mean.nc") as file:
        np.testing.assert_allclose(file[flows.name][0], flows.mean("time"), rtol=1e-6)


def test_udunits_gives_every_unit_its_size():
    for unit in UNITS:
        base, size = ("m", METRES) if unit.volume in METRES else ("m3", CUBIC_METRES)
        wanted = f"{base}/day" if unit.is_rate else base
        printed = run("udunits2", "-H", f"1 ({cf.udunits(unit.name)})", "-W", wanted)
        expected = size[unit.volume] * (unit.volume_per_day or 1)
        assert float(printed.split("=")[1].split()[0]) == pytest.approx(expected, rel=1e-4), unit


def test_no_unit_keeps_a_word_that_udunits_lacks():
    for unit in UNITS:
        assert not {"cfs", "MGD", "kaf", "maf", "quarter"} & {*cf.udunits(unit.name).split("/")}
        assert cf.decoded("flow", cf.encoded("flow", {"units": unit.name})) == {"units": unit.name}


def test_units_that_another_program_changed_are_believed(tmp_path):
    jh.write(made_up(), tmp_path / "out.nc")
    with h5py.File(tmp_path / "out.nc", "r+") as file:
        file["flow"].attrs["units"] = "m3 s-1"
    assert jh.read_ensemble(tmp_path / "out.nc").attrs["units"] == "m3 s-1"


@pytest.mark.parametrize(
    "order", [("realization", "time", "site"), ("time", "realization", "site")]
)
def test_several_variables_are_written_in_blocks(tmp_path, order):
    flows = made_up()
    both = xr.Dataset({"tmax": flows.drop_attrs(deep=False), "tmin": -flows})
    blocks = [(both.isel(realization=rows), {}) for rows in ([0, 1], [2])]
    stream = Stream(both.isel(realization=[0]), flows["realization"].values, blocks, {})
    netcdf.write(stream, tmp_path / "a.nc", tmp_path / "a.nc", for_cdo=order[0] == "time")
    with xr.open_dataset(tmp_path / "a.nc") as stored:
        np.testing.assert_array_equal(stored["tmin"], -flows.transpose(*order))
        assert stored["tmax"].attrs == {"long_name": "tmax"}


@pytest.mark.parametrize(
    ("unit", "stated", "scale", "bare", "factor"),
    [
        ("kaf", "acre-ft/month", "1000", "kaf", 1),
        ("maf/year", "acre-ft/year", "1000000", None, None),
        ("m3/week", "m3/day", "0.142857142857", "m3/day", 1 / 7),
        ("ML/day", "m3/day", "1000", "ML/day", 1),
        ("L/s", "cms", "0.001", "L/s", 1),
        ("cfs", "cfs", "1", "cfs", 1),
    ],
)
def test_riverware_has_one_word_for_units_and_a_scale(tmp_path, unit, stated, scale, bare, factor):
    jh.write(flows := made_up(units=unit), tmp_path / "out", "riverware")
    lines = (tmp_path / "out/trace1/fork").read_text().splitlines()
    assert lines[1:3] == [f"units: {stated}", f"scale: {scale}"]
    xr.testing.assert_equal(jh.read_ensemble(tmp_path / "out"), flows)
    if bare:
        (tmp_path / "out/jaxhydro.json").unlink()
        back = jh.read_ensemble(tmp_path / "out")
        assert back.attrs == {"step": "monthly", "units": bare}
        np.testing.assert_allclose(back, flows * factor, rtol=1e-6)


def test_riverware_folders_with_the_multiple_in_their_units_open(tmp_path):
    (tmp_path / "trace1").mkdir()
    (tmp_path / "trace1/a").write_text(
        "start_date: 2027-1-31 24:00\nunits: 1000 acre-ft/month\n1\n2"
    )
    back = jh.read_ensemble(tmp_path)
    assert (back.values.ravel().tolist(), back.attrs["units"]) == ([1, 2], "kaf")
