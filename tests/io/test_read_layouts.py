"""Each part of a layout can be stated, and the flags that a refusal shows settle it."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.cli.record_options import Reading

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")

FLOWS = [3.5, 8.25, 1.5, 6.0]
DAYS = pd.date_range("1984-02-27", periods=4)


def lines(header, row):
    rows = [
        row.format(t=t, q=q, n=(7, 2, 9, 4)[at])
        for at, (t, q) in enumerate(zip(DAYS, FLOWS, strict=True))
    ]
    return "\n".join([header, *rows] if header else rows) + "\n"


def assert_flows(about):
    assert about["period"] == ["1984-02-27", "1984-03-01"], about
    assert [row["values"][0] for row in about["first_rows"]] == FLOWS


@pytest.mark.parametrize(
    "text",
    [
        lines("year,doy,flow", "{t:%Y,%j},{q}"),
        lines("", "{t:%Y%m%d}0900 {q}"),
        lines("", "1905 {t:%Y %m %d} {q}"),
        lines("", "{t.year}{t.month:2}{t.day:2}{q:8.2f}"),
        lines("date,n_samples,level (cm),zz,Mill", "{t:%F},{n},{n}1,5,{q}").replace("Mill", "Q"),
        lines("date,River stage,Mill Creek flow", "{t:%F},{n},{q}"),
        lines("Datum moved:\n3.4.1970;12,5;m\nValues:\ndate;Q", "{t:%F};{q:.3f}"),
        lines("yyyy mm dd tmax rain\ndegC mm", "{t:%Y %m %d} {n} {q}* Provisional"),
        lines("date,flow", "{t:%F},{q}\n{t:%F},"),
        lines("YYYY;MM;DD;DOY;prec", "{t:%Y;%m;%d;%j};{q}"),
        lines("date,DOWY,Mill", "{t:%F},{t.dayofyear},{q}"),
    ],
    ids=lambda text: text[:25],
)
def test_the_printed_layout_reads_the_same(save, inspect, text):
    assert_flows(about := inspect(path := save(text)))
    again = inspect(path, about["flags"])
    assert {**again, "warnings": []} == {**about, "warnings": []}
    assert jh.read(path, **about["layout"]).values[:, 0].tolist() == FLOWS


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (lines("", "{q}"), "--first-date 1984-02-27 --time-step daily"),
        (lines("when,flow", "D{t:%jx%Y},{q}"), "--date-column when --date-format D%jx%Y"),
        (lines("date,flow,foo", "{t:%F},{q},{n}"), "--column flow"),
        (lines("date,P,T", "{t:%F},{q},{n}"), "--column P"),
        (lines("date,recon,upper_95", "{t:%F},{q},{n}"), "--column recon"),
        (lines("date,parameter,value", "{t:%F},Level,{q}"), "--column value"),
        (lines("", "{t:%Y%m%d}{q:05.2f}"), "--widths 8,5"),
    ],
    ids=lambda text: text[:25],
)
def test_a_refusal_names_the_flags_that_settle_it(save, inspect, text, flags):
    refusal = inspect(path := save(text))
    assert all(flag in refusal for flag in re.findall(r"--[\w-]+", flags))
    assert_flows(inspect(path, flags))


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (lines("date,parameter,value", "{t:%F},flow,{q}\n{t:%F},stage,{n}"), "--where"),
        (lines("date,punt,value", "{t:%F},a,{q}\n{t:%F},b,{n}"), "--site-column"),
        (lines("date,punt,value", "{t:%F},a,{q}\n{t:%F},b,{n}"), "--where"),
        (lines("date,a,b", "{t:%F},{q},{n}.5").replace("9.5", "dud"), "--missing"),
        (lines("date,flow", "{t:%F},{q}") + ",12\n", "--last-line"),
    ],
    ids=lambda text: text[:25],
)
def test_advice_can_be_pasted(save, inspect, text, flag):
    refusal = inspect(path := save(text))
    assert "--repeats" not in refusal
    assert_flows(inspect(path, re.search(rf"{flag} \S+", refusal)[0]))


def test_repeats_never_merge_variables(save):
    path = save(lines("date,kind,value", "{t:%F},flow,{q}\n{t:%F},stage,{n}"))
    with pytest.raises(jh.InputError, match="--where kind=flow"):
        jh.read(path, repeats="mean")


@pytest.mark.parametrize("rule", ["first", "last", "mean", "sum"])
def test_a_blank_repeat_hides_no_value(save, rule):
    path = save(lines("date,flow", "{t:%F},\n{t:%F},{q}\n{t:%F},NA"))
    assert jh.read(path, repeats=rule).values[:, 0].tolist() == FLOWS


def test_months_across_in_touching_fields(save):
    rows = [f"{year}" + "".join(f"{100 + m}" for m in range(12)) for year in (1951, 1952)]
    record = jh.read(
        save("\n".join(["7 MILL CREEK", *rows])),
        skip=1,
        widths="4,12x3",
        across="2:13",
        first_month=10,
        scale=10,
        units="acre-ft",
        site_name="Mill",
    )
    assert (str(record.time.values[0])[:7], record.site.item()) == ("1950-10", "Mill")
    assert record.values[:, 0].tolist() == [1000 + 10 * m for m in range(12)] * 2


@pytest.mark.parametrize(
    ("cells", "missing", "gaps"),
    [
        ([4, -3, 5, -3], None, 2),
        ([4, -3, 5, -3], "none", 0),
        ([4, -3, -2, -3], None, 0),
        ([4, -3, -2, -3], [-2, 4], 2),
        ([1, -1, 0, -1], None, 0),
        ([4, 1e20, 5, 6], None, 1),
    ],
)
def test_gap_codes(save, cells, missing, gaps):
    path = save("year,x1\n" + "".join(f"{1990 + at},{x}\n" for at, x in enumerate(cells)))
    assert np.isnan(jh.read(path, missing=missing)).sum() == gaps


def test_rounding_below_zero_is_dry(save):
    path = save("year,rain\n1990,-2e-7\n1991,4\n1992,-2e-7\n")
    assert jh.read(path).values[:, 0].tolist() == [0, 4, 0]


def test_units_are_not_lent_to_another_column(save):
    path = save(lines("date,a (cfs),b", "{t:%F},{q},{n}"))
    with pytest.warns(jh.InputWarning, match="units are unknown"):
        assert "units" not in jh.read(path, [2, 3]).attrs


def test_month_ends_in_utc_may_be_local_month_starts(save):
    path = save("time,flow\n1990-01-31T23:00Z,1\n1990-02-28T23:00Z,2\n")
    with pytest.raises(jh.InputError, match="--utc-offset 1"):
        jh.read(path)
    assert [jh.read(path, utc_offset=x).time.dt.month.values[0] for x in (0, 1)] == [1, 2]


def test_a_history_has_the_layout_of_the_record_and_a_covariate_does_not(save):
    path, reading = save(lines("date,x1", "{t:%F},{q}")), Reading(scale=2)
    assert jh.read(path, **reading.layout()).values[0, 0] == 2 * FLOWS[0]
    assert reading.table(path, None).values[0, 0] == FLOWS[0]


def test_a_data_frame_is_read_as_a_table():
    frame = pd.DataFrame({"lat": 40.5, "flow_cfs": FLOWS}, DAYS)
    assert jh.read(frame).values[:, 0].tolist() == FLOWS


@pytest.mark.parametrize(
    "stated",
    [
        {"skip": -1},
        {"skip": 99},
        {"header": 99},
        {"widths": "a"},
        {"delimiter": "::"},
        {"scale": 0},
        {"where": "flow"},
        {"across": "1:2"},
        {"first_date": "1990"},
        {"first_date": "soon", "time_step": "daily"},
        {"date_format": "%m"},
        {"date_format": "%Y%Y"},
        {"utc_offset": 2},
        {"variable": "snow"},
    ],
    ids=str,
)
def test_faulty_parts_are_named(save, stated):
    with pytest.raises(jh.InputError, match="--" + next(iter(stated)).replace("_", "-")):
        jh.read(save(lines("date,flow", "{t:%F},{q}")), **stated)
