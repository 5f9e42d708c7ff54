"""One record, saved in many ways, reads the same."""

import random
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.errors import InputError, InputWarning
from jaxhydro.io.reading import read

MONTHS = pd.date_range("1989-10-01", periods=15, freq="MS")
DAYS = pd.date_range("1999-12-25", periods=25)
FLOWS = [1234.5 + 100 * step for step in range(25)]


@pytest.fixture
def save(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "gauge.csv"
        path.unlink(missing_ok=True)
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


def table(header="month,flow", row="{t:%Y-%m},{q}", times=MONTHS):
    rows = [
        row.format(t=t, q=q, comma=str(q).replace(".", ","), n=n + 1)
        for n, (t, q) in enumerate(zip(times, FLOWS, strict=False))
    ]
    return "\n".join([header, *rows] if header else rows) + "\n"


def assert_record(record, times=MONTHS, site="flow"):
    assert record.dims == ("time", "site")
    assert record.site.values.tolist() == [site]
    np.testing.assert_array_equal(record.time.values, times.values)
    assert record.values[:, 0].tolist() == FLOWS[: len(times)]


def column(*cells, delimiter=","):
    rows = [f"{t:%Y-%m}{delimiter}{cell}\n" for t, cell in zip(MONTHS, cells, strict=False)]
    return f"month{delimiter}flow\n" + "".join(rows)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("month,flow", "{t:%Y-%m},{q}"),
        ("month;flow", "{t:%Y-%m};{comma}"),
        ("month\tflow", "{t:%Y-%m}\t{q:,}"),
        ("month|flow", "{t:%Y-%m}|{q}"),
        ("month   flow", "  {t:%Y-%m}   {comma}"),
        ('"month","flow"', '"{t:%Y-%m}","{comma}"'),
        (" month , flow ", ' {t:%Y-%m} , "{q:,}" '),
        (",month,,flow,", ",{t:%Y-%m},,{q},\n,,,,\n"),
        ("flow,month", "{q},{t:%Y-%m}"),
        ("sep=;\nmonth;flow", "{t:%Y-%m};{q}"),
        ("Mill Creek, Utah\nStation,0123\n\nmonth,flow", "{t:%Y-%m},{q}"),
        ("1989-1990 flows\n2020-05-06,exported\nmonth,flow", "{t:%Y-%m},{q}"),
        ('# a "quote\n# more, text\nmonth,flow', "{t:%Y-%m},{q}"),
        ("# year month flow", "{t:%Y %m} {q}"),
        ("month flow\n----- ----", "{t:%Y-%m} {q}"),
        ("", "{t:%Y-%m},{q}"),
        ("", "{t:%Y} {t.month} {q}"),
        ("", "{t:%Y} {t.month} 1 {q}"),
        ("", "{t:%Y%m},{q}"),
        ("Mill Creek", "{t:%Y-%m},{q}"),
        (",flow", "{t:%Y-%m-%d},{q}"),
        (",month,flow", "{n},{t:%Y-%m},{q}"),
        ('"","year","month","flow"', '"{n}",{t.year},{t.month},{q}'),
        ('"month" "flow"', '"{n}" "{t:%Y-%m}" {q}'),
        ("Month,Year,flow", "{t:%B},{t.year},{q}"),
        ("month year flow", "{t:%b} {t.year} {q}"),
        ("year month flow", "{t.year} {t:%b} {q}"),
        ("date flow", "{t:%b %Y} {q}"),
        ("date,flow", "{t:%b-%Y},{q}"),
        ("date,flow", "{t:%m/%Y},{q}"),
        ("date,flow", "{t:%Y.%m},{q}"),
        ("date,flow", "{t:%d/%m/%Y},{q}"),
        ("date,flow", "{t:%m/%d/%Y},{q}"),
        ("date,flow", "{t:%Y-%m}-{t.days_in_month},{q}"),
    ],
)
def test_monthly_layouts(save, header, row):
    assert_record(read(save(table(header, row))))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,flow", "{t:%Y-%m-%d},{q}"),
        ("date,flow", "{t:%Y-%m-%d}T23:00:00-07:00,{q}"),
        ("date flow", "{t:%Y-%m-%d} 00:00:00 {q}"),
        ("date,flow", "{t:%Y%m%d},{q}"),
        ("Datum;flow", "{t:%d.%m.%Y};{comma}"),
        ("date,flow", "{t.month}/{t.day}/{t.year} 12:00 AM,{q}"),
        ("date,flow", "{t:%d-%b-%Y},{q}"),
        ("date,flow", '"{t:%B} {t.day}, {t.year}",{q}'),
        ("date flow", "{t:%d %b %Y} {q}"),
        ("day,month,year,flow", "{t.day},{t.month},{t.year},{q}"),
        ("YYYY,MM,DD,flow", "{t:%Y,%m,%d},{q}"),
        ("", "{t:%Y %m %d} {q}"),
    ],
)
def test_daily_layouts(save, header, row):
    assert_record(read(save(table(header, row, DAYS))), DAYS)


@pytest.mark.parametrize("header", ["year,flow", ",flow", "Water Year,flow", ""])
@pytest.mark.parametrize("first", [762, 1670, 1990])
def test_annual_series(save, header, first):
    record = read(save(header + "".join(f"\n{first + n},{n + 1}" for n in range(12))))
    assert record.time.dt.year.values.tolist() == list(range(first, first + 12))
    assert record.values[:, 0].tolist() == list(range(1, 13))


def test_row_numbers_are_not_years(save):
    frame = pd.DataFrame({"year": range(800, 2000), "flow": np.arange(1200) / 2})
    record = read(save(frame.to_csv()))
    assert record.time.dt.year.values[0] == 800
    np.testing.assert_array_equal(record.values, frame[["flow"]])


def test_newest_row_first(save):
    header, *rows = table().splitlines()
    assert_record(read(save("\n".join([header, *reversed(rows)]))))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode(save, encoding, line_end):
    text = table("month,Río").replace("\n", line_end)
    assert_record(read(save(text, encoding)), site="Río")


def test_code_pages(save):
    assert read(save(table("month,Q [m³/s]"), "cp1252")).units == "m3/s"
    with pytest.warns(InputWarning, match="--encoding"):
        assert_record(read(save(table("month,Río"), "cp1252")), site="Río")
    assert_record(read(save(table("month,Łyna"), "cp1250"), encoding="cp1250"), site="Łyna")


def test_sites_keep_their_names_and_the_order_asked_for(save):
    path = save(table("month,09072500,NA,1.50", "{t:%Y-%m},{q},{n}.5,{n}.25"))
    assert read(path).site.values.tolist() == ["09072500", "NA", "1.50"]
    assert read(path, ["1.50", "NA"]).values[0].tolist() == [1.25, 1.5]
    assert_record(read(path, "09072500"), site="09072500")


@pytest.mark.parametrize(
    ("header", "row", "left_out"),
    [
        ("month,flow,flag", "{t:%Y-%m},{q},A", "'flag' .text"),
        ("month,flow,spare", "{t:%Y-%m},{q},", "'spare' .no values"),
        ("month,flow,Quality code", "{t:%Y-%m},{q},10", "Quality code"),
        ("date,year,flow", "{t:%Y-%m},{t.year},{q}", "'year'"),
    ],
)
def test_other_columns_are_left_out_aloud(save, header, row, left_out):
    with pytest.warns(InputWarning, match=left_out):
        assert_record(read(save(table(header, row))))


def test_notes_below_are_left_out_aloud(save):
    with pytest.warns(InputWarning, match="line 17, line 18"):
        assert_record(read(save(table() + "Total,99\nSource: a survey, 1991\n")))


def test_short_rows_are_reported(save):
    with pytest.warns(InputWarning, match="line 3"):
        record = read(save("month,a,b\n1990-01,1,2\n1990-02,3\n"))
    np.testing.assert_array_equal(record, [[1, 2], [3, np.nan]])


def test_blanks_and_absent_rows_are_gaps(save):
    record = read(save("month,flow\n1990-01,1\n1990-02,\n1990-04,4\n"))
    np.testing.assert_array_equal(record[:, 0], [1, np.nan, np.nan, 4])


@pytest.mark.parametrize("opened", [jh.read, jh.load, jh.read_ensemble])
@pytest.mark.parametrize("kind", [str, Path])
def test_a_url_is_refused_by_name(opened, kind):
    with pytest.raises(InputError, match="A URL cannot be read"):
        opened(kind("scheme://folder/gauge.csv"))


def test_missing_marks_are_reported_once(save):
    marks = ["NA", "nan", "Ice", "#N/A", "-999", "-9999.0", "-99.99", "--", "99999"]
    with pytest.warns(InputWarning, match="9 marked values.*'Ice' .1 time, first on line 5") as got:
        record = read(save(column(1, *marks, 2)))
    assert len(got) == 1
    np.testing.assert_array_equal(record[:, 0], [1, *[np.nan] * 9, 2])


def test_a_code_among_real_losses_is_kept_aloud(save):
    with pytest.warns(InputWarning, match="Kept 1 value.*-999 on line 3"):
        assert read(save(column(-4000, -999, 700))).values[:, 0].tolist() == [-4000, -999, 700]


@pytest.mark.parametrize("cells", [(-40, 7, -9999), (-4000, 7, -999, -999, -999)])
def test_a_distant_or_recurring_code_in_a_signed_record_is_a_gap(save, cells):
    with pytest.warns(InputWarning, match="as missing"):
        values = read(save(column(*cells))).values[:, 0]
    assert values[:2].tolist() == list(cells[:2])
    assert np.isnan(values[2:]).all()


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        (("1.234", "5,5"), None, [1234, 5.5]),
        (("1,234", "5.5"), None, [1234, 5.5]),
        (("1,234", "0,500"), None, [1.234, 0.5]),
        (("1 234,5", "1'000"), None, [1234.5, 1000]),
        (("1,234,567", "\u22121e3"), None, [1234567, -1000]),
        (("1,234", "987"), ".", [1234, 987]),
        (("1,234", "987"), ",", [1.234, 987]),
    ],
)
def test_decimal_marks(save, cells, decimal, expected):
    record = read(save(column(*cells, delimiter=";")), decimal=decimal)
    assert record.values[:, 0].tolist() == expected


def test_date_order_settles_a_short_record(save):
    path = save("date,flow\n01/02/1990,1\n01/03/1990,2\n")
    with pytest.raises(InputError, match=r"line 2.*--date-order"):
        read(path)
    assert read(path, date_order="dmy").time.dt.month.values.tolist() == [2, 3]
    assert read(path, date_order="mdy").time.dt.day.values.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("flow (cfs)", "cfs"),
        ("flow \uff08cfs\uff09", "cfs"),
        ("Q [m3/s]", "m3/s"),
        ("flow_cfs", "cfs"),
        ("Q_m3_s", "m3/s"),
        ("runoff_mm_day", "mm/day"),
        ("flow in acre ft", "acre-ft"),
        ("precip_in", "in"),
        ('"flow\n(cfs)"', "cfs"),
        ("flow\n,cfs", "cfs"),
        ("flow_in", None),
        ("Muncie (IN)", None),
        ("flow_1000_af", None),
        ("flow (1000 acre-ft)", "kaf"),
    ],
)
def test_units_in_headers(save, header, unit):
    assert read(save(table(f"month,{header}"))).attrs.get("units") == unit


def test_units_given(save):
    assert read(save(table()), units="cumecs").units == "m3/s"
    with pytest.warns(InputWarning, match="says cfs"):
        assert read(save(table("month,flow (cfs)")), units="m3/s").units == "m3/s"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("month,flow\n", "no table"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04abc", "Excel"),
        ("# title\n\n" + column(1, "12 est", 3), "'12 est' on line 5 in column 'flow'"),
        (column(1, "inf"), "'inf' on line 3"),
        (column(1, "1_000"), "'1_000' on line 3"),
        (column("5 cfs", "6 cfs"), "'5 cfs' on line 2"),
        (column(1, "1,234", 3), "Line 3 has 3 cells"),
        (column("1,5", "2,5"), "Line 2 has 3 cells"),
        (column(1, '"2', 3, 4), "Line 3 has a quotation mark"),
        (column("1.234", 987, delimiter=";"), "line 2.*--decimal"),
        (column("1.5", "2,5", delimiter=";"), "line 2.*line 3"),
        ("month a b\n1990-01 1 2\n1990-02 3\n", "Line 3 has 2 cells"),
        (table("month,a,a", "{t:%Y-%m},1,2"), "Columns 2, 3"),
        (table("month,a (cfs),b (m3/s)", "{t:%Y-%m},1,2"), "different units"),
        ("date,flow\n190101,1\n190201,2\n190301,3\n", "YYMMDD"),
        ("date,flow\n36514,1\n36515,2\n", "count of days"),
        ("date,flow\n" + "".join(f"19-0{m}-0{d},1\n" for m in (1, 2) for d in (1, 2)), "century"),
        ("year,month,flow\n1990,12,1\n1990,1,1\n", "--water-year"),
        (table("month,flow,rain", "{t:%Y-%m},1,2"), "line 2.*--column"),
        (table("month,Q min,Q max", "{t:%Y-%m},1,2"), "line 2.*--column"),
        (table("station,month,x,y", "A,{t:%Y-%m},1,2"), "--column"),
        (
            "site,month,flow\nA,1990-01,1\nB,1990-01,2\nA,1990-01,3\n",
            "line 2 and line 4.*--repeats",
        ),
        (table().replace("1989-10", "1989-13"), "'1989-13' on line 2"),
        (table().replace("1989-10", ""), "Line 2"),
        (table().replace("1989-10", "#N/A"), "Line 2"),
        (table("").replace("1989-10", "oops"), "Line 1"),
        (table().replace("1990-03", ""), "no date on line 7"),
        (table().replace("1990-12", ""), "no date on line 16"),
        (table().replace("1990-01", "1990"), "line 5.* is a year"),
        (table().replace("1990-03", "1990-02"), "line 6 and line 7"),
        ("date,flow\n13/01/1990,1\n01/14/1990,2\n", "day first.*month first"),
        ("date,flow\n01/10/1990,1\n01/10/1991,2\n01/10/1992,2\n", "--date-order"),
        ("year,month,day,flow\n1990,2,28,1\n1990,2,29,1\n", "line 3"),
        ("a,b\n2555,1\n1730,2\n1828,3\n", "no dates"),
        ("year,flow\n2000-01,1\n2001-02,2\n", "spans two calendar years"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals_name_the_file_and_the_cause(save, content, message):
    with pytest.raises(InputError, match=rf"gauge\.csv: .*{message}"):
        read(save(content))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "flwo"}, "no column 'flwo'.*'flow'"),
        ({"columns": []}, "No column was chosen"),
        ({"columns": ["flow", "flow"]}, "twice"),
        ({"units": "buckets"}, "Unknown units"),
        ({"date_order": "ymd"}, "--date-order"),
        ({"decimal": ";"}, "--decimal"),
        ({"decimal": ","}, "line 2.*--decimal"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"encoding": "utf-32"}, "--encoding"),
    ],
)
def test_bad_options(save, options, message):
    with pytest.raises(InputError, match=message):
        read(save(table()), **options)


def test_bad_paths(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv.*no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="directory"):
        read(tmp_path)


@pytest.mark.parametrize("seed", range(4))
def test_mangled_text_is_read_or_refused(save, seed):
    rng = random.Random(seed)
    samples = [
        table("month,a,b (cfs)", "{t:%Y-%m},{q},-{n}"),
        table("Title\nDatum;Q", "{t:%d.%m.%Y};{comma}", DAYS),
        table("", "{t:%Y %m %d} {q}", DAYS[:4]),
        table("year,month,flow", "{t.year},{t:%b},{q}", MONTHS[:3]),
        "1990,1\n1991,2\n",
        "WY,Oct,Nov,Dec,Jan,Total\n1990,1,2,3,4,10\n1991,1,2,3,4,10\n",
        "site,date,q\n01,1990-01,1\n02,1990-01,2\n01,1990-02,1\n02,1990-02,2\n",
        "Units: cfs\nGauge number,1,2\nName,a,b\n,cfs,cfs\n1990-01,1,2\n1990-02,3,4\n",
        "year,month," + ",".join(map(str, range(1, 32))) + "\n1990,4" + ",1" * 30 + ",\n",
        "site_no\tdatetime\t1_00060_00003\n15s\t20d\t14n\n01\t1990-01-01\t1\n01\t1990-01-02\t2\n",
        "USW00000001199001PRCP" + "   12  6" * 31,
        'STATION,DATE,PRCP,PRCP_ATTRIBUTES\nA,1990-01-01,3,",,6"\nA,1990-01-02,0,",X,6"\n',
        "10234500 1993 09 29    21.00 A\n10234500 1993 09 30    21.00 A\n",
    ]
    scraps = [*',;\t "\n\r#-./:0\x00é²\u0663\u017f', "", "", "NA", "9" * 30, "1e999", "year", "May"]
    for _ in range(700):
        text = rng.choice(samples)
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(scraps) + text[at + rng.choice([0, 1, 1, 12]) :]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            try:
                record = read(save(text))
            except InputError:
                continue
        assert record.size > 0
        assert not np.isinf(record.values).any()


def test_reading_does_not_import_jax():
    check = "import sys, jaxhydro.io.reading; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
