"""Weekly ensembles and weekly records, against pandas and plain loops."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.answers.inspection import inspection
from jaxhydro.data.conversion import as_record
from jaxhydro.data.ensembles import as_ensemble
from jaxhydro.data.resampling import as_days, coarsen
from jaxhydro.data.steps import Step, step_starts, to_axis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FORMATS = ["netcdf", "zarr", "parquet", "csv", "pywr", "synhydro", "riverware"]


def in_units(series, units):
    series = series.copy()
    series.attrs = {"units": units}
    return series


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def days():
    """Storms that recede, on a seasonal baseflow."""
    dates, rng = pd.date_range("1981-01-01", "2000-12-31"), np.random.default_rng(3)
    storms = rng.exponential(20, len(dates)) * (rng.random(len(dates)) < 0.1)
    flows = np.convolve(storms, 0.75 ** np.arange(40))[: len(dates)]
    flows += 3 + 2 * np.sin(2 * np.pi * dates.dayofyear.to_numpy() / 365)
    return in_units(pd.Series(flows, dates, name="flow"), "cfs")


@pytest.fixture(scope="module")
def weeks(days):
    return in_units(days.resample("7D").mean()[:-1], "cfs")


@pytest.fixture(scope="module")
def of_days(days):
    return jh.fit(days, "np")


@pytest.fixture(scope="module")
def of_weeks(weeks):
    return jh.fit(weeks, "np")


@pytest.fixture(scope="module")
def daily(of_days):
    return jh.generate(of_days, 20, 30, seed=1)


@pytest.fixture(scope="module")
def weekly(of_days):
    return jh.generate(of_days, 20, 30, seed=1, step="weekly")


def test_weeks_are_the_days_of_the_same_seed_by_seven(daily, weekly):
    expected = daily.resample(time="7D").mean()[:, :-1]
    np.testing.assert_allclose(weekly, expected, rtol=1e-5)
    assert (weekly["time"].values == expected["time"].values).all()
    assert weekly.attrs["step"] == "weekly"


@pytest.mark.slow
def test_the_spell_model_sums_its_days_and_takes_no_weeks():
    dates, rng = pd.date_range("1991-01-01", "2000-12-31"), np.random.default_rng(0)
    amounts = rng.exponential(5, len(dates)) * (rng.random(len(dates)) < 0.3)
    rain = in_units(pd.Series(amounts, dates, name="precipitation"), "mm")
    fitted = jh.fit(rain, paper=True)
    made = jh.generate(fitted, 2, 3, step="weekly")
    expected = jh.generate(fitted, 2, 3).resample(time="7D").sum()[:, :-1]
    np.testing.assert_allclose(made, expected, rtol=1e-5)
    np.testing.assert_allclose(made["record_mean"], 7 * rain.mean(), rtol=0.01)
    totals = in_units(rain.resample("7D").sum()[:-1], "mm")
    assert jh.fit(totals, "ar1").summary()["variable"] == "precipitation"
    with pytest.raises(jh.InputError, match="needs a daily record"):
        jh.fit(totals, "spell")


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("step", list(Step))
@pytest.mark.parametrize("count", [1, 2, 3])
def test_short_ensembles_come_back_from_every_format(tmp_path, name, step, count):
    dates = step_starts(np.datetime64("2031-01-31" if step.days else "2031-11-01"), count, step)
    flows = xr.DataArray(
        np.arange(2 * count, dtype="f4").reshape(2, count, 1),
        {"realization": [0, 1], "time": to_axis(dates), "site": ["a"]},
        name="flow",
        attrs={"units": "cfs", "step": step.label},
    )
    if name == "riverware" and step not in (Step.DAILY, Step.MONTHLY, Step.ANNUAL):
        with pytest.raises(jh.InputError, match="RiverWare"):
            jh.write(flows, tmp_path / "out", format=name)
        return
    jh.write(flows, tmp_path / "out", format=name)
    back = as_ensemble(jh.read_ensemble(tmp_path / "out"))
    assert back.step is step
    np.testing.assert_array_equal(back.dates, dates)
    np.testing.assert_array_equal(back.flows, flows)


def test_pywr_steps_by_seven_days(tmp_path, weekly):
    jh.write(weekly[:2, :5], tmp_path / "flows.h5")
    stepper = json.loads((tmp_path / "flows.h5.json").read_text())["timestepper"]
    assert stepper == {"start": "2001-01-01", "end": "2001-02-04", "timestep": 7}


def test_xarray_dates_a_week_by_its_last_day(tmp_path, daily, weekly):
    own = daily.resample(time="W").mean()[:, :-1]  # 1 January 2001 is a Monday
    _, text = said(lambda: jh.write(own, tmp_path / "flows.nc"))
    assert "a Sunday, as the last day" in text
    back, text = said(lambda: as_ensemble(jh.read_ensemble(tmp_path / "flows.nc")))
    assert not text
    np.testing.assert_array_equal(back.dates, as_ensemble(weekly).dates)


@pytest.mark.slow
@pytest.mark.parametrize("given", ["days", "weeks"])
def test_validate_compares_weeks_with_the_records_weeks(request, given, weeks, weekly, tmp_path):
    table = jh.validate(request.getfixturevalue(given), weekly, report=tmp_path / "page.html")
    assert not any("joined" in note for note in table.attrs["notes"])
    assert "Weekly autocorrelation" in (tmp_path / "page.html").read_text()
    rows = table.drop_duplicates("statistic").set_index("statistic")
    # Three of 1,043 weeks are left out, so that each year has 52.
    assert rows.loc["weekly_deviation", "record"] == pytest.approx(weeks.std(), rel=0.01)
    assert rows.loc["week_correlation", "record"] == pytest.approx(weeks.autocorr(), abs=0.01)
    assert rows.loc["weekly_mean", "mean"] == pytest.approx(float(weekly.mean()), rel=0.002)
    spread = weeks.resample("D").ffill()
    assert rows.loc["mean", "record"] == pytest.approx(spread[spread.index.month == 1].mean())


@pytest.mark.slow
def test_validate_takes_models_and_other_steps_beside_weeks(weeks, days, daily, weekly):
    table = jh.validate(weeks, {"days": daily, "weeks": weekly})
    means = table[table["statistic"] == "weekly_deviation"]["mean"]
    assert means.iloc[0] == pytest.approx(means.iloc[1], rel=0.002)
    months = in_units(days.resample("MS").mean(), "cfs")
    assert "weeks" not in set(jh.validate(months, weekly)["family"])
    assert "weeks" in set(jh.validate(weeks, "ar1", holdout=0.3)["family"])


def test_droughts_and_select_agree_with_the_days(days, weeks, daily, weekly):
    expected = jh.droughts(daily, days, durations=[12], horizon=20)
    found = jh.droughts(weekly, days, durations=[12], horizon=20)
    # Sharing moves at most a part of a week, 2% of a year, across each end of a drought.
    np.testing.assert_allclose(found["severity"], expected["severity"], atol=0.01)
    spread = weeks.resample("D").ffill()[:"2000-11"]
    by_days = jh.droughts(weekly, in_units(spread, "cfs"), durations=[12])
    by_weeks = jh.droughts(weekly, weeks, durations=[12])
    np.testing.assert_allclose(by_weeks["deficit"], by_days["deficit"])
    lowest = weekly.rolling(time=52).mean().min("time")[:, 0]
    few = jh.select(weekly, 5, by="drought", duration=12)
    np.testing.assert_allclose(few["measure"], lowest.sel(realization=few["realization"]), 1e-4)


def test_the_day_that_a_date_stands_for_is_said(tmp_path, days):
    ends = days["1981-01-05":].resample("W").mean()[:-1]
    record, text = said(lambda: as_record(ends))
    assert str(record.start) == "1981-01-05"
    assert "a Sunday, as the last day" in text
    assert as_record(ends.to_period("W")).start == record.start
    ends.drop(ends.index[3:6]).to_csv(path := tmp_path / "weeks.csv")
    assert "a Sunday, as the first day" in said(lambda: jh.read(path))[1]
    about, text = said(lambda: inspection(jh.read(path, week_stamp="last")))
    assert not text
    assert (about["step"], about["week_starts"], about["sites"][0]["gaps"]) == (
        "weekly",
        "Monday",
        3,
    )


def test_years_of_52_weeks_are_refused():
    years = [pd.date_range(f"{year}-01-01", periods=52, freq="7D") for year in range(1990, 1995)]
    with pytest.raises(jh.InputError, match="52 weeks"):
        as_record(pd.Series(np.arange(260.0), np.concatenate(years)))


@pytest.mark.parametrize("units", ["cfs", "acre-ft/week"])
def test_days_keep_each_weeks_volume_sign_and_gaps(weeks, units):
    weeks = in_units(weeks, units)
    weeks.iloc[[5, 6, 20, 30, 31, 40]] = 0, 0, np.nan, np.nan, np.nan, -2
    record = as_record(weeks)
    spread = as_days(record).values.reshape(-1, 7)
    np.testing.assert_allclose(spread.mean(axis=1) * (1 if units == "cfs" else 7), weeks)
    assert np.flatnonzero((spread < 0).any(axis=1)).tolist() == [40]
    months = coarsen(record, Step.MONTHLY).values[:3, 0]
    even = weeks.resample("D").ffill()["1981-01":"1981-03"].resample("MS")
    np.testing.assert_allclose(months, even.mean() if units == "cfs" else even.sum() / 7)


def test_a_weekly_record_gives_weeks_and_no_days(tmp_path, weeks, of_weeks, weekly):
    jh.save(of_weeks, tmp_path / "model.npz")
    fitted = jh.load(tmp_path / "model.npz")
    flows = jh.generate(fitted, 20, 30, seed=1)
    assert flows.attrs["step"] == "weekly"
    assert flows.min() >= 0
    # The record's standard errors are about 3% of these, and 0.03 for the autocorrelation. Scaling
    # analogues widens this record's spread, so that is held to the model of its true days.
    made = flows.values[..., 0]
    assert made.mean() == pytest.approx(weeks.mean(), rel=0.03)
    assert made.std() == pytest.approx(float(weekly.std()), rel=0.06)
    lagged = np.corrcoef(made[:, 1:].ravel(), made[:, :-1].ravel())[0, 1]
    assert lagged == pytest.approx(weeks.autocorr(), abs=0.06)
    with pytest.raises(jh.InputError, match="fitted to weeks"):
        jh.generate(fitted, step="daily")


def test_a_monthly_model_makes_no_weeks(weeks):
    with pytest.raises(jh.InputError, match="cannot split them into weeks"):
        jh.generate(jh.fit(weeks, "ar1", step="monthly"), step="weekly")


def test_months_are_split_into_weeks(days, of_days):
    months = in_units(days["1990":"1991"].resample("MS").mean(), "cfs")
    expected = jh.disaggregate(of_days, months).resample(time="7D").mean()[:, :-1]
    np.testing.assert_allclose(jh.disaggregate(of_days, months, step="weekly"), expected, 1e-5)


def test_spread_days_keep_the_weeks_statistics_on_other_weekdays(weeks):
    spread = pd.Series(as_days(as_record(weeks)).values[3:, 0])
    shifted = spread.groupby(spread.index // 7).mean()[:-1]
    assert shifted.std() == pytest.approx(weeks.std(), rel=0.03)
    # Two standard errors. Level days would raise it by far more.
    assert shifted.autocorr() == pytest.approx(weeks.autocorr(), abs=2 / np.sqrt(len(weeks)))


def test_storage_of_weeks_is_the_sequent_peak(weeks, of_weeks, weekly):
    def needed(flows, demand):
        deficit = most = 0.0
        for flow in flows:
            most = max(most, deficit := max(deficit + demand - flow, 0))
        return most * 7 * 86_400 / 43_560

    demand = 0.5 * weekly["record_mean"].item()
    for record in (weeks, of_weeks):
        found = jh.storage(weekly[:3], 0.5, record=record)
        expected = [needed(row, demand) for row in weekly.values[:3, :, 0]]
        np.testing.assert_allclose(found["storage"].values.ravel(), expected, rtol=1e-3)
        assert found["record_storage"].item() == pytest.approx(needed(weeks, demand), rel=1e-3)
