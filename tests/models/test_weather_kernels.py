"""The conditional kernel density of daily variables, against a process with known statistics."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

from jaxhydro.engine.blocks import execute
from jaxhydro.models.spells import calendar
from jaxhydro.models.weather import kernels
from jaxhydro.stages import pipeline
from rivers import here

FIRST, DAYS, RUNS = calendar.day_number(1951, 1), 21_915, 8  # sixty years
DAY = calendar.days_of_year()[(FIRST + np.arange(DAYS)) % calendar.CYCLE]
MONTH = calendar.seasons_of(calendar.MONTH_STARTS, FIRST, DAYS)
CYCLE = -np.cos(2 * np.pi * DAY / 366)
BOUNDS = np.array([[-np.inf, -np.inf, 0, 0, 0], [np.inf, np.inf, np.inf, 100, np.inf]])
TMAX, TMIN, PET, HUMIDITY, SNOW = range(5)


def autoregression(rng, autocorrelation):
    noise = rng.normal(size=DAYS) * np.sqrt(1 - autocorrelation**2)
    return lfilter([1], [1, -autocorrelation], noise)


def process(seed):
    rng = np.random.default_rng(seed)
    rain = np.where(autoregression(rng, 0.5) > 0.4, rng.gamma(0.7, 8, DAYS), 0)
    anomaly = autoregression(rng, 0.6) + 0.4 * autoregression(rng, 0.98)
    middle = 10 + 12 * CYCLE + (3 - CYCLE) * anomaly
    dryness = autoregression(rng, 0.4)
    extent = np.maximum(11 - 4 * (rain > 0) + 3 * dryness, 0)
    humidity = np.clip(70 + 15 * (rain > 0) - 8 * dryness + 6 * rng.normal(size=DAYS), 0, 100)
    snow = np.maximum(-CYCLE, 0) * np.exp(0.5 * autoregression(rng, 0.9))
    columns = [middle + extent / 2, middle - extent / 2, 2 + 2 * CYCLE, humidity, snow]
    return np.column_stack(columns), rain


def run(model, rain, first=FIRST):
    return execute([kernels.stage(model, first)], 0, range(len(rain)), 1, here(), rain[..., None])


@pytest.fixture(scope="module")
def record():
    return process(0)


@pytest.fixture(scope="module")
def model(record):
    values, rain = (each.copy() for each in record)
    values[np.random.default_rng(1).random(values.shape) < 0.005] = np.nan
    rain[5000:5100] = np.nan
    return kernels.fit(values, rain, FIRST, BOUNDS, (TMIN, TMAX))


@pytest.fixture(scope="module")
def rain():
    return np.array([process(seed)[1] for seed in range(1, RUNS + 1)], np.float32)


@pytest.fixture(scope="module")
def made(model, rain):
    return run(model, rain)


def statistics(values, rain):
    values = values[:, [TMAX, TMIN, HUMIDITY]]
    basis = np.column_stack([np.ones(DAYS), CYCLE])
    anomalies = values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0]
    extent = values[:, 0] - values[:, 1]
    return np.r_[
        values[MONTH == 0].mean(axis=0),
        values[MONTH == 6].mean(axis=0),
        anomalies[MONTH == 0].std(axis=0),
        anomalies[MONTH == 6].std(axis=0),
        [np.corrcoef(each[1:], each[:-1])[0, 1] for each in anomalies.T],
        np.corrcoef(anomalies.T)[np.triu_indices(3, 1)],
        anomalies[: DAYS // 30 * 30].reshape(-1, 30, 3).mean(axis=1).std(axis=0),
        extent[rain == 0].mean() - extent[rain > 0].mean(),
    ]


@pytest.mark.slow
def test_statistics_are_those_of_the_process(made):
    true = np.array([statistics(*process(seed)) for seed in range(100, 140)])
    found = np.mean([statistics(each[:, 1:], each[:, 0]) for each in made.values], axis=0)
    errors = (found - true.mean(axis=0)) / (true.std(axis=0) * np.sqrt(1 + 1 / RUNS))
    assert np.abs(errors).max() < 4, errors.round(1)  # in standard errors of one record's figure


@pytest.mark.slow
def test_rain_order_and_bounds_hold(made, rain):
    values = made.values[..., 1:]
    np.testing.assert_array_equal(made.values[..., 0], rain)
    assert (values[..., TMIN] <= values[..., TMAX]).all()
    assert ((values >= BOUNDS[0]) & (values <= BOUNDS[1])).all()
    assert made.counts["variable_days"] == rain.size
    assert 0 < made.counts["bounded_days"] < rain.size


def test_a_climatology_and_a_constant_season_are_kept(made, record):
    values = made.values[..., 1:]
    np.testing.assert_allclose(values[0, :, PET], record[0][:, PET], atol=1e-5)
    assert (values[:, MONTH == 6, SNOW] == 0).all()


def test_the_first_day_is_like_any_other(model, record):
    count, july = 1000, record[0][MONTH == 6, TMIN]
    rain = np.resize(record[1][MONTH == 6], (count, 2)).astype(np.float32)
    first = run(model, rain, calendar.day_number(2400, 7) + 14).values[:, 0, 1 + TMIN]
    error = july.std() / np.sqrt(kernels.ROWS)  # there are only so many starting states
    assert first.mean() == pytest.approx(july.mean(), abs=3 * error)
    assert first.std() == pytest.approx(july.std(), abs=3 * error / np.sqrt(2))


def test_a_realization_does_not_depend_on_the_others_or_on_its_length(model, rain, made):
    np.testing.assert_array_equal(run(model, rain[:1, :900]).values[0, :-1], made.values[0, :899])


def test_arrays_are_finite_and_float32(model):
    assert all(each.dtype == np.float32 and np.isfinite(each).all() for each in model)


def test_one_year_with_hardly_any_rain_will_do(record):
    rain = np.where(np.arange(365) % 100 == 50, 5, 0).astype(np.float32)
    model = kernels.fit(record[0][:365], rain, FIRST, BOUNDS, None)
    assert np.isfinite(run(model, rain[None]).values).all()


def test_a_short_record_is_refused(record):
    with pytest.raises(ValueError, match="too short"):
        kernels.fit(record[0][:200], record[1][:200], FIRST, BOUNDS, None)


@pytest.mark.parametrize("argument", [0, 1])
def test_derivatives_are_refused(model, argument):
    def total(model, rain):
        return pipeline.traced(
            jax.random.key(0), [kernels.stage(model, FIRST)], 0, rain
        ).flows.sum()

    with pytest.raises(Exception, match="cannot be differentiated"):
        jax.grad(total, argument)(model, jnp.ones((5, 1)))
