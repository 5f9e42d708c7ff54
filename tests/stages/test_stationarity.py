"""A record that has changed: naming the change, and bringing the record to one level."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.data.conversion import as_record
from jaxhydro.stages.uncertainty.changes import change_in
from jaxhydro.stages.uncertainty.posterior import AnnualSeries, candidates, posterior, priors
from jaxhydro.stages.uncertainty.stationarity import at_reference_level, changes_in
from reproduction.calibration import annual_scores, months_of
from rivers import YEARS, ar1, basin, monthly, storms

LATER = (1971, 1990)  # the second half of the made-up records' water years


def stepped(record, factor=0.5):
    return record.mul(np.where(record.index < "1970-10", 1, factor), axis=0)


def adjusted(record, period=LATER):
    return at_reference_level(as_record(record), period, None).values


def correlation_matrices(years):
    lags = abs(np.subtract.outer(years, years))[..., None]
    for poles, gains in zip(*(x.astype(float) for x in candidates()[:2]), strict=True):
        yield (gains * poles**lags) @ (1 / (1 - np.outer(poles, poles))) @ gains


def test_the_bayes_factor_is_that_of_the_covariance_matrices():
    """A change with a normal coefficient adds x x' to the covariance; a vague mean adds ones."""
    years = np.flatnonzero(np.arange(30) % 7 != 3)
    totals = np.full(30, np.nan)
    totals[years] = (5 + 0.5 * ar1(30, 0.2)[years] - 1.2 * (years > 12)) ** 2
    values = stats.zscore(np.sqrt(totals[years]))

    def evidence(x):
        logs = []
        for matrix in correlation_matrices(years):
            matrix = matrix + 1e6 + np.outer(x, x)
            squares = values @ np.linalg.solve(matrix, values)
            logs.append(-np.linalg.slogdet(matrix)[1] / 2 - (len(years) - 1) / 2 * np.log(squares))
        return np.exp(special.logsumexp(logs, b=priors(0.3)))

    steps = np.mean([evidence(years >= first) for first in years[5:-4]])
    expected = (steps + evidence(years / years.std() / 2)) / 2 / evidence(0 * years)
    assert change_in(totals).bayes_factor == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("process", "most"), [("AR(1)", 0.1), ("Hurst", 0.25)])
def test_a_step_is_named_and_dated_and_a_steady_river_is_seldom_flagged(process, most):
    rng = np.random.default_rng(0)
    totals = months_of(rng, annual_scores(rng, process, 400, 80)).sum(axis=2)
    assert np.mean([change_in(x) is not None for x in totals]) <= most
    found = map(change_in, totals * np.where(np.arange(80) < 40, 1, 0.6))
    firsts = np.array([x.first for x in found if x and "step" in x.levels])
    assert len(firsts) >= 0.8 * len(totals)
    assert (abs(firsts - 40) <= 5).sum() > len(totals) / 2


@pytest.mark.parametrize("totals", [np.ones(50), np.arange(19.0), np.full(30, np.nan)])
def test_a_constant_or_short_record_has_no_change(totals):
    assert change_in(totals) is None


def test_a_change_is_told_in_water_years_and_in_any_step():
    for record in (stepped(monthly(spread=0.1)), stepped(storms()["main"])):
        (change,) = changes_in(as_record(record))
        assert (change["step_year"], change["years"]) == (1971, [1951, 1990])
        assert change["sizes"]["step"] == pytest.approx(-0.5, abs=0.06)
    (change,) = changes_in(as_record(monthly(spread=0.1) * np.linspace(1, 2, 12 * YEARS)))
    assert next(iter(change["sizes"].items())) == ("trend", pytest.approx(1, abs=0.15))
    assert not changes_in(
        as_record(stepped(monthly()).to_xarray().rename("precipitation").rename(index="time"))
    )


def test_each_season_is_brought_to_its_level_and_the_reference_is_untouched():
    record = stepped(basin())
    record["spring"] -= record["spring"].median()
    record["sum"] = record["main"] + record["fork"]
    record.iloc[5] = np.nan
    before, after = (x.reshape(-1, 12, 4) for x in (record.values, adjusted(record)))
    np.testing.assert_allclose(after[20:], before[20:], rtol=1e-12)
    np.testing.assert_allclose(np.nanmean(after[:20], axis=0), before[20:].mean(axis=0))
    np.testing.assert_array_equal(np.isnan(after), np.isnan(before))
    np.testing.assert_allclose(after[..., 3], after[..., 0] + after[..., 1])
    assert np.ptp(after[1:20, :, 0] / before[1:20, :, 0], axis=0).max() < 1e-9
    assert np.ptp(after[1:20, :, 2] - before[1:20, :, 2], axis=0).max() < 1e-9  # it is signed


@pytest.mark.parametrize("shape", [np.linspace(3, 1, 30), np.repeat([3, 1], 15)])
def test_a_change_within_the_other_years_is_taken_out_too(shape):
    steady = monthly(spread=0.1)
    record = steady * np.repeat(np.append(shape, np.ones(10)), 12)
    errors = adjusted(record, (1981, 1990))[:, 0] / steady.values
    assert errors.reshape(-1, 12).mean(axis=1).std() < 0.05


def test_a_few_years_are_left_as_measured_and_days_are_scaled_by_their_month():
    record = stepped(storms())
    with pytest.warns(jh.InputWarning, match="Left 1989, 1990 as measured"):
        factors = pd.Series(adjusted(record, (1971, 1988))[:, 0], record.index) / record["main"]
    assert (factors["1970-10":] == 1).all()
    assert factors[:"1970-09"].groupby(lambda date: date.month).std().max() < 1e-9


def test_a_temperature_is_shifted():
    warm = 20 + monthly(spread=0.1) / 100 + np.repeat([0, 2], 240)
    data = xr.Dataset({"tmax": ("time", warm.values, {"units": "degC"})}, {"time": warm.index})
    shifts = (adjusted(data)[:, 0] - warm.values).reshape(-1, 12)
    assert np.ptp(shifts[:20], axis=0).max() < 1e-9
    assert shifts[:20].mean() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("period", "cause"),
    [
        (1985, "a first and a last year"),
        ("1971:1990", "a first and a last year"),
        ((1990, 1971), "The last year of reference_period"),
        ((1986, 2020), "has 5 years in the reference_period.*1951 to 1990"),
        ((2001, 2020), "has 0 years"),
    ],
)
def test_a_period_that_cannot_tell_a_level_is_refused(period, cause):
    with pytest.raises(jh.InputError, match=cause):
        jh.fit(monthly(), units="ML", reference_period=period)


def test_a_site_that_lacks_the_period_is_named():
    record = basin()
    record.loc["1970-10":, "fork"] = np.nan
    with pytest.raises(jh.InputError, match=r"'fork' has 0 years.*leave that site out"):
        jh.fit(record, units="ML", reference_period=LATER)


@pytest.mark.slow
def test_only_the_reference_years_tell_the_mean():
    years, values = np.arange(YEARS), ar1(YEARS, 0.3).astype("f4")
    found = posterior(AnnualSeries(values, years >= 0), None, None, years < 25, 0.3)
    terms = np.column_stack([years >= 0, years < 25]).astype(float)
    for at, matrix in enumerate(correlation_matrices(years)):
        weighted = np.linalg.solve(matrix, terms)
        covariance = np.linalg.inv(terms.T @ weighted)
        mean = (covariance @ weighted.T @ stats.zscore(values))[0]
        assert found.means[at] == pytest.approx(mean, abs=2e-3)
        assert found.mean_errors[at] == pytest.approx(np.sqrt(covariance[0, 0]), rel=2e-3)


def test_nothing_is_adjusted_unasked_and_a_period_sets_the_ensembles_level(tmp_path):
    record = stepped(monthly())
    with pytest.warns(jh.InputWarning, match=r"fall by \d+% in a step at about 197.*reference_pe"):
        plain = jh.fit(record, units="ML")
    np.testing.assert_allclose(plain._record().values[:, 0], record, rtol=1e-6)

    jh.save(jh.fit(record, units="ML", reference_period=LATER), tmp_path / "model.npz")
    fitted = jh.load(tmp_path / "model.npz")
    assert fitted.summary()["reference_period"] == list(LATER)
    assert "that of 1971 to 1990" in str(fitted)
    flows = jh.generate(fitted, realizations=500)
    assert flows.attrs["reference_period"] == "1971,1990"
    for mean in (flows.mean(), flows["record_mean"]):
        assert mean.item() == pytest.approx(record["1970-10":].mean(), rel=0.02)
    assert jh.stack([plain, fitted])._annual["reference_period"].tolist() == [[0, 39], [20, 39]]


@pytest.mark.slow
def test_the_verdict_and_the_report_name_a_change_unless_it_is_allowed_for(tmp_path):
    record = stepped(monthly())
    flows = jh.generate(jh.fit(record, units="ML"), realizations=200)
    result = jh.verdict(jh.validate(record, flows, units="ML", report=tmp_path / "report.html"))
    (finding,) = (x for x in result.findings if x.family == "Stationarity")
    assert "could pass" not in result.headline
    assert "in a step at about 197" in finding.evidence
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(x in page for x in ("Stationarity of the record", "reference_period=(197"))
    assert 'class="verdict passed"' not in page

    flows = jh.generate(jh.fit(record, units="ML", reference_period=LATER), realizations=200)
    for table in (
        jh.validate(record, flows, units="ML"),
        jh.validate(record, units="ML", fit_options={"reference_period": LATER}),
    ):
        assert "Stationarity" not in str(jh.verdict(table))
        assert "Means" in jh.verdict(table).kept
        assert "brought to the level of 1971 to 1990" in table.attrs["notes"][0]


def test_the_commands_name_a_change_and_take_the_period_that_they_advise(tmp_path, capsys, inspect):
    stepped(monthly()).rename_axis("date").to_csv(path := tmp_path / "gauge.csv")
    assert inspect(path)["changes"][0]["sizes"]["step"] < -0.3

    def printed(*words):
        with pytest.raises(SystemExit):
            main([words[0], str(path), "--units", "ML", *words[1:]])
        return capsys.readouterr()

    period = " ".join(printed("inspect").out.split()).partition("--reference-period ")[2][:9]
    said = printed("fit", "--reference-period", period, "--json", "-o", str(tmp_path / "m.npz"))
    assert json.loads(said.out)["reference_period"] == [*map(int, period.split(":"))]
    assert "stationary" not in said.err
    said = printed("fit", "--reference-period", "1971", "-o", str(tmp_path / "n.npz"))
    assert "takes two years" in said.err
