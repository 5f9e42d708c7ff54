import base64
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jaxhydro as jh
from jaxhydro.answers.validation.advice import remedy
from jaxhydro.answers.validation.catalogue import FAMILIES
from jaxhydro.answers.validation.provenance import maker_of
from weathers import basin_weather

pytestmark = pytest.mark.slow

YEARS, SITES = 8, ("ridge", "vale")


def weather(seed):
    return basin_weather(YEARS, seed, SITES)


RECORD = weather(0)


@pytest.fixture(scope="module")
def true():
    return xr.concat([weather(seed) for seed in range(100, 200)], "realization")


@pytest.fixture(scope="module")
def result(true):
    return jh.validate(RECORD, true)


def recorded(table, statistic, **labels):
    chosen = table[table["statistic"] == statistic]
    for column, value in labels.items():
        chosen = chosen[chosen[column] == value]
    return chosen["record"].item()


def anomaly(series):
    """By least squares on the dates, with every day."""
    angles = 2 * np.pi * np.arange(len(series))[:, None] / 365.25 * np.arange(1, 5)
    basis = np.column_stack([np.ones(len(series)), np.cos(angles), np.sin(angles)])
    return series - basis @ np.linalg.lstsq(basis, series.to_numpy(), rcond=None)[0]


def missed(table, name=None):
    findings = jh.verdict(table, name).findings
    return {(each.variable, each.family) for each in findings if each.verdict == "missed"}


def test_the_records_figures_are_those_of_pandas(result):
    days, at = RECORD.sel(site="vale").to_dataframe(), {"site": "vale", "season": "year"}
    tmax, tmin, wet = anomaly(days["tmax"]), anomaly(days["tmin"]), days["precipitation"] >= 1
    rain = RECORD["precipitation"].to_pandas()
    expected = [
        (
            "mean",
            {**at, "variable": "tmax", "season": "Jul"},
            days["tmax"][lambda x: x.index.month == 7].mean(),
        ),
        ("mean", {**at, "variable": "pet"}, days["pet"].sum() / YEARS),
        ("share_1mm", at, wet.mean()),
        ("anomaly_correlation", {**at, "variable": "tmin"}, tmin.autocorr()),
        (
            "annual_smallest_day",
            {**at, "variable": "tmin"},
            days["tmin"].resample("YS").min().mean(),
        ),
        ("wet_dry_range", at, (tmax - tmin)[wet].mean() - (tmax - tmin)[~wet].mean()),
        (
            "daily_variable_correlation",
            {"site": "vale", "variable": "tmax", "other": "tmin"},
            tmax.corr(tmin),
        ),
        ("daily_site_correlation", {"variable": "precipitation"}, rain.corr().iloc[0, 1]),
        ("occurrence_correlation", {}, (rain >= 1).corr().iloc[0, 1]),
    ]
    for statistic, labels, value in expected:
        assert recorded(result, statistic, **labels) == pytest.approx(value, rel=0.01), statistic
    assert not result.duplicated(
        ["variable", "site", "statistic", "season", "other", "level"]
    ).any()
    of_temperature = set(result.loc[result["variable"] == "tmax", "family"])
    assert not of_temperature & {"storage", "droughts", "zeros", "low flows"}


def test_the_true_process_passes(result):
    assert jh.verdict(result).passed


def test_faults_are_found_and_named_by_variable(true):
    faulty = true.copy(deep=True)
    faulty["pet"] *= 1.2
    for name in ("tmax", "tmin"):
        faulty[name].values = np.roll(true[name].values, 1, axis=0)
    faulty["tmin"][3, 5, 0] = faulty["tmax"][3, 5, 0] + 0.1
    table = jh.validate(RECORD, faulty)
    assert missed(table) >= {
        ("pet", "Means"),
        ("tmax", "Difference between wet and dry days"),
        ("tmin", "Order and bounds"),
    }
    assert "Correlation between variables" not in jh.verdict(table).kept
    assert ("tmax", "Means") not in missed(table)
    assert "means (pet)" in jh.verdict(table).headline
    assert "--" not in str(jh.verdict(table))


def test_kelvins_are_judged_as_strictly_as_degrees(true):
    def verdicts(zero):
        table = jh.validate(RECORD[["tmax"]] + zero, true[["tmax"]] + zero + 0.6)
        return table["verdict"].tolist()

    assert verdicts(273.15) == verdicts(0)


def test_gauges_in_a_dataarray_are_judged_by_their_shared_days(true):
    apart = true["precipitation"].copy()
    apart[..., 1] = np.roll(apart[..., 1], 1, axis=1)
    table = jh.validate(RECORD["precipitation"], apart)
    assert jh.verdict(table).headline == "Not to be trusted for: correlation between sites."
    assert set(table["variable"]) == {"precipitation"}


def test_a_climatology_raises_no_false_alarm_but_is_still_judged(true):
    def cycle(days, like):
        values = 2.1 - 2 * np.cos(2 * np.pi * days / 365.25)
        return like.copy(data=np.broadcast_to(values[:, None], like.shape))

    days = RECORD["time"].dt.dayofyear.values
    record = RECORD[["tmax"]].assign(pet=cycle(days, RECORD["pet"]))
    same = true[["tmax"]].assign(pet=cycle(np.roll(days, 365 * 2), true["pet"]))
    table = jh.validate(record, {"same": same, "high": same.assign(pet=same["pet"] + 0.2)})
    assert not [x for x in jh.verdict(table, "same").findings if x.variable == "pet"]
    assert ("pet", "Means") in missed(table, "high")


@pytest.mark.filterwarnings("ignore:Left out .* with days missing")
def test_gaps_and_sites_that_lack_a_variable():
    record = RECORD.copy(deep=True)
    record["tmax"][:400] = record["precipitation"][900:940, 1] = np.nan
    record["precipitation"][:, 0] = record["tmin"][:, 1] = np.nan
    copies = record.fillna(1e3).where(record.notnull().any("time")).expand_dims(realization=3)
    table = jh.validate(record, copies).dropna(subset="record")
    np.testing.assert_allclose(table["q50"], table["record"], rtol=1e-3, atol=1e-4)
    assert set(table.loc[table["variable"] == "tmin", "site"]) == {"ridge"}
    assert recorded(table, "wet_dry_range", season="year") < -1  # by the other site's gauge


def test_months_are_compared_with_days(true):
    months = true[["tmax", "tmin"]].resample(time="MS").mean()
    table = jh.validate(RECORD[["tmax", "tmin"]], months)
    assert jh.verdict(table).passed
    assert "anomalies" not in set(table["family"])


@pytest.mark.filterwarnings("ignore:.* is short")
def test_a_model_is_fitted_and_judged_on_years_held_out(monkeypatch):
    monkeypatch.setattr(sys.modules[jh.validate.__module__], "_MOST_DRAWN", 0)
    table = jh.validate(basin_weather(16, 1, SITES)[["precipitation", "tmax"]], holdout=0.25)
    assert "up to 1972-12-31" in table.attrs["notes"][0]
    assert table.attrs["models"]["auto"]["model"] == "weather"
    assert jh.verdict(table).passed is not None


def test_what_cannot_be_compared_is_refused(true):
    few = true.isel(realization=[0, 1])[["tmax"]]
    for ensemble, message in [
        (few.rename(tmax="other"), "No variable is in all"),
        (few.assign(tmax=few["tmax"].assign_attrs(units="K")), "tmax: .* is in K"),
        (few.assign_coords(site=["a", "b"]), "none of the sites"),
        (np.zeros(3), "got a ndarray"),
    ]:
        with pytest.raises(jh.InputError, match=message):
            jh.validate(RECORD[["tmax"]], ensemble)
    with pytest.warns(jh.InputWarning, match="Left out 'tmin'"):
        jh.validate(RECORD[["tmax", "tmin"]], few)


def test_the_page_has_each_variable_and_names_stay_text(true, tmp_path):
    def renamed(data):
        odd = data["pet"].assign_attrs(units=r"$\oops{$")
        return data[["tmax", "tmin"]].assign({"<script>": odd})

    jh.validate(renamed(RECORD), renamed(true), report=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in page
    for text in ("&lt;script&gt; at all sites", "Between variables", "Daily anomalies"):
        assert text in page
    for image in re.findall(r'base64,([^"]*)"', page):
        ElementTree.fromstring(base64.b64decode(image))


def test_a_plot_shows_the_chosen_variable(result):
    ax = jh.plots.boxes(result, "mean", Figure().add_subplot(), variable="tmin", site="vale")
    monthly = RECORD["tmin"].sel(site="vale").groupby("time.month").mean()
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), monthly, atol=0.05)
    assert ax.get_ylabel() == "degC"


@pytest.mark.parametrize(
    ("about", "kind", "never"),
    [
        ({"model": "npl", "windows": "12,36", "lags": "1,2,3"}, "flow", "npl|--"),
        ({"model": "npd"}, "flow", "npd|--paper"),
        ({"model": "npl"}, "precipitation", r"\bspell\b|--lengths|--amounts"),
        ({"model": "weather"}, "precipitation", r"\bspell\b|np[ld]|--lengths|--amounts|--paper"),
        ({"model": "spell", "lengths": "conditional"}, "precipitation", "np[ld]|--l|--windows"),
        ({"model": "spell", "lengths": "independent"}, "temperature", "--"),
    ],
)
def test_advice_suits_the_model(about, kind, never):
    ours, theirs = maker_of({**about, "jaxhydro_version": "1"}), maker_of(about)
    for family in FAMILIES:
        assert not re.search(never, remedy(family, ours, kind)), family
        assert not re.search(r"--|\bnp|\bspell\b|default", remedy(family, theirs, kind)), family
