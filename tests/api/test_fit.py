"""`fit` on records as they come."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.models.markov.kernels import usable
from rivers import YEARS, ar1, basin, monthly

VARIANTS = [{}, {"model": "np", "paper": True}, {"model": "npl", "paper": True}]
variants = pytest.mark.parametrize("options", VARIANTS, ids=["default", "np", "npl"])


def flows_of(fitted):
    made = jh.generate(fitted, years=20, realizations=300, seed=1).values[..., 0]
    assert np.isfinite(made).all()
    return made.reshape(300, 20, -1)


def changed(where, value):
    record = monthly()
    record[where(record.index)] = value
    return record


FORMS = {
    "frame": lambda s: s.to_frame(),
    "date column": lambda s: s.rename_axis("date").reset_index(),
    "periods": lambda s: s.to_period("M"),
    "text index": lambda s: s.set_axis(s.index.strftime("%Y-%m")),
    "month ends": lambda s: s.set_axis(s.index + pd.offsets.MonthEnd()),
    "time zone": lambda s: s.tz_localize("Australia/Sydney"),
    "newest first": lambda s: s[::-1],
    "nullable": lambda s: s.astype("Float64"),
    "xarray": lambda s: s.rename_axis("time").to_xarray(),
    "site first": lambda s: xr.DataArray([s], {"site": ["creek"], "time": s.index}),
    "cftime": lambda s: s.rename_axis("time").to_xarray().convert_calendar("noleap"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_record_gives_the_same_model(form, fitted):
    assert jh.fit(FORMS[form](monthly()), units="acre-ft").summary() == fitted.summary()


def test_auto_says_what_it_picked(fitted):
    assert fitted.summary()["model"] == "npl"
    name = "nonparametric Markov with long-term dependence (npl)"
    assert f"Chose {name}" in fitted.describe(verbose=True)
    annual = jh.fit(pd.Series(100 + 10 * ar1(YEARS, 0.3), range(1200, 1200 + YEARS)))
    assert "Chose nonparametric Markov (np): the record is annual" in annual.describe(verbose=True)
    assert jh.generate(annual, 5, 1)["time"].dt.year.values.tolist() == list(range(1240, 1245))


@pytest.mark.parametrize(
    ("months", "asked", "start", "first_date"),
    [(480, None, 10, "1990-10"), (470, None, 1, "1990-01"), (470, 7, 7, "1990-07")],
)
def test_realizations_start_in_the_start_month(months, asked, start, first_date):
    record = monthly()[:months]
    fitted = jh.fit(record, start_month=asked)
    flows = jh.generate(fitted, years=20, realizations=300)
    assert fitted.summary()["start_month"] == start
    assert fitted.summary()["values"] == months
    assert str(flows["time"].values[0]).startswith(first_date)
    by_month = flows.groupby("time.month").mean(...)
    np.testing.assert_allclose(by_month, record.groupby(record.index.month).mean(), rtol=0.06)


@pytest.mark.parametrize(("options", "lost"), list(zip(VARIANTS, [3, 2, 13], strict=True)))
def test_a_gap_costs_only_the_rows_that_it_touches(options, lost):
    def rows(record):
        model = jh.fit(record, **options).model
        return int(usable(model.observed, model.structure).sum())

    with pytest.warns(jh.InputWarning, match="gaps of 1 month in all: 1970-03"):
        assert rows(monthly().drop("1970-03-01")) == rows(monthly()) - lost


def test_a_gap_in_every_year_leaves_the_default_sound():
    record = monthly()
    record.iloc[5::11] = np.nan
    with pytest.warns(jh.InputWarning, match="gaps of 44 months"):
        fitted = jh.fit(record)
    assert fitted.summary()["model"] == "npl"
    assert flows_of(fitted).mean() == pytest.approx(record.mean(), rel=0.05)


@pytest.mark.slow
@variants
@pytest.mark.parametrize("value", [0, 37.3])
def test_a_constant_month_stays_constant(options, value):
    record = changed(lambda dates: dates.month == 7, value)
    with pytest.warns(jh.InputWarning, match=rf"constant in July \({value}\)"):
        flows = flows_of(jh.fit(record, **options))
    np.testing.assert_allclose(flows[..., 9], value, rtol=1e-5, atol=0)
    assert flows.mean() == pytest.approx(record.mean(), rel=0.06)


@variants
def test_tied_values_give_a_sound_model_and_a_note(options):
    record = (monthly() / 40).round() * 40 + 40
    fitted = jh.fit(record, **options)
    assert flows_of(fitted).mean() == pytest.approx(record.mean(), rel=0.05)
    assert "lower end" in fitted.describe(verbose=True) or options.get("model") != "np"


@variants
@pytest.mark.parametrize("seed", range(6))
def test_harsh_records_give_finite_flows_that_are_not_negative(options, seed):
    rng = np.random.default_rng(seed)
    record = monthly(seed=seed, spread=rng.uniform(0.01, 3)) * 10.0 ** rng.integers(-12, 12)
    record[record < record.quantile(rng.choice([0, 0.5, 0.97]))] = 0
    record.iloc[rng.integers(480, size=3)] = np.nan
    record.iloc[rng.integers(480)] = record.max() * rng.choice([1, 1e4])
    with warnings.catch_warnings(action="ignore", category=jh.InputWarning):
        flows = flows_of(jh.fit(record, **options))
    assert flows.min() >= 0
    assert 0 < flows.max() <= 100.001 * record.max()


@pytest.mark.slow
def test_a_few_negatives_become_zero_and_many_make_a_signed_record():
    with pytest.warns(jh.InputWarning, match=r"1 negative value, down to -3 \(1960-01\). Set to"):
        assert flows_of(jh.fit(changed(lambda dates: dates == "1960-01", -3))).min() == 0
    gains = monthly() - 90
    with pytest.warns(jh.InputWarning, match="taken as signed"):
        flows = flows_of(jh.fit(gains))
    assert (flows < 0).mean() == pytest.approx((gains < 0).mean(), abs=0.04)


def test_a_short_record_gets_the_simpler_model_and_a_warning():
    with pytest.warns(jh.InputWarning, match="October rests on 11 years"):
        fitted = jh.fit(monthly(12))
    assert fitted.summary()["model"] == "np"
    assert flows_of(fitted).mean() == pytest.approx(monthly(12).mean(), rel=0.08)


@pytest.mark.slow
def test_lags_and_windows_are_taken_or_chosen():
    about = jh.fit(monthly(), lags=[12, 1], windows=24).summary()
    assert (about["model"], about["lags"], about["windows"]) == ("npl", [1, 12], [24])
    assert jh.fit(monthly(), "np", lags=2).summary()["lags"] == [1, 2]
    series = np.zeros(480)
    for t, noise in enumerate(np.random.default_rng(0).standard_normal(480)):
        series[t] = 0.8 * series[t - 2] + noise
    chosen = jh.fit(pd.Series(50 + series, monthly().index), lags="auto", windows="auto")
    assert 2 in chosen.summary()["lags"]
    assert "Cross-validation chose among 45" in chosen.describe(verbose=True)


def noisy_days():
    dates = pd.date_range("1950-10-01", "1990-09-30")
    return pd.Series(np.random.default_rng(0).gamma(2, size=len(dates)), dates)


@pytest.mark.parametrize(("units", "how"), [("mm", "sum"), ("cfs", "mean")])
def test_days_are_summed_to_months_and_a_part_month_is_a_gap(units, how):
    record = noisy_days().drop("1960-02-29")
    with pytest.warns(jh.InputWarning) as caught:
        model = jh.fit(record, units=units, step="monthly").model
    assert "Left out 1 month with days missing: 1960-02" in str(caught[0].message)
    expected = noisy_days().resample("MS").agg(how)
    expected["1960-02"] = 0
    np.testing.assert_allclose(model.flows.ravel(), expected, rtol=1e-6)
    assert model.observed.sum() == 479


def test_a_daily_record_fitted_by_month_makes_no_days():
    with pytest.warns(jh.InputWarning, match="unknown units count as volumes"):
        fitted = jh.fit(noisy_days(), step="monthly")
    with pytest.raises(jh.InputError, match="--step monthly"):
        jh.generate(fitted, step="daily")
    assert jh.generate(fitted, 2, 1).shape == (1, 24, 1)


def test_rates_are_weighted_by_days_when_summed_to_years():
    rates = noisy_days().resample("MS").mean()
    fitted = jh.fit(rates, units="m3/s", step="annual")
    np.testing.assert_allclose(
        fitted.model.flows[:, 0], noisy_days().resample("YS-OCT").mean(), rtol=1e-6
    )
    durations = jh.fit(rates, units="m3/s").model.durations
    assert durations[4] / durations[3] == pytest.approx(28.25 / 31)


REFUSED = {
    "too short: October has 4 years": lambda: jh.fit(monthly(5)),
    "too short: it has 1 dated row": lambda: jh.fit(monthly()[:1]),
    "too short": lambda: jh.fit(monthly()[:5]),
    "does not span one whole month": lambda: jh.fit(noisy_days()[3:20], units="mm"),
    "is empty": lambda: jh.fit(monthly()[:0]),
    "all are missing": lambda: jh.fit(monthly() * np.nan),
    "is always 0": lambda: jh.fit(monthly() * 0),
    "never has a value for January": lambda: jh.fit(changed(lambda d: d.month == 1, np.nan)),
    r"infinite on row 4 \(1951-01": lambda: jh.fit(changed(lambda d: d == "1951-01", np.inf)),
    r"reaches 1e\+36 \(1951-01\)": lambda: jh.fit(changed(lambda d: d == "1951-01", 1e36)),
    "'ice' in column 'creek' on 1950-12-01": lambda: jh.fit(
        monthly().astype(object).replace(monthly().iloc[2], "ice")
    ),
    "different values on row 1 and row 481": lambda: jh.fit(pd.concat([monthly(), 2 * monthly()])),
    "mostly 5 days apart": lambda: jh.fit(noisy_days()[::5]),
    "indexed by dates or years": lambda: jh.fit(monthly().reset_index(drop=True)),
    "got a ndarray": lambda: jh.fit(np.ones(100)),
    "More than one site is named 'creek'": lambda: jh.fit(pd.concat([monthly()] * 2, axis=1)),
    r"published nonparametric Markov model \(np\) is for one site": lambda: jh.fit(
        basin(), "np", paper=True
    ),
    r"disaggregation model \(npd\) splits totals into seasons or sites": lambda: jh.fit(
        monthly(), "npd", step="annual"
    ),
    "Cannot make daily flows": lambda: jh.fit(monthly(), step="daily"),
    "Unknown model 'arma'": lambda: jh.fit(monthly(), "arma"),
    "Unknown units 'cfm'": lambda: jh.fit(monthly(), units="cfm"),
    "Unknown step 'hourly'": lambda: jh.fit(monthly(), step="hourly"),
    "start_month must be": lambda: jh.fit(monthly(), start_month=13),
    "cannot start in February": lambda: jh.fit(monthly()[::3], start_month=2),
    "Cannot make monthly flows": lambda: jh.fit(monthly()[::3], step="monthly"),
    r"Markov model \(np\) has no windows": lambda: jh.fit(monthly(), "np", windows=12),
    "lags must be": lambda: jh.fit(monthly(), lags=0),
    "Each of windows": lambda: jh.fit(monthly(), windows=[1.5]),
    "marginal density": lambda: jh.fit(monthly(), start="marginal"),
}


@pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")
@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(jh.InputError, match=message):
        REFUSED[message]()
