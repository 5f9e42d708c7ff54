"""Agencies' formats, with made-up stations and values."""

import json
import random

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
NAN = np.nan

ECAD = """Daily data, made on 01-02-2020
This is the blended series of station UPTON (STAID: 42).

 SOUID,    DATE,   RR, Q_RR
   101,19840228,    3,    0
   101,19840229,  900,    1
   102,19840301,-9999,    9
   102,19840302,   41,    0
"""
KNMI = """# FG : mean wind (in 0.1 m/s)
# STN,YYYYMMDD,   FG,   TN,   RH, EV24
#
  901,19840228,   31,   -1,   -1,    4
  901,19840229,   32,   -1,     ,    5
  901,19840301,   33,   12,  123,    6
"""
DWD = """STATIONS_ID;MESS_DATUM_BEGINN;MESS_DATUM_ENDE;QN_4;MO_TX;QN_6;MO_RR;MX_RS;eor
  1950;19840101;19840131;  5; -2.5;  5; 40.5; 9.0;eor
  1950;19840201;19840229;  5; -999;  5; -999;-999;eor
  1950;19840301;19840331;  5;  6.0;  5; 12.0; 3.0;eor
\x1a"""
BOM = """Product code,Bureau of Meteorology station number,Year,Month,Day,\
Rainfall amount (millimetres),Period over which rainfall was measured (days),Quality
IDCJAC0009,012000,1984,02,28,0,,Y
IDCJAC0009,012000,1984,02,29,,,
IDCJAC0009,012000,1984,03,01,44.0,2,Y
IDCJAC0009,012000,1984,03,02,1.2,1,N
"""
BOM_MONTHS = """Product code,Station Number,Year,\
Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual
IDCJAC0001,012000,1984,null,2,3,4,5,6,7,8,9,10,11,12,null
"""
REFERENCE = """#,"Upton Creek at the weir (400001A)"
Date,Flow (ML),Bureau QCode
1984-02-28,5.5,A
1984-02-29,6,G
"""
WISKI = """#Station Number,400002
#Parameter Type Name,Water Course Discharge
#Unit Symbol,cumec
#Timestamp,Value,Quality Code,Interpolation Type
1984-02-28T00:00:00.000+10:00,1.250,10,603
1984-02-29T00:00:00.000+10:00,90.000,210,603
1984-03-01T00:00:00.000+10:00,1.500,140,603
"""
GRDC = """# GRDC-No.:   6000001
#     YYYY-MM-DD - Date
YYYY-MM-DD;hh:mm; Original; Calculated; Flag
1984-02-28;--:--;   1.250;   1.250; -999
1984-02-29;--:--;-999.000;   2.000;    1
1984-03-01;--:--;   7.000;   7.000;   99
"""
SUMMARY = """STATION,DATE,MAX,PRCP,PRCP_ATTRIBUTES,FRSHTT
01000099999,1984-02-28,9999.9, 0.30,G,010000
01000099999,1984-02-29,  40.1,99.99, ,000000
01000099999,1984-03-01,  41.0, 0.00,H,010000
"""
FIXED_SUMMARY = "STN--- WBAN   YEARMODA    TEMP\n" + "".join(
    f"010000 99999  1984022{day}".ljust(118) + f"{rain} 999.9  000000\n"
    for day, rain in ((8, " 0.30G"), (9, "99.99 "))
)
MONTHLY = """STATION,DATE,PRCP,PRCP_ATTRIBUTES,TMAX,TMAX_ATTRIBUTES
USC00000001,1984-01,0.0,",T,,0",3.25,"2,0"
USC00000001,1984-02,70.1,",,X,0",4.50,",0"
USC00000001,1984-03,9.5,"3,a,,0",8.00,",0"
"""
GHCN_MONTHLY = "".join(
    f"USC00000001,UPTON,  40.0000, -100.0000,   800.0,19840{month},{value:6}, ,{flag},D, 12345\n"
    for month, value, flag in ((1, -1, " "), (2, 701, "K"), (3, 95, " "))
)
PALEO = """# NOAA Paleoclimatology Program
## age_AD\tAge, , , AD, , , , ,N
## upton\tStreamflow, , , cubic feet per second, water year, , mean annual flow (MAF), ,N
## upton-err\tStreamflow, , one sigma, cubic feet per second, , , , ,N
## gauge\tStreamflow, , , cubic feet per second, , , , observed,N
# Missing Values: -88
age_AD\tupton\tupton-err\tgauge
801\t5.125\t1\t6
800\t-88\t1\t
799\t4.250\t1
"""
CDEC = """STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS
UPT,D,15,STORAGE,19840228 0000,19840228 0000,90000, ,AF
UPT,D,15,STORAGE,19840229 0000,19840229 0000,90001, ,AF
UPT,D,41,M FLOW,19840228 0000,19840229 0000,12,e,CFS
UPT,D,41,M FLOW,19840229 0000,19840301 0000,BRT, ,CFS
UPT,D,41,M FLOW,19840301 0000,19840302 0000,5000,N,CFS
"""
MOPEX = """1984 229    2.0000    0.8000  -99.0000    4.0000   -3.5000
1984 3 1    0.0000    0.9000    0.2500    5.0000  -99.0000
"""
STATEMOD = "# made up\n   11/1983  -     10/1984 ACFT  IYR\n1984 Upton weir  " + "".join(
    f"{value:8.1f}" for value in [-999, 123456.5, *range(10)]
)
STATEMOD_DAYS = "   10/1983  -      9/1984  CFS  WYR\n1984   2 Upton       " + "".join(
    f"{value:8.2f}" for value in [*range(29), 0, 0, 14]
)
SWAT = "Station  up,\nLati    40.0\nLong  -100.0\nElev     800\n1984 59112.5\n1984 60-99.0\n"
SWAT_PLUS = "up.pcp\nnbyr tstep lat lon elev\n1 0 40 -100 800\n1984 59 1.5\n1984 60 -99.0\n"
SWAT_TEMPERATURE = SWAT.replace("112.5", "012.5-02.0").replace("-99.0", "-99.0001.0")
WATER_DATA = """monitoring_location_id,parameter_code,statistic_id,\
time,value,unit_of_measure,qualifier
USGS-01,00060,00003,1984-03-01,,ft^3/s,"['DRY']"
USGS-01,00060,00001,1984-02-28,99,ft^3/s,
USGS-01,00060,00001,1984-02-29,98,ft^3/s,
USGS-01,00060,00003,1984-02-28,7,ft^3/s,
USGS-01,00060,00003,1984-02-29,,ft^3/s,ICE
"""
GEOJSON = json.dumps(
    {
        "features": [
            {"properties": dict(zip(WATER_DATA.split()[0].split(","), row.split(","), strict=True))}
            for row in WATER_DATA.split()[1:]
        ]
    }
)
POINTS = [
    {"value": x, "dateTime": f"1984-02-{y}T00:00:00.000"} for x, y in (("7", 28), ("-999999", 29))
]
WATERML = json.dumps(
    {
        "value": {
            "timeSeries": [
                {"name": f"USGS:01:{code}:00003", "values": [{"value": POINTS}]}
                for code in ("00010", "00060")
            ]
        }
    }
)
R_FRAME = """"","agency_cd","site_no","Date","Flow","Flow_cd"
"1","USGS","01",1984-02-28,7,"A"
"2","USGS","01",1984-02-29,NA,"A"
"""
ALIGNED = """STATION           DATE     PRCP     TMAX
GHCND:USC00000001 19840228 25       100
GHCND:USC00000001 19840229 -9999    110
"""
NRFA = """file,timestamp,2021-05-05T10:00:00
station,id,12345
station,name,Upton Brook at the weir
dataType,id,gdf
dataType,parameter,Flow
dataType,units,m3/s
data,first,1984-02-28
data,last,1984-03-02
1984-02-28,1.250
1984-02-29,,M
1984-03-01,1.500
1984-03-02,2.000
"""
CASES = {
    "NRFA": (NRFA, "flow m3/s 12345 1984-02-28", [1.25, NAN, 1.5, 2]),
    "NOAA text": (ALIGNED, "precipitation mm GHCND:USC00000001 1984-02-28", [2.5, NAN]),
    "ECA&D": (ECAD, "precipitation mm 42 1984-02-28", [0.3, NAN, NAN, 4.1]),
    "KNMI": (KNMI, "precipitation mm 901 1984-02-28", [0, NAN, 12.3]),
    "DWD": (DWD, "precipitation mm 1950 1984-01-01", [40.5, NAN, 12]),
    "BoM": (BOM, "precipitation mm 012000 1984-02-28", [0, NAN, NAN, 1.2]),
    "BoM months": (BOM_MONTHS, "precipitation mm 012000 1984-01-01", [NAN, *range(2, 13)]),
    "BoM reference": (REFERENCE, "flow ML 400001A 1984-02-28", [5.5, 6]),
    "WISKI": (WISKI, "flow m3/s 400002 1984-02-28", [1.25, NAN, 1.5]),
    "GRDC": (GRDC, "flow m3/s 6000001 1984-02-28", [1.25, 2, NAN]),
    "GSOD": (SUMMARY, "precipitation in 01000099999 1984-02-28", [0.3, NAN, NAN]),
    "GSOD .op": (FIXED_SUMMARY, "precipitation in 01000099999 1984-02-28", [0.3, NAN]),
    "GSOM": (MONTHLY, "precipitation mm USC00000001 1984-01-01", [0, NAN, 9.5]),
    "GHCN-M": (GHCN_MONTHLY, "precipitation mm USC00000001 1984-01-01", [0, NAN, 9.5]),
    "paleo": (PALEO, "flow cfs upton 0799-01-01", [4.25, NAN, 5.125]),
    "CDEC": (CDEC, "flow cfs UPT 1984-02-28", [12, NAN, NAN]),
    "MOPEX": (MOPEX, "flow mm/day flow 1984-02-29", [NAN, 0.25]),
    "StateMod": (STATEMOD, "flow acre-ft Upton weir 1983-11-01", [NAN, 123456.5, *range(10)]),
    "StateMod days": (STATEMOD_DAYS, "flow cfs Upton 1984-02-01", range(29)),
    "SWAT": (SWAT, "precipitation mm up 1984-02-28", [112.5, NAN]),
    "SWAT+": (SWAT_PLUS, "precipitation mm gauge 1 1984-02-28", [1.5, NAN]),
    "Water Data": (WATER_DATA, "flow cfs USGS-01 1984-02-28", [7, NAN, 0]),
    "GeoJSON": (GEOJSON, "flow cfs USGS-01 1984-02-28", [7, NAN, 0]),
    "WaterML": (WATERML, "flow cfs 01 1984-02-28", [7, NAN]),
    "dataRetrieval": (R_FRAME, "flow cfs 01 1984-02-28", [7, NAN]),
}


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, **options):
        (tmp_path / "record").write_bytes(text.encode())
        return jh.read(tmp_path / "record", columns or None, **options)

    return read


def check(record, labels, values):
    start = str(record.time.values[0])[:10]
    assert f"{record.name} {record.units} {record.site.item()} {start}" == labels
    np.testing.assert_array_equal(record[:, 0], values)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("name", CASES)
def test_formats_need_no_options(read, name, newline):
    text, labels, values = CASES[name]
    check(read(text.replace("\n", newline)), labels, values)


@pytest.mark.parametrize("name", CASES)
def test_damaged_files_are_read_or_refused(read, name):
    rng, text = random.Random(0), CASES[name][0]
    for _ in range(40):
        at = rng.randrange(len(text))
        rest = rng.choice('09,;"\n -x') + text[at + 1 :]
        try:
            assert read(text[:at] + rng.choice(["", rest, rest])).size
        except jh.InputError:
            continue


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        (KNMI, "TN", [-0.1, -0.1, 1.2]),
        (KNMI, "pet", [0.4, 0.5, 0.6]),
        (KNMI, "FG", [3.1, 3.2, 3.3]),
        (DWD, "tmax", [-2.5, NAN, 6]),
        (SUMMARY, "MAX", [NAN, 40.1, 41]),
        (MONTHLY, "tmax", [3.25, 4.5, 8]),
        (GRDC, "Original", [1.25, NAN, NAN]),
        (PALEO, "gauge", [NAN, NAN, 6]),
        (CDEC, "15", [90000, 90001]),
        (MOPEX, "TMIN", [-3.5, NAN]),
        (MOPEX, "precipitation", [2, 0]),
        (SWAT_TEMPERATURE, "tmin", [-2, 1]),
        (WATER_DATA, "00060_00001", [99, 98]),
        (WATER_DATA, "00060", [7, NAN, 0]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 15 else "",
)
def test_other_series_by_name(read, text, name, values):
    np.testing.assert_array_equal(read(text, name)[:, 0], values)


def test_what_is_stated_overrides_the_format(read):
    check(
        read(KNMI, scale=2, units="in", site_name="a"),
        "precipitation in a 1984-02-28",
        [0, NAN, 246],
    )
    assert read(KNMI, missing=123).count() == 1
    assert read(MOPEX, variable="precipitation").sum() == 2
    with pytest.warns(jh.InputWarning, match="plain table"):
        assert read(ECAD, "RR", date_columns="DATE", site_column="none").max() == 900


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ECAD.replace("   41", "  4.1"), "--scale 1"),
        (SWAT_TEMPERATURE, "--column from tmax, tmin"),
        (STATEMOD.replace("11/1983", "11/   0"), "average months"),
        (STATEMOD[:-3], "fields of 8"),
        (PALEO.replace("observed", "reconstructed").replace("gauge", "other"), "upton, other"),
        (PALEO.replace("age_AD", "age_calBP"), "before the present"),
        (WISKI.replace("Discharge", "Level").replace("cumec", "m"), "no values of mean discharge"),
        (GRDC + GRDC, "several GRDC stations"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_refusals(read, text, message):
    with pytest.raises(jh.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ECAD, "suspect"),
        (BOM, "several days"),
        (KNMI, "trace as dry"),
        (GEOJSON[:-1] + ', "links": [{"rel": "next"}]}', "one page"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_adjustments_are_reported(read, text, message):
    with pytest.warns(jh.InputWarning, match=message):
        read(text)


def test_dataretrieval_frames(read):
    days = pd.date_range("1984-02-28", periods=2, tz="UTC")
    index = pd.MultiIndex.from_product([["01", "02"], days], names=["site_no", "datetime"])
    columns = {"00060_Mean": [1, -999999, 3, 4], "00060_Mean_cd": "A", "00065_Mean": 9.5}
    frame = pd.DataFrame(columns, index)
    for record in (jh.read(frame), read(frame.to_csv())):
        assert (record.site.values.tolist(), record.units) == (["01", "02"], "cfs")
        np.testing.assert_array_equal(record, [[1, 3], [NAN, 4]])
    long = {
        "monitoring_location_id": "USGS-01",
        "parameter_code": 60,
        "time": days,
        "value": [1, 2],
    }
    check(jh.read(pd.DataFrame(long)), "flow cfs USGS-01 1984-02-28", [1, 2])


def test_gauge_numbers_are_no_parameter_codes(read):
    record = read("date,00060,27009\n1984-02-28,1.5,2\n1984-02-29,3,4.5\n")
    assert record.site.values.tolist() == ["00060", "27009"]


@pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")
def test_a_spreadsheets_error_in_a_first_cell_is_no_comment(tmp_path):
    header = "x,monitoring_location_id,parameter_code,statistic_id,time,value,unit_of_measure"
    rows = [
        f"{x},USGS-01,00060,00003,2001-03-{day},{day},ft^3/s"
        for x, day in (("#DIV/0!", 10), (-77, 11), (-77, 12))
    ]
    (tmp_path / "daily.csv").write_text("\n".join([header, *rows]))
    assert jh.read(tmp_path / "daily.csv").values.ravel().tolist() == [10, 11, 12]
