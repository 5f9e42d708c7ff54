import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from rivers import ar1, basin, monthly, storms

pytestmark = pytest.mark.slow

RECORD = monthly()
FUTURE = pd.date_range("2030-10", periods=60, freq="MS")


def index(seed=9, name="enso"):
    return pd.Series(ar1(len(RECORD), 0.8, seed), RECORD.index, name=name)


def steady(level, dates=FUTURE):
    return pd.Series(float(level), dates, name="enso")


DRIVEN = (RECORD * np.exp(0.3 * index())).rename("creek")


@pytest.fixture(scope="module")
def driven():
    return jh.fit(DRIVEN, units="acre-ft", covariates=index())


def test_a_planted_effect_is_recovered(driven):
    low, high = (jh.generate(driven, covariates=steady(x)) for x in (-1, 1))
    # The standard error of the slope is about 0.025.
    assert float(np.log(high / low).mean()) / 2 == pytest.approx(0.3, abs=0.08)
    about = driven.summary()["covariates"]["enso"]
    assert about["slope"]["creek"] == pytest.approx(float(np.log(high / low).mean()) / 2, rel=1e-3)
    assert about["explained"]["creek"] == pytest.approx(0.09 / (0.09 + 0.16), abs=0.17)


def test_the_records_own_path_gives_back_its_variance(driven):
    record = np.log(DRIVEN).to_numpy().reshape(-1, 12)
    flows = np.log(jh.generate(driven, covariates=index()).values).reshape(-1, 12)
    assert flows.var(axis=0).mean() == pytest.approx(record.var(axis=0).mean(), rel=0.2)


def test_a_delayed_seasonal_effect_is_found():
    past = index().rolling(12, min_periods=1).mean().shift().bfill()
    season = (1 + np.cos(np.pi * (RECORD.index.month - 6) / 6)) / 2
    fitted = jh.fit(RECORD * np.exp(0.8 * past * season), covariates=index())
    low, high = (jh.generate(fitted, covariates=steady(x)) for x in (-0.5, 0.5))
    slopes = np.log(high / low).mean("realization").groupby("time.month").mean()
    assert slopes.sel(month=6) > 0.5 > 0.3 > abs(slopes.sel(month=12))


@pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")
def test_useless_indices_are_named_and_change_little():
    fits = [jh.fit(RECORD, covariates=index(seed)) for seed in range(20, 30)]
    slopes = [each.summary()["covariates"]["enso"]["slope"]["creek"] for each in fits]
    assert np.median(np.abs(slopes)) < 0.02
    assert sum("'enso' explains nothing" in repr(each) for each in fits) >= 8


def test_without_a_path_the_model_is_the_plain_one(driven):
    plain = jh.fit(DRIVEN, units="acre-ft")
    np.testing.assert_array_equal(jh.generate(driven, 3, 5), jh.generate(plain, 3, 5))


def test_the_path_sets_the_dates_and_each_realization_may_have_its_own(driven, tmp_path):
    jh.save(driven, tmp_path / "model.npz")
    loaded, dates = jh.load(tmp_path / "model.npz"), FUTURE[4:33]
    levels = np.linspace(-1, 1, 6)
    paths = xr.DataArray(np.outer(levels, np.ones(29)), {"time": dates}, ("realization", "time"))
    flows = jh.generate(loaded, realizations=4, first=2, covariates=paths)
    np.testing.assert_array_equal(flows["time"], dates)
    alone = jh.generate(driven, realizations=1, first=4, covariates=steady(levels[4], dates))
    np.testing.assert_array_equal(flows.sel(realization=[4]), alone)
    with pytest.raises(jh.InputError, match="paths for 6 realizations"):
        jh.generate(driven, covariates=paths)


def test_several_covariates_of_any_step_drive_several_sites():
    days = pd.date_range("1950-01", "1991-01")
    daily = index().reindex(days, method="ffill").rename("warmth") + 280
    record = basin().mul(np.exp(-0.3 * index()), axis=0)
    with pytest.warns(jh.InputWarning, match="'other' explains nothing"):
        fitted = jh.fit(record, covariates=[daily, 0.5 * index(13, "other")])
    slopes = fitted.summary()["covariates"]["warmth"]["slope"]
    np.testing.assert_allclose(list(slopes.values()), -0.3, atol=0.11)
    path = pd.DataFrame({"other": 0.0, "warmth": 280.0}, FUTURE)
    assert jh.generate(fitted, covariates=path, uncertainty=True).shape == (100, 60, 3)
    with pytest.raises(jh.InputError, match="lacks 'other'"):
        jh.generate(fitted, covariates=path["warmth"])
    with pytest.raises(jh.InputError, match="Check its units"):
        jh.generate(fitted, covariates=path.assign(warmth=7.0))


def test_days_follow_a_path_too():
    record = storms().mul(np.exp(0.3 * index().reindex(storms().index, method="ffill")), axis=0)
    fitted, path = jh.fit(record, units="cfs", covariates=index()), steady(1, FUTURE[2:9])
    days = jh.generate(fitted, realizations=5, covariates=path)
    months = jh.generate(fitted, realizations=5, covariates=path, step="monthly")
    np.testing.assert_allclose(days.resample(time="MS").mean(), months, rtol=1e-4)


def test_a_forecast_knows_what_the_covariate_did_to_its_history():
    """The same flow after a high index means a drier river than after a low one."""
    driven, history = jh.fit(DRIVEN, "np", covariates=index()), RECORD.shift(480, freq="MS")
    dates = pd.date_range("2028-10", periods=27, freq="MS")
    paths = [steady(level, dates).where(dates < "2030-10", 0) for level in (1, -1)]
    after_high, after_low = (jh.forecast(driven, history, covariates=x) for x in paths)
    assert after_high.sizes["time"] == 3
    assert float(np.log(after_low / after_high)[:, 0].mean()) == pytest.approx(0.42, abs=0.25)


def test_the_derivative_by_the_path_matches_differences(driven):
    def mean_flow(path):
        return jh.expectation(jnp.mean, jh.keys(0, 16), driven, 2, covariates=path)

    path, direction = jnp.zeros(24), jnp.linspace(-1, 2, 24)
    difference = (mean_flow(path + 0.01 * direction) - mean_flow(path - 0.01 * direction)) / 0.02
    np.testing.assert_allclose(jax.grad(mean_flow)(path) @ direction, difference, rtol=5e-3)
    drawn = jh.generate(driven, realizations=16, covariates=steady(0, FUTURE[:24]))
    assert float(mean_flow(path)) == pytest.approx(float(drawn.mean()), rel=1e-3)


def test_faulty_covariates_are_refused(driven, fitted):
    with pytest.warns(jh.InputWarning, match="beyond anything in the record"):
        jh.generate(driven, covariates=steady(6))
    with pytest.raises(jh.InputError, match=r"no value for 1 month.*2031-01"):
        jh.generate(driven, covariates=steady(0).mask(FUTURE == "2031-01"))
    with pytest.raises(jh.InputError, match="no value for 12 months"):
        jh.generate(driven, years=6, covariates=steady(0))
    with pytest.raises(jh.InputError, match="fitted without covariates"):
        jh.generate(fitted, covariates=steady(0))
    faults = {
        "5 years in common": index()[:60],
        "same in every year": steady(1, RECORD.index),
        "code for a gap": index().mask(RECORD.index.year == 1990, -99.99),
        "dated series": np.zeros(480),
    }
    for message, covariates in faults.items():
        with pytest.raises(jh.InputError, match=message):
            jh.fit(RECORD, covariates=covariates)
