"""Evidence of a misreading brings a refusal whose advice works. Doubt brings a warning."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.data.conversion import as_record
from jaxhydro.data.table import prepare
from jaxhydro.errors import collecting_warnings

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")

DAYS = pd.date_range("1996-02-20", periods=24)
MONTHS = pd.date_range("1995-10", periods=24, freq="MS")
FLOWS = np.random.default_rng(0).lognormal(2, 1, 24).round(2)
RAIN = np.where(np.arange(24) % 3 == 1, 0, FLOWS)


def table(header, row, times=DAYS, values=FLOWS):
    rows = [
        row.format(t=t, q=q, x=round(50 - q / 3, 1), code=at % 5 // 2, wy=t.year + (t.month > 9))
        for at, (t, q) in enumerate(zip(times, values, strict=True))
    ]
    return "\n".join([header, *rows] if header else rows) + "\n"


def assert_record(record, times=DAYS, values=FLOWS):
    np.testing.assert_array_equal(record["time"], times)
    np.testing.assert_array_equal(record, values[:, None])


def by_month_number(header):
    rows = [f"{1996 + at // 12},{at % 12 + 1},{q}" for at, q in enumerate(FLOWS)]
    return "\n".join([header, *rows])


ACROSS = pd.DataFrame(FLOWS.reshape(2, 12), pd.Index([1996, 1997], name="WY"), range(1, 13))
BLOCKS = "".join(
    f"# Station: {name}\n" + table("date,flow", row, times)
    for name, row, times in [
        ("Mill", "{t:%F},{x}", DAYS - pd.Timedelta(days=24)),
        ("Bear", "{t:%F},{q}", DAYS),
    ]
)
WET_DAYS = table("date,rain (mm)", "{t:%F},{q}", DAYS[RAIN > 0], RAIN[RAIN > 0])


@pytest.mark.parametrize(
    ("text", "advice", "name", "times", "values"),
    [
        *(
            (
                table(header, "{t:%F},{x},{q}"),
                r"--column (\S+|'.*') --variable \w+",
                "precipitation",
                DAYS,
                FLOWS,
            )
            for header in ("date,E,P", ",ETP [mm/d],P [mm/d]", "date,T_degC,RR", "date,Patm,pcp")
        ),
        (table("date,tmax,P", "{t:%F},{x},{q}"), "--column P", "precipitation", DAYS, FLOWS),
        (WET_DAYS, "--absent zero", "precipitation", DAYS, RAIN),
        (BLOCKS, r"--skip \d+", "flow", DAYS, FLOWS),
        (by_month_number("wy,month,flow"), r"--first-month \d+", "flow", MONTHS, FLOWS),
        (by_month_number("year,water_month,flow"), r"--first-month \d+", "flow", MONTHS, FLOWS),
        (ACROSS.to_csv(), r"--first-month \d+", "flow", MONTHS, FLOWS),
        *(
            (
                table("time,flow", "{t:%FT%H:%M}Z,{q}", MONTHS - pd.Timedelta(hours=ahead)),
                rf"--utc-offset {ahead}\b",
                "flow",
                MONTHS,
                FLOWS,
            )
            for ahead in (1, 5.5, 10)
        ),
    ],
    ids=lambda value: value[:22] if isinstance(value, str) else "",
)
def test_following_the_advice_gives_the_record(save, inspect, text, advice, name, times, values):
    refusal = inspect(path := save(text))
    about = inspect(path, re.search(advice, refusal)[0])
    assert_record(record := jh.read(path, **about["layout"]), times, values)
    assert record.name == name


def test_symbols_are_variables_or_sites_as_stated(save):
    path = save(table("date,E (mm),P (mm)", "{t:%F},{x},{q}"))
    assert_record(jh.read(path, variable="precipitation"))
    assert [*jh.read(path, variables="all")] == [*jh.read(path, [2, 3])] == ["E", "P"]
    assert jh.read(path, variable="flow").sizes["site"] == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("date,Niederschlag,Luftdruck", "{t:%F},{q},{x}"), "--column"),
        (table("date,N,T,V", "{t:%F},{q},{x},{x}"), "symbols of different variables"),
        (table("", "{code},{t:%F},{q}"), "in front of the date"),
        (table("gauge,date,flow", "{code},{t:%F},{q}"), None),
        ("??" + table("", "{t:%F},{x:.0f}"), "Line 1 .* neither the header nor a dated row"),
        (
            table("date,peak", "{t:%F},{q}", DAYS[0] + pd.to_timedelta(377 * np.arange(24), "D")),
            "peaks",
        ),
    ],
    ids=lambda value: str(value)[:22],
)
def test_what_is_no_site_is_not_read_as_one(save, text, cause):
    if cause is None:
        assert_record(jh.read(save(text)))
    else:
        with pytest.raises(jh.InputError, match=cause):
            jh.read(save(text))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,qobs,checked,edited", "{t:%F},{q},1,{code}"),
        ("DD,qobs,YYYY,edited,MM", "{t.day},{q},{t.year},{code}.0,{t.month}"),
        ("site,date,rain,rain_source,max_temp,max_temp_source", "7,{t:%F},{q},{x:.0f},{x},{code}"),
        *((codec, "{t:%F},{q}") for codec in ("cp1250", "cp1252", "mac_roman")),
    ],
)
def test_flags_and_garbled_byte_order_marks_hide_no_value(save, header, row):
    marked = "," not in header
    text = "\ufeff".encode().decode(header) + table("", row) if marked else table(header, row)
    assert_record(jh.read(save(text)))


def test_months_may_have_a_day_of_zero(save):
    assert_record(jh.read(save(table("", "{t:%Y%m}00 {q}", MONTHS))), MONTHS)


@pytest.mark.parametrize("header", ["A,B", "Q1,Q2", "E,W", "P1,P2", "L,R", "Wind River,Snow Creek"])
def test_gauges_with_short_names_are_sites(save, header):
    with collecting_warnings() as said:
        record = jh.read(save(table(f"date,{header}", "{t:%F},{q},{x}")))
    assert (record["site"].values.tolist(), said) == (header.split(","), [])


@pytest.mark.parametrize(
    ("header", "row", "sites", "doubt"),
    [
        ("", "{t:%F},{q},{x}", 2, "no header"),
        ("date,Mill,Bear,temperature", "{t:%F},{q},{x},{x}", 2, "other variables"),
        ("date,Mill,Rill", "{t:%F},{q},{code}", 2, "may hold codes"),
        ("date,upper,lower", "{t:%F},{q},{x}", 2, "statistic"),
        ("date,Mill (cfs),Bear", "{t:%F},{q},{x}", 2, "units are unknown"),
        ("date,E", "{t:%F},{q}", 1, "evaporation"),
        ("first,47", "{t:%F},{x:.0f}", 1, "--header 1"),
        ("time,flow", "{t:%F}T23:00Z,{q}", 1, "--utc-offset 1"),
    ],
)
def test_doubt_brings_a_warning(save, header, row, sites, doubt):
    with pytest.warns(jh.InputWarning, match=doubt):
        assert jh.read(save(table(header, row))).shape == (24, sites)


def test_a_frame_keeps_its_hours_in_utc_and_its_first_row(save):
    local = pd.date_range("1995-10", periods=24, freq="MS", tz="Europe/Berlin")
    frame = pd.DataFrame({"flow": FLOWS}, local)
    assert_record(jh.read(frame), MONTHS)
    assert_record(jh.read(frame.tz_convert("UTC")), MONTHS)
    with pytest.raises(jh.InputError, match="header=None"):
        jh.read(pd.read_csv(save(table("", "{t:%F},{q}"))))


def test_a_frame_that_is_fitted_as_it_stands_is_doubted_too():
    months = pd.date_range("1981", periods=240, freq="MS", tz="Australia/Brisbane")
    frame = pd.DataFrame(np.resize(FLOWS[1:], (240, 2)), months, ["precipitation", "pet"])
    with collecting_warnings() as said:
        prepare(as_record(frame.tz_convert("UTC")), None, None)
    assert all(words in " ".join(said) for words in ("tz_convert", "different variables"))


def test_rain_with_an_outage_has_gaps(save):
    kept = np.r_[:8, 16:24]
    assert (
        np.isnan(jh.read(save(table("date,rain", "{t:%F},{q}", DAYS[kept], FLOWS[kept])))).sum()
        == 8
    )
    assert np.isnan(jh.read(save(WET_DAYS), absent="gap")).sum() == (RAIN == 0).sum()


def test_a_long_table_in_any_order_agrees_with_pandas(save):
    """It is longer than a batch of rows, and has quotes, gaps and an empty line."""
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([pd.date_range("1990", periods=2000), ["01", "a,b", "03"]])
    flows = pd.Series(rng.lognormal(size=6000), index.set_names(["date", "site"]), name="flow")
    flows = flows.mask(rng.random(6000) < 0.01).sample(5900, random_state=0)
    lines = flows.to_csv().splitlines()
    record = jh.read(save("\n".join([*lines[:3000], "", lines[0], *lines[3000:]])))
    np.testing.assert_array_equal(record, flows.unstack()[record["site"].values])
    with pytest.raises(jh.InputError, match="'dud' on line 5001"):
        jh.read(save("\n".join([*lines[:5000], "1989-01-01,01,dud", *lines[5000:]])))
