"""Gaps, calendars, units and variables of netCDF records."""

import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(variables, time=None, attrs=None, options=None, **axis):
        length = len(next(iter(variables.values()))[0])
        axis = {"units": "days since 1996-02-26", **axis}
        xr.Dataset(
            {name: ("time", *each) for name, each in variables.items()},
            {"time": ("time", np.arange(length) if time is None else time, axis)},
            attrs,
        ).to_netcdf(tmp_path / "record.nc", engine="h5netcdf")
        return jh.read(tmp_path / "record.nc", **options or {})

    return read


def dates(record):
    return [str(time)[:10] for time in record.time.values]


@pytest.mark.parametrize(
    ("values", "attrs", "expected"),
    [
        (np.float32([1, 9.96921e36, 2, 1e20]), {}, [1, NAN, 2, NAN]),
        (np.int16([10, -32767, 25]), {"scale_factor": np.float32(0.1)}, [1, NAN, 2.5]),
        (np.int16([10, 700, 25]), {"scale_factor": 0.1, "valid_max": np.int16(600)}, [1, NAN, 2.5]),
        (np.int16([10, 700, 250]), {"scale_factor": 0.1, "valid_max": 60.0}, [1, NAN, 25]),
        ([1.0, -4, 2, 80], {"valid_range": [0.0, 50.0]}, [1, NAN, 2, NAN]),
        (np.float32([1, -77.7, 2]), {"missing_value": -77.7}, [1, NAN, 2]),
        (np.float32([1, -999.9, 2]), {}, [1, NAN, 2]),
        ([1.0, -3, 2, -3], {}, [1, NAN, 2, NAN]),
        ([1.0, -3, -2, -3], {}, [1, -3, -2, -3]),
    ],
)
def test_gaps(read, values, attrs, expected):
    record = read({"flow": (values, {"units": "m3 s-1", **attrs})})
    np.testing.assert_allclose(record[:, 0], expected, rtol=1e-12)


def test_failed_flags_are_gaps_and_no_site(read):
    flags = {"flag_values": [0, 4], "flag_meanings": "good bad"}
    variables = {
        "flow": ([1.0, 2, 3], {"ancillary_variables": "check"}),
        "check": ([0, 4, 0], flags),
    }
    with pytest.warns(jh.InputWarning, match="failed a quality check"):
        np.testing.assert_array_equal(read(variables), [[1], [NAN], [3]])


def test_stated_parts_override_the_file(read):
    options = {"missing": 7, "scale": 10, "units": "cfs", "site_name": "Weir"}
    record = read({"flow": ([-3.0, 7, -3], {"units": "m3/s"})}, options=options)
    np.testing.assert_array_equal(record[:, 0], [-30, NAN, -30])
    assert (record.units, record.site.item()) == ("cfs", "Weir")
    with pytest.raises(jh.InputError, match="--skip does not apply to a netCDF"):
        read({"flow": ([1, 2],)}, options={"skip": 2})


@pytest.mark.parametrize(
    ("units", "time"),
    [
        ("months since 1960-01-01", [10.5, 11.5, 12.5]),
        ("months since 1960-11-16 00:00:00", [0, 0.98, 2]),
        ("years since 1960", np.float32([10, 11, 12]) / np.float32(12)),
    ],
)
def test_months_since(read, units, time):
    record = read({"flow": ([1, 2, 3],)}, time, units=units, calendar="360")
    assert dates(record) == ["1960-11-01", "1960-12-01", "1961-01-01"]


def test_model_calendars(read):
    flows = {"flow": (np.arange(720.0),)}
    with pytest.warns(jh.InputWarning, match="360-day"):
        record = read(flows, units="days since 1995-01-01", calendar="360_day")
    assert (len(record), dates(record)[-1]) == (731, "1996-12-31")
    np.testing.assert_array_equal(record.dropna("time")[:, 0], flows["flow"][0])
    with pytest.warns(jh.InputWarning, match="no-leap"):
        record = read({"flow": ([1, 2, 3, 4],)}, calendar="noleap")
    np.testing.assert_array_equal(record[:, 0], [1, 2, 3, NAN, 4])
    with pytest.warns(jh.InputWarning, match="29 February"):
        record = read({"flow": ([1, 2, 3],)}, units="days since 1995-02-28", calendar="all_leap")
    np.testing.assert_array_equal(record[:, 0], [1, 3])
    assert len(read({"flow": ([1, 2, 3],)}, [0, 30, 60], calendar="360_day")) == 3


@pytest.mark.parametrize(
    ("name", "units", "factor", "known"),
    [
        ("pr", "kg m-2 s-1", 86_400, "mm/day"),
        ("pr", "kg m**-2 h**-1", 24, "mm/day"),
        ("tp", "m/h", 24_000, "mm/day"),
        ("tp", "m", 1000, "mm"),
        ("rr", "mm", 1, "mm"),
    ],
)
def test_precipitation(read, name, units, factor, known):
    record = read({name: (np.array([4, -1e-7, -1e-7, 2]) / factor, {"units": units})})
    assert (record.name, record.units) == ("precipitation", known)
    np.testing.assert_allclose(record[:, 0], [4, 0, 0, 2])


def test_caravan(read):
    variables = {"total_precipitation_sum": ([1, 2],), "streamflow": ([3, 4],)}
    attrs = {"Units": "streamflow: Flow [mm/d]\ntotal_precipitation: Total [mm]"}
    with pytest.raises(jh.InputError, match="--column"):
        read(variables, attrs=attrs)
    record = read(variables, attrs=attrs, options={"variable": "precipitation"})
    assert (record.units, record.sum()) == ("mm", 3)
    assert read(variables, attrs=attrs, options={"columns": "streamflow"}).units == "mm/day"


def test_only_sites_are_sites(read):
    others = {"tasmax": ([-1, -1], {"units": "degC"}), "flow_count": ([24, 23],), "lat": ([4, 5],)}
    record = read({"Avon": ([1, 2],), "Wye": ([3, 4],), **others})
    assert record.site.values.tolist() == ["Avon", "Wye"]
    for variables in (others, {"q_obs": ([1, 2],), "q_sim": ([1, 3],)}):
        with pytest.raises(jh.InputError, match="--column"):
            read(variables)
    assert read(others, options={"columns": "tasmax"}).values.tolist() == [[-1], [-1]]


MONTHS = {"time": [0, 31, 59], "units": "days since 2001-01-01"}
METRES = np.array([0.002, 0.003, 0.001])


@pytest.mark.parametrize(
    ("attrs", "units", "advice", "other"),
    [
        ({"GRIB_stepType": "avgad"}, "mm/day", "--units mm --scale 1000", "mm"),
        ({}, "mm", "--units mm/day --scale 1000", "mm/day"),
    ],
)
def test_a_mean_daily_depth_is_no_monthly_total(read, attrs, units, advice, other):
    variables = {"tp": (METRES, {"units": "m", **attrs})}
    with pytest.warns(jh.InputWarning, match=advice):
        record = read(variables, **MONTHS)
    advised = read(variables, **MONTHS, options={"units": other, "scale": 1000})
    assert (record.units, advised.units) == (units, other)
    np.testing.assert_allclose([record[:, 0], advised[:, 0]], [[2, 3, 1]] * 2)


def test_what_cell_methods_say_is_heeded(read):
    summed = {"units": "m", "GRIB_stepType": "avgad", "cell_methods": "time: sum"}
    assert read({"tp": (METRES, summed)}, **MONTHS).units == "mm"
    with pytest.warns(jh.InputWarning, match="extremes"):
        read({"flow": ([1, 2, 3], {"cell_methods": "time: maximum"})}, **MONTHS)


def test_local_midnights(read, tmp_path):
    flows, months = {"flow": ([1, 2, 3],)}, ["2001-01-01", "2001-02-01", "2001-03-01"]
    assert dates(read(flows, [0, 31, 59], units="days since 2001-01-01 00:00:00 +01:00")) == months
    in_utc = {"time": [0, 31, 59], "units": "days since 2000-12-31 23:00:00"}
    with pytest.warns(jh.InputWarning, match="--utc-offset 1"):
        assert dates(read(flows, **in_utc))[0] == "2000-12-01"
    assert dates(read(flows, **in_utc, options={"utc_offset": 1})) == months
    xr.Dataset(
        {"flow": ("time", [1, 2, 3]), "edges": (("time", "end"), [[0, 31], [31, 59], [59, 90]])},
        {"time": ("time", [15, 45, 74], {"units": in_utc["units"], "bounds": "edges"})},
    ).to_netcdf(tmp_path / "bounded.nc", engine="h5netcdf")
    assert dates(jh.read(tmp_path / "bounded.nc")) == months
