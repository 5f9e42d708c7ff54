"""Several variables from one file."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.cli.flow_variable import variable_of
from jaxhydro.cli.parsers import scenario

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
NAN = np.nan
DAYS = ["2001-03-10", "2001-03-11", "2001-03-12", "2001-03-13"]
RAIN, COLD = [0, 2.5, 0, 7], [-1, 3, -1, 4.5]


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "weather.txt"
        if isinstance(content, dict):
            content = pd.DataFrame({"date": DAYS, **content}).to_csv(index=False)
        path.write_text(content, encoding="utf-8")
        return path

    return write


def contents(found):
    return {name: x.attrs.get("units") for name, x in found.data_vars.items()}


def test_long_table_with_a_site_that_lacks_a_variable():
    frame = pd.DataFrame({"time": DAYS * 2, "site": ["01"] * 4 + ["02"] * 4, "PRCP": RAIN * 2})
    frame["tmax"] = COLD + [NAN] * 4
    units = {"precipitation": "mm", "tmax": "°C"}
    found = jh.read(frame, variables=["precipitation", "tmax"], units=units)
    assert contents(found) == {"precipitation": "mm", "tmax": "degC"}
    assert found["tmax"].dims == ("time", "site")
    np.testing.assert_array_equal(found["tmax"].T, [COLD, [NAN] * 4])
    assert jh.read(frame, "02", variables="PRCP")["site"].values.tolist() == ["02"]


@pytest.mark.parametrize(
    ("headers", "variables", "sites"),
    [
        ("rain (mm)|tmax (°F)", {"rain": "mm", "tmax": "degF"}, ["site"]),
        ("prcp_mm|tmin_C", {"prcp": "mm", "tmin": "degC"}, ["site"]),
        ("P|T", {"P": None, "T": None}, ["site"]),
        ("prcp_Alta|tmax_Alta|tmax_Park City", {"prcp": None, "tmax": None}, ["Alta", "Park City"]),
        ("Alta rain [in]|Alta temp max [K]", {"rain": "in", "temp max": "K"}, ["Alta"]),
        ("tmax_B|tmax_C", {"tmax": None}, ["B", "C"]),
        ("prcp|temp_max|wind_gust", dict.fromkeys(["prcp", "temp_max", "wind_gust"]), ["site"]),
        ("prcp_1|gusts_1|prcp_2", {"prcp": None, "gusts": None}, ["1", "2"]),
    ],
)
def test_headers(file, headers, variables, sites):
    found = jh.read(file(dict.fromkeys(headers.split("|"), RAIN)), variables="all")
    assert contents(found) == variables
    assert found["site"].values.tolist() == sites


def test_a_row_for_each_variable(file):
    rows = [f"{day},Alta,prcp,{x},mm" for day, x in zip(DAYS, RAIN, strict=True)]
    rows += [f"{day},Alta,tmin,{x},degC" for day, x in zip(DAYS[1:], COLD, strict=False)]
    found = jh.read(file("\n".join(["date,site,variable,value,units", *rows])), variables="all")
    assert contents(found) == {"prcp": "mm", "tmin": "degC"}
    np.testing.assert_array_equal(found["tmin"][:, 0], [NAN, *COLD[:3]])


def test_each_variable_has_its_own_gap_codes_and_scale(file):
    columns = {"rain": [-1, 2, -1, "T"], "tmax": COLD, "tmin": [-30, -99, -25, -2]}
    found = jh.read(file(columns | {"tavg (0.1 degC)": [-99, -120, 5, 151]}), variables="all")
    expected = [[NAN, 2, NAN, 0], COLD, [-30, NAN, -25, -2], [-9.9, -12, 0.5, 15.1]]
    np.testing.assert_array_equal(found.to_dataarray()[..., 0], expected)


def test_columns_of_different_variables_are_no_sites(file):
    path = file({"PRCP": RAIN, "TMAX (degC)": COLD})
    assert contents(jh.read(path, ["PRCP", "TMAX (degC)"])) == {"PRCP": None, "TMAX": "degC"}
    alone = jh.read(path, "TMAX (degC)")
    assert (alone.name, alone.attrs["units"], alone[:, 0].values.tolist()) == ("TMAX", "degC", COLD)
    assert jh.read(path).name == "precipitation"
    with pytest.raises(jh.InputError, match="--variables"):
        jh.read(path, [2, 3], variable="flow")


def test_rivers_with_names_of_weather_stay_sites(file):
    names = ["Wind River", "Snow Creek", "Temple"]
    path = file(dict.fromkeys(names, RAIN))
    assert jh.read(path, names).name == "flow"
    with pytest.raises(jh.InputError, match="No header names a variable"):
        jh.read(path, variables="all")


KNMI = "# STN,YYYYMMDD,TN,RH,EV24\n901,19840228,-1,-1,4\n901,19840229,-1,12,5\n"
DWD = "STATIONS_ID;MESS_DATUM;RSK;TNK;eor\n1;19840228;0.0;-0.1;eor\n1;19840229;1.2;-0.1;eor\n"
NOAA = "STATION,DATE,PRCP,TMIN\nUS1,1984-02-28,0,-1\nUS1,1984-02-29,12,-1\n"
GHCN = "".join(
    f"USW00000001,198402{day},{element},{value},,,6,\n"
    for element, values in (("PRCP", (0, 12)), ("TMIN", (-1, -1)))
    for day, value in zip((28, 29), values, strict=True)
)
MOPEX = "".join(
    f"1984 2{day}" + "".join(f"{x:10.4f}" for x in (rain, 1, 2, 3, -0.1)) + "\n"
    for day, rain in ((28, 0), (29, 1.2))
)


@pytest.mark.parametrize("text", [KNMI, DWD, NOAA, GHCN, MOPEX])
def test_agency_formats(file, text):
    path = file(text)
    found = jh.read(path, variables=["precipitation", "tmin"])
    np.testing.assert_allclose(found.to_dataarray()[..., 0], [[0, 1.2], [-0.1, -0.1]])
    assert found["tmin"].attrs["units"] == "degC"
    xr.testing.assert_identical(found, jh.read(path, ["precipitation", "tmin"]))
    xr.testing.assert_identical(found, jh.read(path, variables="all")[[*found]])
    xr.testing.assert_identical(found, jh.read(path, variables=[*found], units={"tmin": "C"}))
    assert (jh.read(path, "tmin").name, jh.read(path, "tmin").attrs["units"]) == ("tmin", "degC")


def test_netcdf(tmp_path):
    def series(values, units):
        return ("station", "time"), np.array([values, values], float), {"units": units}

    data = {"pr": series(np.divide(RAIN, 86_400), "kg m-2 s-1"), "tasmin": series(COLD, "Celsius")}
    path = tmp_path / "weather.nc"
    xr.Dataset(data, {"time": pd.to_datetime(DAYS), "station": ["a", "b"]}).to_netcdf(path)
    assert contents(jh.read(path, variables="all")) == {"pr": "mm/day", "tasmin": "degC"}
    assert [*jh.read(path, ["pr", "tasmin"])] == ["pr", "tasmin"]
    found = jh.read(path, "b", variables="precipitation,tmin")
    np.testing.assert_allclose(found.to_dataarray()[..., 0], [RAIN, COLD])
    assert jh.read(path, "tasmin").attrs["units"] == "degC"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "pet"}, "no variable 'pet'. The file has rain, flow, tmax"),
        ({"variables": []}, "distinct names"),
        ({"variables": "rain,precipitation"}, "twice"),
        ({"variables": "all", "units": "mm"}, "units of each"),
        ({"variables": "all", "units": "tmax=mm"}, "degC, degF or K"),
        ({"variables": "all", "units": "rain=bananas"}, "Unknown units"),
        ({"variables": "all", "units": "pet=mm"}, "--units names 'pet'"),
        ({"variables": "all", "repeats": "sum"}, "add up temperatures"),
        ({"variables": "all", "variable": "flow"}, "not both"),
        ({"columns": "rain", "units": {"rain": "mm"}}, "need --variables"),
        ({}, "--variables"),
    ],
)
def test_refusals(file, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.read(file({"rain": RAIN, "flow": RAIN, "tmax": COLD}), **options)


def test_inspect_describes_each_variable(file, capsys):
    path = file({"rain": RAIN, "tmax": COLD})
    flags = ["--variables", "all", "--units", "rain=mm,tmax=degC", "--period", "2001-03-11:"]
    for more in ([], ["--json"]):
        with pytest.raises(SystemExit, match="0"):
            main(["inspect", str(path), *flags, *more])
    text, brace, rest = capsys.readouterr().out.partition("{")
    assert "Variable   tmax (temperature)\nUnits      degC" in text
    about = json.loads(brace + rest)
    assert (about["steps"], about["variables"]["rain"]["kind"]) == (3, "precipitation")
    assert contents(jh.read(path, **about["layout"])) == {"rain": "mm", "tmax": "degC"}


def test_commands_about_flow_take_one_variable(file):
    found = jh.read(file({"rain_a": RAIN, "tmax_a": COLD, "runoff_b": RAIN}), variables="all")
    assert variable_of(found, None)["site"].values.tolist() == ["b"]
    assert variable_of(found, "rain").name == "rain"
    for data, asked in ((found, "tmax"), (found, "pet"), (found[["rain", "tmax"]], None)):
        with pytest.raises(jh.InputError):
            variable_of(data, asked)


def test_a_change_of_temperature_is_no_percentage():
    assert scenario(["temperature=2", "precipitation=-10%"]).temperature == 2
    with pytest.raises(jh.InputError, match="in degrees"):
        scenario(["temperature=0..5%"])
