"""A river that carries a steady 500 ML a day does so in a leap February too."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from rivers import storms

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")]

DAYS = storms().index
STEADY = pd.DataFrame(
    500 + np.random.default_rng(0).normal(0, 1, (len(DAYS), 2)), DAYS, ["main", "fork"]
)


@pytest.fixture(scope="module")
def steady():
    return jh.fit(STEADY, units="ML")


def assert_steady(flows, days=1):
    """To six of a day's standard deviations. Sharing 28 days' water among 29 would miss by 17."""
    np.testing.assert_allclose(flows / days, 500, atol=6)


def test_days_weeks_and_months_keep_their_daily_volume_and_add_up(steady):
    days, weeks, months = (jh.generate(steady, 8, 20, step=x) for x in (None, "weekly", "monthly"))
    assert_steady(days)
    assert_steady(weeks, 7)
    assert_steady(months, months["time"].dt.days_in_month)
    np.testing.assert_allclose(days.resample(time="MS").sum(), months, rtol=1e-5)


def test_the_year_2100_is_no_leap_year(steady):
    months = jh.generate(steady, 115, 2, step="monthly")
    assert_steady(months.sel(time=["2096-02", "2100-02"]), np.array([[29], [28]]))


@pytest.mark.parametrize("end", ["1988-01-20", "1988-02-10", "1988-02-29"])
def test_a_forecast_runs_through_a_leap_february(steady, end):
    assert_steady(jh.forecast(steady, STEADY[:end], 60, 20))


def test_the_pure_functions_follow_the_same_calendar(steady):
    key, sampler = jh.keys(0, 1)[0], jh.prepare(steady)
    months = jh.generate(steady, 3, 1, step="monthly").values[0]
    years = jax.lax.scan(lambda state, _: sampler.step(state), sampler.init(key), length=3)[1]
    np.testing.assert_allclose(years.reshape(36, 2), months, rtol=1e-4)
    np.testing.assert_allclose(jh.from_noise(jh.noise(key, sampler, 3), sampler), months, rtol=1e-4)
    traced = jax.jit(lambda model: jh.simulate(key, model, 3))(steady)
    np.testing.assert_allclose(traced, months, rtol=1e-4)


@pytest.mark.parametrize("units", ["ML", "ML/day"])
def test_npd_keeps_the_daily_volume_and_given_totals(units):
    fitted = jh.fit(STEADY, "npd", units=units)
    assert_steady(jh.generate(fitted, 8, 20))
    years = STEADY.resample("YS-OCT").agg("sum" if units == "ML" else "mean")[:8]
    parts = jh.disaggregate(fitted, years, realizations=20)
    assert_steady(parts)
    np.testing.assert_allclose(
        parts.sum("time"), [STEADY[:"1958-09-30"].sum().to_numpy()] * 20, rtol=1e-4
    )
    months = STEADY.resample("MS").agg("sum" if units == "ML" else "mean")[:24]
    assert_steady(jh.disaggregate(fitted, months, realizations=20))
