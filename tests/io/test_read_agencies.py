"""Agencies' formats, with made-up stations and values."""

import csv
import io
import json
import random
import re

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
OLD_CDEC = """Title: "UPT.csv"
7,PST,'FLOW, RIVER DISCHARGE (cfs)'
19840228,0000,110
19840229,0000,m
19840301,0000,95
"""
# Months 2 and 3 of the water year 1985 are December 1984 and January 1985.
IMGW = """" 100000010","UPTON","Brook (1)","1985","02","30",80,1.250,99.9,"12"
" 100000010","UPTON","Brook (1)","1985","02","31",9999,99999.999,99.9,"12"
" 100000010","UPTON","Brook (1)","1985","03","01",84,2.500,0.5,"01"
"""
IMGW_MONTHS = "".join(
    f'"100000010","UPTON","Brook (1)","1985","{index:02}","{k}",80,{k * index}.5,99.9,"{month}"\n'
    for index, month in ((1, "11"), (2, "12"), (3, "01"))
    for k in (1, 2, 3)
)
IMGW_RAIN = "".join(
    f'"200000020","UPTON","1984","{month}","{day}",{rain},"{status}","",0,"8",0,"8","","8","",""\n'
    for month, day, rain, status in [
        ("02", "02", 1.5, ""),
        ("02", "03", 0, 8),
        ("02", "04", "", 9),
        ("04", "30", 2.5, ""),
    ]
)
IMGW_CLIMATE = """"200000020","UPTON","1984","02","28",3.5,"",-1.5,"",1.1,"",0,"8",1.5,"","W",0,"9"
"200000020","UPTON","1984","02","29",0,"8",-2.5,"",0.2,"",0,"8",0,"8","",0,"9"
"200000020","UPTON","1984","03","01",4.5,"",-0.5,"",2.3,"",0,"8",0,"9","",0,"9"
"""
SILO = """"199705" -9.9 -9.9 9999.9 999.9 99.9 99.9
" * Upton"
Yr.Mth Avg Avg Tot Tot Avg Avg
YYYYMM TMax TMin Rain Evap Rad VP
() (oC) (oC) (mm) (mm) (MJ/m2) (hPa)
19840100 30.5 15.5 12.5 200.5 25.5 15.5
19840200 29.5 14.5 0.0 180.5 24.5 14.5
"""
CAMELS = "01000001 1984 02 28    12.00 A\n01000001 1984 02 29  -999.00 M\n"
SWAT_PLUS_UNTITLED = SWAT_PLUS.replace("up.pcp", "Upton") + "1984 61 0\n"
CASES = {
    "old CDEC": (OLD_CDEC, "flow cfs UPT 1984-02-28", [110, NAN, 95]),
    "IMGW": (IMGW, "flow m3/s 100000010 1984-12-30", [1.25, NAN, 2.5]),
    "IMGW months": (IMGW_MONTHS, "flow m3/s 100000010 1984-11-01", [2.5, 4.5, 6.5]),
    "IMGW rain": (
        IMGW_RAIN,
        "precipitation mm 200000020 1984-02-01",
        [0, 1.5, NAN, *[0] * 26, *[NAN] * 31, *[0] * 29, 2.5],
    ),
    "IMGW climate": (IMGW_CLIMATE, "precipitation mm 200000020 1984-02-28", [1.5, NAN, 0]),
    "ECA&D reordered": (
        "Q_RR,RR,DATE,STAID\n0,3,19840228,42\n0,41,19840229,42\n",
        "precipitation mm 42 1984-02-28",
        [0.3, 4.1],
    ),
    "SILO": (SILO, "precipitation mm Rain 1984-01-01", [12.5, 0]),
    "CAMELS": (CAMELS, "flow cfs 01000001 1984-02-28", [12, NAN]),
    "SWAT+ untitled": (SWAT_PLUS_UNTITLED, "precipitation mm gauge 1 1984-02-28", [1.5, NAN, 0]),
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
        return jh.read(tmp_path / "record", **{"columns": columns or None, **options})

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
        (IMGW, "column 8", [1.25, NAN, 2.5]),
        (IMGW, "7", [80, NAN, 84]),
        (IMGW_CLIMATE, "tmax", [3.5, NAN, 4.5]),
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
        (STATEMOD.replace("11/1983", "11/   0"), "average months"),
        (STATEMOD[:-3], "fields of 8"),
        (PALEO.replace("observed", "reconstructed").replace("gauge", "other"), "upton, other"),
        (PALEO.replace("age_AD", "age_calBP"), "before the present"),
        (WISKI.replace("Discharge", "Level").replace("cumec", "m"), "no values of mean discharge"),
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


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("name", ["NRFA", "IMGW", "IMGW rain", "BoM", "WISKI", "CDEC", "GSOM"])
def test_layouts_as_a_spreadsheet_saves_them(read, name, delimiter):
    text, labels, values = CASES[name]
    rows, saved = [*csv.reader(io.StringIO(text))], io.StringIO()
    width = max(map(len, rows))
    rows = [["Our gauge"], [], *rows, [], []]
    csv.writer(saved, delimiter=delimiter).writerows(x + [""] * (width - len(x)) for x in rows)
    check(read(saved.getvalue()), labels, values)


@pytest.mark.parametrize("name", ["NRFA", "IMGW", "CAMELS", "GRDC"])
def test_a_note_below_the_rows_is_reported(read, name):
    text, labels, values = CASES[name]
    with pytest.warns(jh.InputWarning, match="Ignored the notes on line"):
        check(read(text + "Checked in 2001\n"), labels, values)


@pytest.mark.parametrize("name", ["WISKI", "GRDC", "NRFA", "old CDEC", "BoM reference"])
def test_a_second_stations_block_is_a_second_site(read, name):
    text, labels, values = CASES[name]
    site = labels.split()[2]
    other = site[:2] + "9" + site[3:]
    record = read(text + text.replace(site, other))
    assert record.site.values.tolist() == [site, other]
    np.testing.assert_array_equal(record.T, [values, values])


def test_station_numbers_are_never_taken_for_values(read):
    record = read(WISKI + WISKI.replace("400002", "400003").replace("1984", "1988"))
    assert record.site.values.tolist() == ["400002", "400003"]
    with pytest.raises(jh.InputError, match="'0 mm' on line 2"):
        read(BOM.replace(",0,,", ",0 mm,,").replace("1.2", "1.2 mm"))


def test_blocks_of_one_station_are_joined_only_if_they_are_one_series(read):
    later = WISKI.replace("1984", "1988")
    assert read(WISKI + later).sum("time").values.tolist() == [5.5]
    level = later.replace("Discharge", "Level").replace("cumec", "m")
    check(read(WISKI + level), *CASES["WISKI"][1:])
    versions = f"#ts_name,Day.Mean\n{WISKI}#ts_name,Day.Max\n{WISKI.replace('1.250', '7')}"
    with pytest.raises(jh.InputError, match="Choose with --column") as refusal:
        read(versions)
    advised = re.search("from (.*?), ", str(refusal.value))[1]
    check(read(versions, advised), *CASES["WISKI"][1:])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Etc/GMT-10", "Etc/GMT+7"])
@pytest.mark.parametrize("step", ["D", "MS"])
def test_local_midnights_in_utc_keep_their_local_dates(read, zone, step):
    local = pd.date_range("1990-03-01", periods=40, freq=step)
    stamps = local.tz_localize(zone).tz_convert("UTC")
    rows = "".join(f"{x:%Y-%m-%dT%H:%M}:00.000Z,{k},10,603\n" for k, x in enumerate(stamps))
    head = WISKI[: WISKI.index("1984")]
    record = read(head + rows + head.replace("400002", "400003") + rows)
    np.testing.assert_array_equal(record.time, local)
    np.testing.assert_array_equal(record.T, [range(40)] * 2)
    if zone == "Etc/GMT-10" and step == "D":
        np.testing.assert_array_equal(read(head + rows, utc_offset=10).time, local)
        assert str(read(head + rows, utc_offset=0).time.values[0])[:10] == "1990-02-28"


@pytest.mark.parametrize("form", ["dly", "long", "wide"])
@pytest.mark.parametrize("dry_days", [0, 3, 31])
def test_presumed_zeros_are_dry_days_unless_they_outlast_every_dry_spell(read, form, dry_days):
    days = pd.date_range("1984-03-01", "1984-05-31")
    presumed = (days.month == 4) | (days == "1984-05-10")
    tenths = np.where(presumed | (np.arange(len(days)) < dry_days), 0, 15)
    cells = [(x, "P" if flagged else " ") for x, flagged in zip(tenths, presumed, strict=True)]
    rows = [*zip(days, cells, strict=True)]
    lines = {
        "dly": [
            f"USC000000011984{month:02}PRCP"
            + "".join(f"{x:5}{flag} 6" for day, (x, flag) in rows if day.month == month)
            + "-9999   " * (month == 4)
            for month in (3, 4, 5)
        ],
        "long": [f"USC00000001,{day:%Y%m%d},PRCP,{x},{flag},,6," for day, (x, flag) in rows],
        "wide": ["STATION,DATE,PRCP,PRCP_ATTRIBUTES"]
        + [f'USC00000001,{day:%F},{x},"{flag},,6"' for day, (x, flag) in rows],
    }[form]
    with pytest.warns(jh.InputWarning) as said:
        record = read("\n".join(lines))
    unobserved = (days.month == 4) & (dry_days == 3)
    np.testing.assert_array_equal(record[:, 0], np.where(unobserved, NAN, tenths / 10))
    counts = "Took 30 values.*Kept 1 value" if unobserved.any() else "Kept 31 values"
    assert re.search(counts, str([x.message for x in said]))


PEAK = {"parameter_code": "00060", "time": "1984-04-06", "value": "9", "peak_since": None}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"features": [{"properties": PEAK}]}),
        pd.DataFrame([PEAK]).to_csv(),
        "agency_cd\tsite_no\tpeak_dt\tpeak_va\n5s\t15s\t10d\t8s\nUSGS\t01\t1984-04-06\t9\n",
        NRFA.replace("gdf", "amax-flow"),
        "#ts_name,Year.Max\n" + WISKI,
    ],
    ids=["JSON", "CSV", "RDB", "NRFA", "WISKI"],
)
def test_flood_peaks_are_refused_by_name(read, text):
    with pytest.raises(jh.InputError, match="flood peaks"):
        read(text)


@pytest.mark.parametrize("orient", ["records", "columns", "values", "split"])
@pytest.mark.parametrize("indent", [0, 2])
def test_other_json_gets_advice_that_works(read, tmp_path, orient, indent):
    frame = pd.DataFrame({"date": ["1984-02-28", "1984-02-29"], "flow": [1.5, 2.5]})
    with pytest.raises(jh.InputError, match=r"This is JSON.*pandas\.read_json"):
        read(frame.to_json(orient=orient, indent=indent))
    loaded = pd.read_json(tmp_path / "record", orient=orient)
    assert jh.read(loaded).values.ravel().tolist() == [1.5, 2.5]


@pytest.mark.parametrize("header", ["STATIONS_ID,MESS_DATUM,rain,QN", "STAID,DATE,rain,flag"])
def test_someones_own_table_with_an_agencys_names_is_plain(read, header):
    record = read(f"{header}\n42,1984-02-28,1.5,A\n42,1984-02-29,2.5,A\n")
    assert record.values.ravel().tolist() == [1.5, 2.5]


def test_a_title_in_brackets_is_no_json(read):
    assert read("[Upton]\ndate,flow\n1984-02-28,1.5\n1984-02-29,2.5\n").sum() == 4


@pytest.mark.parametrize(
    ("text", "advice", "followed", "options", "values"),
    [
        (ECAD.replace("   41", "  4.1"), "--scale 1", None, {"scale": 1}, [3, NAN, NAN, 4.1]),
        (SWAT_TEMPERATURE, "--column from tmax", None, {"columns": "tmax"}, [12.5, NAN]),
        (SWAT_PLUS.replace(".pcp", ".slr"), "pcp in its title", SWAT_PLUS, {}, [1.5, NAN]),
        (SWAT_PLUS.replace(".pcp", ""), "no day is dry", SWAT_PLUS, {}, [1.5, NAN]),
        (BOM + "IDCJAC0009,012000", "Line 6.*remove it", BOM, {}, [0, NAN, NAN, 1.2]),
        (OLD_CDEC + "19840301,1200,5", "--repeats", None, {"repeats": "mean"}, [110, NAN, 50]),
    ],
    ids=["scale", "column", "radiation", "never dry", "short row", "hours"],
)
def test_advice_leads_to_a_right_reading(read, text, advice, followed, options, values):
    with pytest.raises(jh.InputError, match=advice):
        read(text)
    np.testing.assert_array_equal(read(followed or text, **options)[:, 0], values)
