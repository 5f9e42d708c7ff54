"""Every file in the shared folders awkward/, agency/ and misread/ gives its stated result."""

import json
from importlib.util import find_spec

import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.errors import collecting_warnings

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")

FLOW = {"variable": "flow", "values": 6, "sums": [30]}
RAIN = {"variable": "precipitation", "values": 6, "sums": [15]}
MARCH = {"first": "2001-03-10", "last": "2001-03-15"}
F, P = FLOW | MARCH, RAIN | MARCH
HALF_YEAR = {"first": "2001-01-01", "last": "2001-06-01"}
PALEO = FLOW | {"first": "1701-01-01", "last": "1706-01-01", "units": "m3/s"}
WATER_YEARS = {"first": "1990-10-01", "last": "1992-09-01", "units": "acre-ft"}
CODED = F | {"gaps": 3, "warning": "missing"}

AWKWARD = {
    "360_day.nc": {"values": 6, "sums": [30], "or_refusal": "360"},
    "agno_mes_dia.csv": F,
    "annual_rate_by_month.csv": {"units": "acre-ft/year", "values": 12, "sums": [14_400]},
    "blank_repeat.csv": F,
    "cdec.csv": F | {"sites": ["TNK"], "units": "cfs", "gaps": 1},
    "code_column_as_site.csv": F | {"units": "m3/s"},
    "counts_as_site.txt": PALEO,
    "day_columns_with_prefix.csv": {
        "sites": ["11110000"],
        "values": 365,
        "sums": [912.5],
        "first": "2001-01-01",
    },
    "dwd_short_id.txt": P | {"units": "mm"},
    "dwd_station_as_year.txt": P | {"units": "mm", "sites": ["1876"]},
    "empty_second_site.txt": {"sums": [30]},
    "fill_1e20.nc": FLOW | {"gaps": 2},
    "fixed_width_dates.dly": FLOW | {"first": "2001-03-07", "last": "2001-03-12"},
    "gap_code_converted_999999.csv": CODED,
    "gap_code_minus_1.csv": CODED,
    "gap_code_raven.nc": CODED,
    "gap_code_stated_in_header.csv": F | {"units": "m3/s", "gaps": 2},
    "months_since.nc": FLOW | HALF_YEAR,
    "no_break_space.csv": F,
    "noaa_monthly_flags.csv": RAIN | {"values": 5, "units": "mm"},
    "noaa_summary_of_day.csv": RAIN | {"values": 5, "sums": [1.5], "units": "in", "gaps": 1},
    "old_rdb.txt": F | {"units": "cfs"},
    "preamble_code_table.txt": RAIN
    | {"values": 60, "sums": [150], "units": "mm", "first": "2001-03-10"},
    "preamble_dated_lines.csv": F | {"units": "m3/s", "gaps": 1},
    "preamble_legend.txt": P | {"units": "mm"},
    "rain_caravan.nc": {"variable": "precipitation", "sums": [15, 15], "units": "mm"},
    "rain_chuva.csv": P,
    "rain_named_pr.nc": P | {"units": "mm/day"},
    "rain_usgs_00045.csv": P | {"units": "in"},
    "remarks_after_values.txt": RAIN | HALF_YEAR | {"units": "mm"},
    "stage_takes_flow_units.csv": F | {"units": "m3/s"},
    "stamp_yyyymmddhh.txt": P,
    "stamp_yyyymmddhhmm.dat": F,
    "statemod.stm": WATER_YEARS | {"sums": [372, 612]},
    "station_named_last.csv": F | {"units": "m3/s", "sites": ["99001"], "gaps": 0},
    "station_number_as_site.csv": P | {"units": "mm"},
    "station_year_months.txt": {
        "sites": ["101", "102"],
        "sums": [2556, 2580],
        "first": "1991-01-01",
        "last": "1992-12-01",
    },
    "swat.pcp": {"values": 180, "sums": [150, 300, 150], "units": "mm", "first": "2001-01-01"},
    "three_decimals.txt": F | {"units": "m3/s"},
    "tiny_negative_rain.csv": {"variable": "precipitation", "gaps": 0, "mean": 1.945, "least": 0},
    "undated_row_below.xlsx": FLOW
    | {"first": "1991-01-01", "last": "1996-01-01", "warning": "2 rows"},
    "units_from_abbreviation.txt": PALEO,
    "usgs.json": F,
    "usgs_codes_as_sites.csv": F | {"units": "cfs"},
    "usgs_water_data_api.csv": {
        "sites": ["USGS-09999991", "USGS-09999992"],
        "sums": [30, 60],
        "units": "cfs",
    },
    "usgs_water_data_flow_and_stage.csv": F | {"units": "cfs", "sites": ["USGS-09999991"]},
    "utah_touching_fields.mon": WATER_YEARS | {"values": 24, "sums": [1_250_000]},
    "utc_month_starts.csv": FLOW | HALF_YEAR,
    "values_without_dates.csv": F,
    "year_and_day_of_year.csv": RAIN
    | {"first": "2001-12-29", "last": "2002-01-03", "units": "mm/day"},
}
AGENCY = {
    "alta_noaa.csv": {"values": 13_830, "sums": [2012.23], "units": "in"},
    "beaver_camels.txt": {"values": 7308, "sums": [353_073]},
    # test_read_real_records.py compares this and the GHCN file value by value.
    "colorado_natural_flow.xlsx": {"units": "acre-ft", "first": "1905-10-01", "last": "2020-12-01"},
    "deckers_gaps_nwis.rdb": {"values": 14_510, "sums": [1_563_821.15]},
    "hec_sample7.dss": {"values": 54_152, "first": "1861-01-01"},
    "logan_nwis.rdb": {"values": 34_699, "sums": [8_444_201], "units": "cfs"},
    "los_angeles_ghcn.dly": {"variable": "precipitation", "units": "mm"},
    "two_gauges_nwis.rdb": {"values": 4018, "sites": ["09070500"], "warning": "Left out"},
}
OPTIONS = {
    "colorado_natural_flow.xlsx": {"sheet": "TotalNaturalFlow"},
    "hec_sample7.dss": {"columns": "/MISSISSIPPI/ST. LOUIS/FLOW//1Day/OBS/"},
    "rain_caravan.nc": {"columns": "total_precipitation_sum"},
    "utah_touching_fields.mon": {
        "skip": 1,
        "widths": "12,2,12x5",
        "across": "3:14",
        "first_month": 10,
        "scale": 10,
        "units": "acre-ft",
    },
    "values_without_dates.csv": {"first_date": "2001-03-10", "time_step": "daily"},
}
FILES = {
    **{f"awkward/{x}": y for x, y in AWKWARD.items()},
    **{f"agency/{x}": y for x, y in AGENCY.items()},
}


def facts(record):
    dates = [str(time)[:10] for time in record.dropna("time", how="all")["time"].values]
    return {
        "variable": record.name,
        "units": record.attrs.get("units"),
        "sites": record["site"].values.tolist(),
        "values": int(record.count()),
        "gaps": int(np.isnan(record).sum()),
        "sums": record.sum("time").values.round(3).tolist(),
        "mean": round(float(record.mean()), 3),
        "least": float(record.min()),
        "first": dates[0],
        "last": dates[-1],
    }


@pytest.mark.parametrize("name", FILES)
def test_each_file_gives_its_result(shared_data, name):
    path, expected = shared_data / name, dict(FILES[name])
    if path.suffix == ".dss" and not find_spec("hecdss"):
        pytest.skip("needs the hecdss extra")
    warning, refusal = expected.pop("warning", ""), expected.pop("or_refusal", None)
    try:
        with collecting_warnings() as said:
            found = facts(jh.read(path, **OPTIONS.get(path.name, {})))
    except jh.InputError as error:
        if refusal is None or refusal not in str(error).removeprefix(str(path)):
            raise
        return
    assert {key: found[key] for key in expected} == expected
    assert warning in " ".join(said)


@pytest.mark.parametrize("name", ["utah_touching_fields.mon", "values_without_dates.csv"])
def test_files_that_need_a_layout_are_refused_without_it(shared_data, name):
    with pytest.raises(jh.InputError, match="--widths"):
        jh.read(shared_data / "awkward" / name)


def test_most_files_need_only_a_name(shared_data):
    paths = [path for x in ("awkward", "agency") for path in (shared_data / x).iterdir()]
    assert {f"{x.parent.name}/{x.name}" for x in paths if x.suffix != ".md"} == set(FILES)
    stated = [name for name, options in OPTIONS.items() if set(options) - {"columns", "sheet"}]
    assert 1 - len(stated) / len(FILES) >= 0.85


# Those that are refused, with the cause, and the options that the refusal leads to.
ASKED = {
    "rain_and_evaporation_symbols.csv": ("--variable precipitation", {"variable": "precipitation"}),
    "usgs_peaks.json": ("peaks", None),
    "values_before_date.csv": ("in front of the date", {"columns": "column 3"}),
}


def test_files_that_were_once_misread(shared_data):
    folder = shared_data / "misread"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        options = expected["options"]
        if name in ASKED:
            assert expected["may_ask"]
            with pytest.raises(jh.InputError, match=ASKED[name][0]):
                jh.read(folder / name, **options)
            if (options := ASKED[name][1]) is None:
                continue
        found = facts(jh.read(folder / name, **options))
        if found["units"] == expected.get("also_right", {}).get("units", ""):
            expected |= expected["also_right"]
        labels = [expected[key] for key in ("sites", "count", "first", "variable")]
        assert [len(found["sites"]), found["values"], found["first"], found["variable"]] == labels
        assert sum(found["sums"]) == pytest.approx(expected["sum"], abs=0.002), name
