"""Ensembles of several variables, and source dates, in every format that holds them."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from ensembles import made_up
from jaxhydro.generation.job import Job
from jaxhydro.io.ensembles import cf, job_output, zarr
from weathers import basin_weather

WITH_DATES = ["netcdf", "netcdf-cdo", "zarr", "parquet", "csv"]
FORMATS = [*WITH_DATES, "pywr", "riverware", "dss"]
pytestmark = pytest.mark.filterwarnings("ignore:Pywr takes flows")
UNITS = {"rain": "mm", "tmax": "°C", "flow": "cfs", "snow": "mm"}
SAVED = Path(__file__).parent / "version2" / "ensembles"


def made_up_weather(units=UNITS, step="daily", dated=False):
    """The second variable is below zero, and lacks the first site."""
    variables = {}
    for at, (name, unit) in enumerate(units.items()):
        one = made_up(step, unit, length=6, name=name)
        del one.attrs["seed"]
        one = one.copy(data=one.values * np.float32([np.nan, -1] if at == 1 else at + 1))
        if at == 1:
            one["record_mean"] = one["record_mean"].copy(data=[np.nan, -3.0])
        variables[name] = one.rename({x: f"{x}_{name}" for x in ("record_mean", "drawn_mean")})
    weather = xr.Dataset(variables, attrs={"seed": 1, "step": step, "source": "made up"})
    if dated:
        dates = (np.datetime64("1650-02-01") + 9000 * np.arange(18).reshape(3, 6)).astype("M8[s]")
        dates[1, 1] = "NaT"
        weather.coords["source_date"] = (("realization", "time"), dates, {"long_name": "analogue"})
    return weather


def again(ensemble, tmp_path, format):
    if format == "dss":
        pytest.importorskip("hecdss", reason="the dss extra is not installed")
    path = tmp_path / ("out.dss" if format == "dss" else "out")
    jh.write(ensemble, path, format)
    return jh.read_ensemble(path)


def assert_same(found, expected):
    xr.testing.assert_equal(found, expected)
    assert found.attrs == expected.attrs
    if isinstance(expected, xr.Dataset):
        assert list(found) == list(expected)
        for name in expected:
            assert (found[name].dtype, found[name].attrs) == ("f4", expected[name].attrs)
    else:
        assert found.name == expected.name


@pytest.mark.parametrize("format", FORMATS)
def test_a_dataset_comes_back_and_stays_on_disk(tmp_path, format):
    weather = made_up_weather(dated=format in WITH_DATES)
    found = again(weather, tmp_path, format)
    for name in {"rain", "source_date"} & set(found.variables):
        assert found[name].variable._in_memory == (format == "csv")
    part = {"realization": [2, 0], "time": slice(1, 4), "site": 1}
    xr.testing.assert_equal(found.isel(part), weather.isel(part))
    jh.write(found, tmp_path / "copy.nc")
    assert_same(found, weather)
    assert_same(jh.read_ensemble(tmp_path / "copy.nc"), weather)


@pytest.mark.parametrize("format", FORMATS)
def test_a_name_may_be_any_text(tmp_path, format):
    names = ["../Regen (mm)", "=T máx", "time_bounds", "a b", "a_b", "A_B", "2m", "site_name"]
    weather = made_up_weather(dict.fromkeys(names, "mm"))
    assert_same(again(weather, tmp_path, format), weather)
    assert all(each.name.startswith("out") for each in tmp_path.iterdir())
    if format == "csv":
        assert "'=T máx@fork" in pd.read_csv(tmp_path / "out")


@pytest.mark.parametrize("format", [*FORMATS, "synhydro"])
@pytest.mark.parametrize("name", ["tmax", "snow"])
def test_one_variable_keeps_its_name_and_units(tmp_path, format, name):
    one = made_up_weather()[name]
    assert_same(again(one, tmp_path, format), one)


@pytest.mark.parametrize("format", ["netcdf", "parquet"])
def test_a_dataset_of_one_variable_or_site_is_still_a_dataset(tmp_path, format):
    weather = made_up_weather()[["flow"]].sel(site="fork")
    found = again(weather, tmp_path, format)
    np.testing.assert_array_equal(found["flow"].sel(site="fork"), weather["flow"])


@pytest.mark.parametrize("format", WITH_DATES)
def test_flows_keep_their_source_dates(tmp_path, format):
    dates = made_up_weather(dated=True)["source_date"].variable
    flows = made_up("daily", length=6).assign_coords(source_date=dates)
    assert_same(found := again(flows, tmp_path, format), flows)
    assert found["source_date"].attrs == dates.attrs


@pytest.mark.parametrize("format", ["pywr", "riverware", "dss"])
def test_other_formats_warn_of_source_dates(tmp_path, format):
    with pytest.warns(UserWarning, match="no place for source_date"):
        found = again(made_up_weather(dated=True), tmp_path, format)
    assert_same(found, made_up_weather())


def test_what_cannot_be_written_is_refused(tmp_path):
    weather = made_up_weather()
    gap, stray = weather.copy(deep=True), weather.copy(deep=True)
    gap["rain"][1, 2, 0], stray["tmax"][1, 2, 0] = np.nan, 1
    for ensemble, format, message in [
        (weather, "synhydro", r"write\(ensemble\['rain'\]"),
        (gap, "zarr", "4 has no finite value of 'rain' at 'Lees Ferry' on 2001-10-03"),
        (stray, "csv", "where the first has none"),
        (weather.assign(area=("site", [1, 2])), "netcdf", "'area' is over"),
        (weather.assign(rain=weather["rain"] * np.nan), "netcdf", "no value at any site"),
        (made_up_weather({"wind": "m/s"}), "riverware", "'wind' is in m/s"),
        (made_up_weather({"wind": ""}), "dss", "'wind' is in unknown units"),
        (xr.Dataset(), "csv", "no variables"),
    ]:
        with pytest.raises(jh.InputError, match=message):
            jh.write(ensemble, tmp_path / "out", format)
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize("format", ["csv", "parquet", "riverware"])
def test_a_file_that_has_lost_its_attributes_is_not_taken_for_flow(tmp_path, format):
    weather, path = made_up_weather(dated=format in WITH_DATES), tmp_path / "out"
    jh.write(weather, path, format)
    if format == "parquet":
        pd.read_parquet(path).to_parquet(path)
    else:
        next(tmp_path.rglob("*.json")).unlink()
    found = jh.read_ensemble(path)
    for name in {*weather, "source_date"} & set(weather.variables):
        np.testing.assert_array_equal(found[name], weather[name])


def test_only_totals_and_rates_become_amounts_a_day(tmp_path):
    weather = made_up_weather(step="monthly")
    with pytest.warns(UserWarning, match="per day"):
        jh.write(weather, tmp_path / "a.h5")
    parameters = json.loads((tmp_path / "a.h5.json").read_text())["parameters"]
    assert {x.split("@")[0] for x in parameters if x.endswith("per day")} == {"rain", "flow"}
    jh.write(weather, tmp_path / "traces", "riverware")
    for name, units in {"rain": "mm/month", "tmax": "C", "flow": "cfs", "snow": "mm"}.items():
        assert f"units: {units}\n" in (tmp_path / "traces" / "trace1" / f"{name}@fork").read_text()


@pytest.mark.parametrize("text", ["C", "°C", "deg C", "degrees_Celsius"])
def test_degrees_are_spelled_for_udunits(text):
    assert cf.udunits(text) == "degC"


@pytest.mark.parametrize(
    ("format", "command"),
    [("netcdf-cdo", ["cdo", "timmean"]), ("netcdf", ["ncwa", "-a", "time"])],
)
def test_other_programs_average_each_variable(tmp_path, format, command):
    if shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed")
    weather = made_up_weather(dated=True)
    jh.write(weather, tmp_path / "a.nc", format)
    with xr.open_dataset(tmp_path / "a.nc", decode_times=False) as stored:
        assert list(stored) == list(weather)
        assert stored["tmax"].attrs["units"] == "degC"
    subprocess.run([*command, tmp_path / "a.nc", tmp_path / "b.nc"], check=True)
    with xr.open_dataset(tmp_path / "b.nc", decode_times=False) as means:
        for name in weather:
            np.testing.assert_allclose(means[name].squeeze(), weather[name].mean("time"), 1e-6)


@pytest.fixture(scope="module")
def basin():
    record = basin_weather(years=20)
    record["pet"][:, 0] = np.nan
    return jh.fit(record)


REQUEST = {"years": 2, "realizations": 4, "seed": 1, "source_dates": True, "uncertainty": True}


@pytest.fixture
def in_pairs(monkeypatch):
    monkeypatch.setattr(Job, "span_size", lambda *_, **__: 2)


@pytest.mark.slow
@pytest.mark.usefixtures("in_pairs")
@pytest.mark.parametrize("format", WITH_DATES)
def test_generate_writes_weather_a_block_at_a_time(basin, tmp_path, monkeypatch, format):
    monkeypatch.setattr(job_output, "_READ_AT_ONCE", 0)
    found = jh.generate(basin, **REQUEST, output=tmp_path / "out", format=format)
    assert_same(found, jh.generate(basin, **REQUEST))


@pytest.mark.slow
@pytest.mark.usefixtures("in_pairs")
def test_a_store_of_weather_is_resumed_with_the_same_request(basin, tmp_path, monkeypatch):
    path, write = tmp_path / "out.zarr", zarr.Store.write

    def stop_at_second(store, first, *rest):
        if first:
            raise KeyboardInterrupt
        write(store, first, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Store, "write", stop_at_second)
        with pytest.raises(KeyboardInterrupt):
            jh.generate(basin, **REQUEST, output=path)
    with pytest.raises(jh.InputError, match="another choice of source dates"):
        jh.generate(basin, **REQUEST | {"source_dates": False}, output=path, resume=True)
    found = jh.generate(basin, **REQUEST, output=path, resume=True)
    assert_same(found, jh.generate(basin, **REQUEST))


@pytest.mark.parametrize("name", ["weather.nc", "weather.parquet"])
def test_a_dataset_of_format_2_opens_whole(name):
    assert_same(jh.read_ensemble(SAVED / name), made_up_weather(dated=True))
