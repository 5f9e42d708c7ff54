"""What a reader of the report sees."""

import base64
import html
import json
import re
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxhydro as jh
from jaxhydro.answers.validation.catalogue import (
    FAMILIES,
    FAMILY_CONTENTS,
    STATISTICS,
    typeset,
    unit_of,
)
from jaxhydro.answers.validation.page import report_title
from jaxhydro.answers.validation.provenance import Cover, account, ensemble_labels, plain_note
from jaxhydro.report.wording import significant
from rivers import monthly

OURS = {"jaxhydro_version": "1", "model": "npl", "paper": 0, "step": "monthly"}


@pytest.fixture(scope="module")
def report(fitted, tmp_path_factory):
    folder, flows = tmp_path_factory.mktemp("report"), jh.generate(fitted, realizations=40)
    opened = flows.copy(data=flows.values / 2).assign_attrs(model="ar1")
    opened.encoding["source"] = str(folder / "halved.nc")
    table = jh.validate(
        monthly(),
        {"npl": flows, "dry": opened},
        report=folder / "page.html",
        record_file=folder / "gauge.csv",
    )
    return table, (folder / "page.html").read_text(encoding="utf-8"), folder


def words(page):
    return " ".join(html.unescape(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", page)).split())


def test_the_page_names_the_river_the_files_and_the_models(report):
    _, page, folder = report
    assert "<h1>Validation of synthetic flows: creek</h1>" in page
    assert "gauge.csv: October 1950 to September 1990 Compared 40 whole years" in words(page)
    assert "dry, in halved.nc: 40 series of 40 years. Model: Thomas-Fiering" in page
    assert "Nonparametric Markov with long-term dependence: passed" in page
    assert "dry: failed" in page
    assert folder.name not in page


@pytest.mark.parametrize(
    ("record", "span", "compared"),
    [
        (
            monthly()[4:-2],
            "February 1951 to July 1990",
            "38 whole years, October 1951 to September 1989.",
        ),
        (
            monthly().where(lambda x: (x.index < "1960-10") | (x.index >= "1970-10")),
            "October 1950 to September 1990",
            "40 whole years, October 1950 to September 1990, with no values in 10 of them.",
        ),
        (
            monthly().groupby(np.arange(480) // 12 + 1951).sum(),
            "1951 to 1990",
            "40 whole years, water year 1951 to water year 1990.",
        ),
    ],
)
def test_the_heading_tells_the_records_years_from_those_compared(
    fitted, tmp_path, record, span, compared
):
    flows = jh.generate(fitted, realizations=40)
    with warnings.catch_warnings(action="ignore", category=jh.InputWarning):
        jh.validate(record, flows, report=tmp_path / "page.html")
    assert f"Record {span} Compared {compared}" in words(
        (tmp_path / "page.html").read_text("utf-8")
    )


def test_the_page_shows_no_internals(report):
    assert not re.findall(r"\b(?:npl?|ar1|paper|hash|sampler|nan|None)\b|--|_", words(report[1]))


def test_a_row_has_its_unit_and_three_significant_figures(report):
    table, page, _ = report
    mean = f"{float(f'{12 * monthly().mean():.3g}'):,.0f}"
    assert f"Mean acre-ft per year {mean} " in words(page)
    assert not re.search(r"\d[kMG]\b|\de[+-]\d", words(page))
    halved = table.query("ensemble == 'dry' and statistic == 'storage' and level == 0.9").iloc[0]
    assert halved["q50"] > halved["record"]
    assert f" 0% {100 * halved['bias']:,.0f}% " in words(page)
    assert halved["bias"] < 0
    assert "a positive bias means that the ensemble calls for less storage" in page


def test_every_plot_and_table_has_its_key(report):
    page = report[1]
    figures = re.findall(r"(?s)<figure>.*?</figure>", page)
    assert len(figures) == page.count("<img") > 5
    assert all("long-term dependence dry" in words(each) for each in figures)
    tabled = [each for each in page.split("<h3") if ">Rank</th>" in each]
    assert len(tabled) > 3
    assert all("Rank is the share of realizations below the record" in each for each in tabled)
    drawn = "".join(base64.b64decode(x).decode() for x in re.findall(r'base64,([^"]*)"', page))
    assert "acre-ft per month" in drawn


def test_an_axis_says_whether_it_is_logarithmic(report):
    table, scales = report[0], set()
    for statistic in ("duration_curve", "flood_frequency", "lowest_mean", "storage"):
        ax = jh.plots.curve(table, statistic, Figure().add_subplot())
        for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
            assert ("log scale" in axis.get_label_text()) == (axis.get_scale() == "log")
            scales.add((name, axis.get_scale()))
    assert len(scales) == 4


@pytest.mark.parametrize(
    ("file", "sites", "place"),
    [
        ("a.csv", ["01440000"], ": site 01440000"),
        ("a.csv", ["Green", "Yampa"], ": Green, Yampa"),
        ("colorado_total.csv", list("abcd"), ": Colorado, 4 sites"),
        ("los_gatos_daily.csv", [], ": Los Gatos"),
        (None, [], ""),
    ],
)
def test_the_default_title(file, sites, place):
    title = report_title(Cover(None, file, {}), ["flow"], sites)
    assert title == f"Validation of synthetic flows{place}"


def test_ensembles_are_labelled_without_codes_or_folders():
    files = {"/a/x.nc": "x.nc", "/b/x.nc": "x.nc"}
    abouts = {
        **dict.fromkeys([*files, "wet/dry"], OURS),
        "auto": OURS | {"model": "np", "paper": 1},
    }
    labels = ensemble_labels(abouts, files).values()
    assert [*labels] == ["x.nc (1)", "x.nc (2)", "wet/dry", "Nonparametric Markov, as published"]


def test_every_statistic_has_a_title_and_a_family(report):
    assert set(report[0]["statistic"]) <= set(STATISTICS)
    assert set(report[0]["family"]) <= {"", *FAMILIES}


def test_every_family_is_explained():
    assert set(FAMILY_CONTENTS) == set(FAMILIES)


@pytest.mark.parametrize(
    ("about", "sentence"),
    [
        (
            {"lags": "1,2", "windows": "12"},
            "1 and 2 months earlier, and on the total of the last 12",
        ),
        ({"model": "npd", "lags": "1"}, "Each year depends on the year before."),
        ({"model": "spell", "threshold": 0.25}, "A wet day has at least 0.250 mm."),
        ({"uncertainty": 1}, "Each realization has its own parameters"),
        (
            {"scenario": json.dumps({"mean": [-0.2, 0], "temperature": 2})},
            "mean flow by -20% to +0% and temperature by +2 degrees.",
        ),
        ({"scenario": '{"mean": "dry"}'}, "changes mean flow."),
        ({"draws": 5000, "capped_draws": np.int64(3)}, "largest flow: 3 of 5,000."),
    ],
)
def test_the_account_of_an_ensemble(about, sentence):
    assert sentence in " ".join(account(OURS | about, "mm").values())


def test_another_generators_attributes_are_not_read_as_ours():
    assert account({"model": "np", "lags": "1"}, "mm") == {
        "Model": "It names its model as np, but does not say how it was generated."
    }


def test_a_note_keeps_its_facts_and_loses_its_options():
    note = (
        "Chose spell: most days are dry (--threshold 1). Two are gaps. For flows, use --model npl."
    )
    kept = "The model was chosen automatically. Reason: most days are dry. Two are gaps."
    assert plain_note(note) == kept
    assert plain_note(note.replace("spell", "wet/dry spell (spell)")) == kept
    assert (
        plain_note("The bootstrap (knn) left out 2 months.") == "The bootstrap left out 2 months."
    )


def test_numbers_have_one_format():
    values = [0, 1e-16, 0.0000557, -0.5, 9.996, 42, 999.6, 15_678_901, np.nan]
    written = ["0", "0", "0.0000557", "-0.500", "10.0", "42.0", "1,000", "15,700,000", ""]
    assert [*map(significant, values)] == written


@pytest.mark.parametrize(
    ("statistic", "season", "of_totals", "of_rates"),
    [
        ("mean", "Jan", "m³ per month", "m³/s"),
        ("mean", "year", "m³ per year", "m³/s"),
        ("annual_driest_week", "year", "m³ per day", "m³/s"),
        ("weekly_mean", "", "m³ per week", "m³/s"),
        ("storage", "", "m³", "m³"),
        ("runs_largest_intensity", "", "m³ per month", "m³ per month"),
        ("runs_longest", "", "months", "months"),
        ("dry_spell_mean", "Jan-Mar", "days", "days"),
        ("dry_spell_up_to", "Jan-Mar", "%", "%"),
        ("skew", "Jan", "", ""),
    ],
)
def test_the_unit_of_a_statistic(statistic, season, of_totals, of_rates):
    for units, expected in (("m3", of_totals), ("m3/s", of_rates)):
        about = {"units": units, "volume": "m3", "step": "month", "summed": units == "m3"}
        assert typeset(unit_of(statistic, season, about)) == expected
