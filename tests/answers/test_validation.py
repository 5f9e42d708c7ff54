import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import jaxhydro as jh
from jaxhydro.cli import main
from rains import temperate
from rivers import YEARS, basin, monthly, storms, table

RECORD = monthly()


def labelled(values, start="2001-10"):
    dates = xr.date_range(start, periods=values[0].size, freq="MS")
    return xr.DataArray(values.reshape(len(values), -1), {"time": dates}, ("realization", "time"))


TRUE = np.array([table(seed=seed) for seed in range(1000, 1300)])


@pytest.fixture(scope="module")
def result():
    return jh.validate(RECORD, labelled(TRUE))


def rows(result, statistic, **labels):
    chosen = result[result["statistic"] == statistic]
    for column, value in labels.items():
        chosen = chosen[chosen[column] == value]
    return chosen


def test_the_table_holds_the_record_the_quantiles_and_the_rank(result):
    row = rows(result, "skew", season="Jan").iloc[0]
    seen = stats.skew(RECORD[RECORD.index.month == 1], bias=False)
    made = stats.skew(TRUE[:, :, 3], axis=1, bias=False)
    expected = [seen, *np.quantile(made, [0.05, 0.25, 0.5, 0.75, 0.95]), np.mean(made < seen)]
    found = row[["record", "q05", "q25", "q50", "q75", "q95", "rank"]].to_numpy(float)
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    assert not result.duplicated(["site", "statistic", "season", "other", "level"]).any()


def test_storage_bias_and_rmse_by_yield(result):
    def storage(flows):
        deficit = np.cumsum(0.7 * RECORD.mean() - flows, axis=-1)
        return (deficit - np.minimum(np.minimum.accumulate(deficit, axis=-1), 0)).max(axis=-1)

    errors = 1 - storage(TRUE.reshape(len(TRUE), -1)) / storage(RECORD.values)
    found = rows(result, "storage", level=0.7)[["bias", "rmse"]].values[0]
    np.testing.assert_allclose(found, [errors.mean(), np.sqrt(np.mean(errors**2))], rtol=1e-3)


@pytest.mark.parametrize("month", [1, 10])
@pytest.mark.filterwarnings("ignore:Left out the record's")
def test_years_may_start_in_any_month(month):
    result = jh.validate(RECORD, labelled(TRUE[:40]), start_month=month)
    whole = RECORD if month == 10 else RECORD["1951":"1989"]
    found = rows(result, "lag_correlation", level=1).set_index("season")["record"]
    for name, number in (("Jan", 1), ("Oct", 10)):
        assert found[name] == pytest.approx(whole[whole.index.month == number].corr(whole.shift(1)))
    assert found["year"] == pytest.approx(pd.Series(whole.values.reshape(-1, 12).sum(1)).autocorr())


def test_the_verdict_passes_the_true_process():
    records = [monthly(seed=seed) for seed in range(12)]
    verdicts = [jh.verdict(jh.validate(each, labelled(TRUE[:200]))) for each in records]
    assert sum(each.passed for each in verdicts) >= 11
    assert sum(len(each.findings) for each in verdicts) <= 16  # 7 are to be expected


@pytest.mark.parametrize(
    ("fault", "family"),
    [
        ("months shuffled within years", "Means"),
        ("years shuffled within months", "Persistence from season to season"),
        ("halved variance", "Spread within seasons"),
    ],
)
def test_the_verdict_flags_a_fault(fault, family):
    rng, mean = np.random.default_rng(0), TRUE.mean(axis=(0, 1))
    flows = {
        "months shuffled within years": rng.permuted(TRUE, axis=2),
        "years shuffled within months": rng.permuted(TRUE, axis=1),
        "halved variance": mean + (TRUE - mean) / np.sqrt(2),
    }[fault]
    # Not by luck: the record has the spread of its process.
    record = (
        RECORD * 0
        + (mean + (table() - table().mean(0)) * TRUE.std((0, 1)) / table().std(0)).ravel()
    )
    verdict = jh.verdict(jh.validate(record, labelled(flows)))
    assert verdict.passed is False
    assert f"Missed    {family}." in str(verdict)


def test_too_few_realizations_get_no_verdict():
    verdict = jh.verdict(jh.validate(RECORD, labelled(TRUE[:5])))
    assert verdict.passed is None
    assert "Too small" in str(verdict)


def test_long_realizations_are_cut_and_short_ones_joined(result):
    long = jh.validate(RECORD, labelled(TRUE.reshape(100, -1)))
    pd.testing.assert_frame_equal(long, result, check_flags=False, rtol=0.02, atol=1e-3, obj="cut")
    with pytest.warns(jh.InputWarning, match="20 years were joined"):
        short = jh.validate(RECORD, labelled(TRUE.reshape(600, -1)))
    means = [rows(each, "deviation")["q50"].values for each in (short, result)]
    np.testing.assert_allclose(*means, rtol=0.04)


def test_the_records_gaps_are_given_to_the_ensemble():
    record, gaps = RECORD.copy(), np.random.default_rng(0).random(len(RECORD)) < 0.1
    gaps[[0, -1]] = False
    record[gaps] = np.nan
    poisoned = np.where(gaps, 1e6, RECORD.values * np.ones((40, 1)))
    result = jh.validate(record, labelled(poisoned)).dropna(subset="record")
    np.testing.assert_allclose(result["q50"], result["record"], rtol=1e-3, atol=1e-5)
    assert rows(result, "mean", season="May")["record"].item() == pytest.approx(
        record[7::12].mean()
    )


def test_rates_are_weighted_by_their_days():
    result, days = jh.validate(RECORD, labelled(TRUE[:5]), units="m3/s"), RECORD.index.days_in_month
    annual = np.average(RECORD.values.reshape(-1, 12), 1, days.values.reshape(-1, 12))
    assert rows(result, "mean", season="year")["record"].item() == pytest.approx(annual.mean())
    expected = jh.sequent_peak(RECORD * days, 0.5 * np.average(RECORD, weights=days) * days.values)
    assert rows(result, "storage")["record"].iloc[0] == pytest.approx(
        86_400 * float(expected), 1e-3
    )


def test_models_side_by_side_and_how_much_they_replay(fitted):
    result = jh.validate(RECORD, [fitted, "knn"], units="acre-ft")
    replay = rows(result, "replay").set_index("ensemble")["mean"]
    assert replay["npl"] < 0.01 < 0.97 < replay["knn"]
    assert jh.verdict(result).passed
    assert "merely repeat the record" in str(jh.verdict(result, "knn"))


def test_a_holdout_judges_years_that_the_model_did_not_see():
    record = monthly(60)
    changed = record * np.where(record.index >= "1990-10", 2, 1)
    same, doubled = (jh.validate(each, "ar1", holdout=1 / 3) for each in (record, changed))
    assert "up to 1990-09" in same.attrs["notes"][0]
    means = [rows(each, "mean", season="year").iloc[0] for each in (same, doubled)]
    assert means[0]["record"] == pytest.approx(12 * record["1990-10":].mean())
    assert means[0]["q50"] == means[1]["q50"]
    assert (jh.verdict(same).passed, jh.verdict(doubled).passed) == (True, False)


def test_sites_are_matched_by_name_and_their_correlations_judged(joint):
    flows = jh.generate(joint, realizations=200)[..., ::-1]
    apart = flows.copy(data=np.stack([np.roll(flows[..., i], i, axis=0) for i in range(3)], axis=2))
    result = jh.validate(basin(), {"joint": flows, "apart": apart})
    pair = rows(result, "site_correlation", site="main", other="spring", season="year")
    totals = basin().to_numpy().reshape(YEARS, 12, 3).sum(axis=1)
    np.testing.assert_allclose(pair["record"], np.corrcoef(totals.T)[0, 2])
    assert jh.verdict(result, "joint").passed
    assert (
        jh.verdict(result, "apart").headline == "Not to be trusted for: correlation between sites."
    )


@pytest.mark.slow
def test_daily_records_against_days_months_and_years(daily, tmp_path):
    record, flows = storms()[["main"]], jh.generate(daily, realizations=30).sel(site="main")
    result = jh.validate(record, flows, units="cfs", report=tmp_path / "days.html")
    years = record["main"].groupby((record.index + pd.DateOffset(months=3)).year)
    found = rows(result, "annual_largest_day")["record"].item()
    assert found == pytest.approx(years.max().mean(), rel=0.01)  # 29 February is left out
    for step in ("monthly", "annual"):
        coarse = jh.generate(daily, realizations=30, step=step).sel(site="main")
        other = jh.validate(record, coarse, report=tmp_path / f"{step}.html")
        means = [rows(x, "mean", season="year")[["record", "q50"]].values for x in (other, result)]
        np.testing.assert_allclose(*means, rtol=1e-3)


def test_precipitation_is_judged_by_its_spells(rainy, tmp_path):
    record, rain = temperate(swing=0.15), jh.generate(rainy, realizations=100)
    mixed = rain.copy()
    for first in range(0, rain.shape[1], 30):
        mixed[:, first : first + 30] = np.random.default_rng(first).permuted(
            rain[:, first : first + 30], axis=1
        )
    result = jh.validate(record, {"spell": rain, "mixed": mixed}, report=tmp_path / "rain.html")
    found = rows(result, "wet_fraction", ensemble="spell")["record"]
    np.testing.assert_allclose(found, (record > 0).groupby(record.index.quarter).mean(), rtol=0.01)
    assert jh.verdict(result, "spell").passed
    assert "wet and dry spells" in jh.verdict(result, "mixed").headline


@pytest.mark.parametrize(
    ("record", "flows", "arguments", "message"),
    [
        (RECORD, TRUE, {}, "got a ndarray"),
        (RECORD, [], {}, "from 1 to 6"),
        (RECORD, "nope", {}, "Unknown model"),
        (RECORD[:30], labelled(TRUE), {}, "2 whole years"),
        (RECORD, labelled(TRUE[:1, :9]), {}, "9 whole years in all"),
        (RECORD, labelled(TRUE).where(lambda x: x < 700), {}, "no finite value at 'creek'"),
        (RECORD, labelled(TRUE).assign_attrs(units="cfs"), {"units": "mm"}, "is in cfs"),
        (basin(), labelled(TRUE), {}, "Choose the record's with --column"),
        (RECORD, labelled(TRUE), {"holdout": 0.3}, "already fitted"),
        (RECORD, labelled(TRUE), {"fit_options": {"paper": True}}, "no model is named"),
        (RECORD, labelled(TRUE), {"show": ["brook"]}, "no site 'brook'"),
        (RECORD, labelled(TRUE), {"title": "Creek"}, "title is for the report"),
        (RECORD, labelled(TRUE), {"title": 7}, "must be text"),
        (RECORD, labelled(TRUE), {"ensemble_files": {"x": "x.nc"}}, "no ensemble 'x'"),
        (RECORD, "ar1", {"holdout": 30}, "a share"),
        (RECORD, "ar1", {"holdout": 0.01}, "Each part needs"),
    ],
)
def test_what_cannot_be_compared_is_refused(record, flows, arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.validate(record, flows, **arguments)


def test_a_plot_draws_the_tables_figures_on_the_given_axis(result):
    ax = Figure().add_subplot()
    assert jh.plots.boxes(result, "lag_correlation", ax, level=2) is ax
    own = rows(result, "lag_correlation", level=2)
    whiskers = np.array(ax.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(whiskers, own[["q05", "q95"]])
    np.testing.assert_allclose([box.get_height() for box in ax.patches], own["q75"] - own["q25"])
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), own["record"])
    jh.plots.legend(result.assign(ensemble=r"_$\oops{$"), ax)
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_texts()[1].get_text() == r"_$\oops{$"
    with pytest.raises(jh.InputError, match="no statistic 'kurtosis'"):
        jh.plots.boxes(result, "kurtosis", ax)


def test_the_command_writes_one_page_in_which_names_stay_text(joint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = ["<script>alert(1)</script>", r"=$\oops{$ {{ 7*7 }}", "黄河"]
    basin().set_axis(names, axis=1).to_csv("basin.csv", index_label="date")
    jh.write(jh.generate(joint).assign_coords(site=names), "<b>.nc")
    command = ["validate", str(tmp_path / "basin.csv"), "<b>.nc", "-o", "page.html"]
    command += ["--table", "all.csv", "--json"]
    for status in (0, 2):  # the second time, the page is there
        with pytest.raises(SystemExit, match=str(status)):
            main([*command, "--show", names[0], "--show", names[1], "--title", "<b>$5 & $6"])
    assert json.loads(capsys.readouterr().out)["verdicts"][0]["passed"]
    page = Path("page.html").read_text(encoding="utf-8")
    assert not re.search("<script|<b>|https?:", page)
    assert all(text in page for text in ("&lt;script&gt;alert(1)", "{{ 7*7 }}", "黄河"))
    assert "<h1>&lt;b&gt;$5 &amp; $6</h1>" in page
    assert "<dd>basin.csv: October 1950 to September 1990" in page
    assert "<dt>File</dt><dd>&lt;b&gt;.nc</dd>" in page
    images = re.findall(r'src="([^"]*)"', page)
    assert len(images) > 10
    for image in images:
        ElementTree.fromstring(base64.b64decode(image.removeprefix("data:image/svg+xml;base64,")))
    assert f"'{names[1]}" in set(pd.read_csv("all.csv")["site"])


def test_a_table_with_a_column_for_each_realization_is_an_ensemble(tmp_path, capsys):
    RECORD.to_csv(tmp_path / "creek.csv", index_label="date")
    labelled(TRUE[:50]).T.to_pandas().add_prefix("trace ").to_csv(tmp_path / "theirs.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["validate", str(tmp_path / "creek.csv"), str(tmp_path / "theirs.csv")])
    assert capsys.readouterr().out.startswith("theirs.csv: The record could pass")
