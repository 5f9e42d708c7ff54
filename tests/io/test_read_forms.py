"""One record in the layouts and formats of agencies and spreadsheets."""

import calendar
import gzip
import json
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.io.reading import decoding

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")

MONTHS, DAYS = (
    pd.date_range("1989-10", periods=36, freq="MS"),
    pd.date_range("1992-01", "1992-04-30"),
)
FLOWS = 100.5 + np.arange(121)
NAMES = list(calendar.month_abbr)[1:]


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "gauge.txt").write_text("\n".join(lines), encoding="utf-8")
        return jh.read(tmp_path / "gauge.txt", **options)

    return read


def assert_values(record, times, values=FLOWS):
    np.testing.assert_array_equal(record["time"], times)
    np.testing.assert_array_equal(record[:, 0], values[: len(times)])


def by_year(labels, total=True):
    rows = FLOWS[:36].reshape(3, 12)
    return [
        ",".join(map(str, [x, *row, *[row.sum()] * total]))
        for x, row in zip(labels, rows, strict=True)
    ]


def heads(first, names=NAMES):
    return ",".join(map(str, np.roll(names, 1 - first)))


@pytest.mark.parametrize(
    ("header", "labels", "options", "start"),
    [
        (f"Year,{heads(1)},Annual", [1990, 1991, 1992], {}, "1990-01"),
        (f"YEAR,{heads(1).upper()},TOTAL", [90, 91, 92], {}, "1990-01"),
        (f"Water Year,{heads(10)},Total", [1990, 1991, 1992], {}, "1989-10"),
        (
            f"WY,{heads(10, calendar.month_name[1:])},Oct-Sep",
            ["WY1990", "WY1991", "WY1992"],
            {},
            "1989-10",
        ),
        (f"year,{heads(10, range(1, 13))},sum", [1990, 1991, 1992], {}, "1989-10"),
        (
            f"year,{heads(10, list('JFMAMJJASOND'))},sum",
            [1990, 1991, 1992],
            {"water_year": "start"},
            "1990-10",
        ),
        (f",{heads(7)},Total", ["1989/90", "1990/91", "1991/92"], {}, "1989-07"),
        (f"Season,{heads(4)},Total", ["1989-1990", "1990-1991", "1991-1992"], {}, "1989-04"),
        (f"Year,{heads(7)},Total", [1990, 1991, 1992], {"water_year": "end"}, "1989-07"),
        ("", [1990, 1991, 1992], {}, "1990-01"),
    ],
)
def test_year_by_month_tables(read, header, labels, options, start):
    record = read(
        "Mill Creek", "Units: acre-feet", header, *by_year(labels), "Mean" + ",1" * 13, **options
    )
    assert_values(record, pd.date_range(start, periods=36, freq="MS"))
    assert (record.site.item(), record.units) == ("flow", "acre-ft")


def test_a_year_that_starts_in_july_is_ambiguous(read):
    with pytest.raises(
        jh.InputError, match=r"line 2 could begin in July 1990 or 1989.*--water-year"
    ):
        read(f"Year,{heads(7)}", *by_year([1990, 1991, 1992], total=False))


def test_months_in_alphabetical_order_are_of_calendar_years(read):
    frame = pd.DataFrame(FLOWS[:36].reshape(3, 12), [1990, 1991, 1992], NAMES).sort_index(axis=1)
    assert_values(read(frame.to_csv()), pd.date_range("1990", periods=36, freq="MS"))


def test_a_sparse_ghcn_file_is_daily(read):
    record = read("USW00000001199201PRCP" + ("   10  6" + "-9999   " * 4) * 6 + "    0  6")
    assert (len(record), record.count()) == (31, 7)


def test_water_year_and_month_columns(read):
    rows = [f"{t.year + (t.month > 9)},{t.month},{q}" for t, q in zip(MONTHS, FLOWS, strict=False)]
    assert_values(read("water_year,month,flow", *rows), MONTHS)
    assert_values(read("wy,month,flow", *rows[::-1]), MONTHS)
    with pytest.warns(jh.InputWarning, match="ends in September 1990"):
        assert_values(read("year,month,flow", *rows), MONTHS)


def test_month_by_day_tables(read):
    months = pd.Series(FLOWS, DAYS).groupby(DAYS.month)
    rows = [f"1992,{m}," + ",".join([*map(str, x), *["-9999"] * (31 - len(x))]) for m, x in months]
    assert_values(read("year,month," + ",".join(f"d{n}" for n in range(1, 32)), *rows), DAYS)


@pytest.mark.parametrize("form", ["%b-%y", "%d/%m/%y"])
def test_two_digit_years_run_on_across_a_century(read, form):
    months = pd.date_range("1912-01", "2019-12", freq="MS")
    with pytest.warns(jh.InputWarning, match="from 1912 to 2019"):
        record = read("date,flow", *(f"{t:{form}},1" for t in months))
    np.testing.assert_array_equal(record["time"], months)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("site_no,date,discharge,flag", "{site},{t:%Y-%m-%d},{q},A"),
        ("Date;Station;Temp;Value", "{t:%d.%m.%Y};{site};7;{q}"),
        ("gauge_id year month day Q", "{site} {t:%Y %m %d} {q}"),
        ("", "{site},{t:%Y-%m-%d},{q}"),
    ],
)
def test_long_tables_keep_leading_zeros(read, header, row):
    rows = [row.format(site="00123", t=t, q=q) for t, q in zip(DAYS, FLOWS, strict=True)]
    rows += [row.format(site="0456", t=t, q=7.5) for t in DAYS[20:]]
    record = read(header, *rows, *["Total,,12"] * header.startswith("site_no"))
    assert_values(record, DAYS)
    assert (record.site.values.tolist(), record[:, 1].count()) == (["00123", "0456"], 101)
    assert_values(read(header, *rows, columns="0456"), DAYS[20:], 0 * FLOWS + 7.5)


def test_several_header_rows_and_summaries(read):
    rows = [
        f"{t:%Y-%m-%d},{q},,1" for t, q in zip(MONTHS + pd.offsets.MonthEnd(), FLOWS, strict=False)
    ]
    lines = [
        "Subject to change,,,",
        "Gauge number,01,,02",
        "Name,Mill,,Bear",
        ",(cfs),,(cfs)",
        *rows,
    ]
    record = read(*lines, ",,,", "1990-1992,5,,1", "% Diff,0.1,,0.1")
    assert_values(record, MONTHS)
    assert (record.site.values.tolist(), record.units) == (["01", "02"], "cfs")
    assert read(*lines, columns="bear").site.item() == "02"


def test_what_the_lines_above_state(read):
    record = read(
        "# variable: rainfall",
        "# units: mm",
        "# missing_value: -1",
        "1990-01-01,T",
        "1990-01-02,-1",
        "1990-01-03,2",
    )
    assert (record.name, record.units) == ("precipitation", "mm")
    np.testing.assert_array_equal(record[:, 0], [0, np.nan, 2])


@pytest.mark.parametrize(("rule", "value"), [("first", 1), ("last", 4), ("mean", 2.5), ("sum", 5)])
def test_repeats(read, rule, value):
    lines = "time,q", "1990-01-01 06:00,1", "1990-01-02 06:00,3", "1990-01-01 18:00,4"
    assert read(*lines, repeats=rule).values[:, 0].tolist() == [value, 3]


def rdb(site, names, rows):
    formats = "\t".join(["5s", "15s", *["14n"] * len(names)])
    return [
        f"# Data for {site}",
        "\t".join(["agency_cd", "site_no", *names]),
        formats,
        *(f"USGS\t{site}\t{row}" for row in rows),
    ]


def test_rdb_daily_values_of_several_sites(read):
    names = ["datetime", "7_00010_00003", "8_00060_00001", "9_00060_00003", "9_00060_00003_cd"]
    first = rdb(
        "0123", names, [f"{t:%Y-%m-%d}\t4\t999\t{q}\tA" for t, q in zip(DAYS, FLOWS, strict=True)]
    )
    second = rdb(
        "0456",
        ["datetime", "02_00060_00003"],
        ["1992-01-02\tIce", "1992-01-03\tZFL", "1992-01-04\t2"],
    )
    record = read(*first, *second)
    assert_values(record, DAYS)
    assert (record.site.values.tolist(), record.units) == (["0123", "0456"], "cfs")
    np.testing.assert_array_equal(record[:4, 1], [np.nan, np.nan, 0, 2])
    twice = rdb(
        "0123",
        ["datetime", "1_00060_00003", "2_00060_00003"],
        ["1992-01-01\t1\t2", "1992-01-02\t1\t2"],
    )
    with pytest.raises(jh.InputError, match="--column from 1_00060_00003, 2_00060_00003"):
        read(*twice)
    assert read(*twice, columns="2_00060_00003").values.tolist() == [[2], [2]]


def test_rdb_monthly_statistics(read):
    rows = [
        f"{code}\t11\t{t.year}\t{t.month}\t{q}"
        for code in ("00010", "00060")
        for t, q in zip(MONTHS, FLOWS, strict=False)
    ]
    record = read(*rdb("0123", ["parameter_cd", "ts_id", "year_nu", "month_nu", "mean_va"], rows))
    assert_values(record, MONTHS)
    assert record.units == "cfs"


def test_ghcn_in_its_three_forms(read):
    cells = ["   25  6", "    0T 6", "  999 X6", "-9999   ", "    3  6", *["-9999   "] * 26]
    fixed = [
        "USW00000001199202TMAX" + "  100  6" * 31,
        ("USW00000001199202PRCP" + "".join(cells)).rstrip(),
    ]
    days = [("01", 25, ","), ("02", 0, "T,"), ("03", 999, ",X"), ("05", 3, ",")]
    long = [f"USW00000001,199202{day},PRCP,{tenths},{flags},6," for day, tenths, flags in days]
    wide = [f'USW00000001,1992-02-{day},{tenths},"{flags},6",7' for day, tenths, flags in days]
    for lines in (fixed, long, ["STATION,DATE,PRCP,PRCP_ATTRIBUTES,TMAX", *wide]):
        with pytest.warns(jh.InputWarning, match="failed NOAA's checks"):
            record = read(*lines)
        assert (record.name, record.units, record.site.item()) == (
            "precipitation",
            "mm",
            "USW00000001",
        )
        assert_values(record, DAYS[31:36], [2.5, 0, np.nan, np.nan, 0.3])


def clean():
    coords = {"time": DAYS.as_unit("ns").rename("time"), "site": ["0123", "0456"]}
    return xr.DataArray(np.c_[FLOWS, FLOWS / 4], coords, name="flow", attrs={"units": "m3/s"})


def save_workbook(path, sheets=("Flows",)):
    book = openpyxl.Workbook()
    book.active.append(["Read me", 2020])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in [["Daily flows"], [], ["Date", "0123", "0456"], [None, "m3/s", "m3/s"]]:
            sheet.append(row)
        for day, values in zip(DAYS, clean().values.tolist(), strict=True):
            sheet.append([day.to_pydatetime(), *values])
    book.save(path)
    return book


def save_netcdf(path, engine="h5netcdf"):
    flows = (
        ("station", "t"),
        clean().values.T,
        {"units": "m3 s-1", "long_name": "river discharge"},
    )
    names = ("station", np.array([b"0123", b"0456"]), {"cf_role": "timeseries_id"})
    xr.Dataset(
        {"dis": flows, "tas": (("station", "t"), flows[1] + 1), "code": names}, {"t": DAYS}
    ).to_netcdf(path, engine=engine)


SAVERS = {
    "xlsx": save_workbook,
    "netcdf": save_netcdf,
    "netcdf 3": lambda path: save_netcdf(path, "scipy"),
    "parquet": lambda path: (
        clean().to_pandas().pipe(lambda x: (x.attrs.update(units="m3/s"), x)[1]).to_parquet(path)
    ),
    "gzip": lambda path: path.write_bytes(
        gzip.compress(b"# units: cumecs\n" + clean().to_pandas().to_csv().encode())
    ),
}


@pytest.mark.parametrize("kind", SAVERS)
def test_binary_formats_whole_and_damaged(tmp_path, kind):
    SAVERS[kind](path := tmp_path / "record")
    xr.testing.assert_identical(jh.read(path), clean())
    assert jh.read(path, "0456").site.item() == "0456"
    rng, data, refused = random.Random(0), path.read_bytes(), 0
    for _ in range(25):
        at = rng.randrange(8, len(data))
        path.write_bytes(data[:at] + rng.choice([b"", rng.randbytes(4) + data[at + 4 :]]))
        try:
            assert jh.read(path).size
        except jh.InputError:
            refused += 1
    assert refused


def test_sheets_are_chosen_by_name(tmp_path):
    save_workbook(tmp_path / "book.xlsx", ["Gauged", "Natural"])
    for sheet, message in (
        (None, "--sheet from 'Gauged', 'Natural'"),
        ("Other", "no sheet 'Other'"),
    ):
        with pytest.raises(jh.InputError, match=message):
            jh.read(tmp_path / "book.xlsx", sheet=sheet)
    xr.testing.assert_identical(jh.read(tmp_path / "book.xlsx", sheet="natural"), clean())


def test_limits_are_refused_before_the_work(tmp_path, read, monkeypatch):
    book = save_workbook(path := tmp_path / "book.xlsx")
    book["Flows"]["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(jh.InputError, match="XFD1048576, past the limit"):
        jh.read(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.filelist[0].file_size = 600_000_000
    with pytest.raises(jh.InputError, match="limit of 500 MB"):
        jh.read(path)
    with pytest.raises(jh.InputError, match="limit is 20,000"):
        read(*(f"1990-0{month}" + ",1" * 21_000 for month in (1, 2)))
    with pytest.raises(jh.InputError, match="over 1,000 years"):
        read(
            "date,flow",
            "0990-01-01,1",
            "1990-01-01,1",
            "1990-01-02,1",
            "1990-01-03,1",
            "1999-01-03,1",
            "1999-01-04,1",
        )
    with path.open("wb") as file:
        file.truncate(decoding.MOST_BYTES + 1)
    with pytest.raises(jh.InputError, match="limit of 250 MB"):
        jh.read(path)


def test_inspect_shows_what_was_understood(tmp_path, capsys):
    values = pd.Series(FLOWS, DAYS, name="Mill (cfs)").drop(DAYS[40:43])
    values.iloc[[3, 4, 5]] = 0, 0, -2
    values.to_csv(tmp_path / "mill.csv")
    for more in (["--json"], ["--period", "1992-02:1992-03"]):
        with pytest.raises(SystemExit, match="0"):
            main(["inspect", str(tmp_path / "mill.csv"), *more])
    about, end = json.JSONDecoder().raw_decode(printed := capsys.readouterr().out)
    assert (about["period"], about["step"], about["units"]) == (
        ["1992-01-01", "1992-04-30"],
        "daily",
        "cfs",
    )
    assert [about["sites"][0][x] for x in ("gaps", "zeros", "negatives", "part_months")] == [
        3,
        2,
        1,
        1,
    ]
    assert "1992-02-01 to 1992-03-31: 60 daily steps" in printed[end:]
    assert "1992-02-10 to 1992-02-12" in printed[end:]
