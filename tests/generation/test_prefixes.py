"""A realization does not depend on the request's length or size, nor on asking for its sources."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from rivers import ar1, storms

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")]

INDEX = pd.Series(ar1(720, 0.7), pd.date_range("1950-10", periods=720, freq="MS"), name="index")
OPTIONS = {
    "covariates": INDEX["1988-03":],  # which starts within one of the model's years
    "uncertainty": True,
    "scenario": jh.Scenario(mean=-0.1, persistence=0.05),
}
CHOICES = [names for n in range(4) for names in itertools.combinations(OPTIONS, n)]


@pytest.fixture(scope="module")
def driven():
    effect = np.exp(0.3 * INDEX).resample("D").ffill()
    return jh.fit(storms().mul(effect, axis=0).dropna(), units="ML", covariates=INDEX)


def assert_begins_with(longer, shorter):
    np.testing.assert_array_equal(longer[1:, : shorter.sizes["time"]], shorter)


@pytest.mark.parametrize("names", CHOICES, ids="+".join)
def test_a_longer_and_larger_run_begins_with_a_shorter_one(driven, names):
    """The shorter run ends with a decade, where the engine's calls and the years end too."""
    generate = partial(jh.generate, driven, **{name: OPTIONS[name] for name in names})
    for step in ("annual", "monthly", "weekly", "daily"):
        longer = generate(12, 3, step=step)
        assert_begins_with(longer, generate(10, 2, first=1, step=step))
    dated = generate(12, 3, source_dates=True)
    np.testing.assert_array_equal(dated, longer)
    shorter = generate(2, 2, first=1, source_dates=True)
    assert_begins_with(dated["source_date"], shorter["source_date"])


@pytest.mark.parametrize("names", CHOICES, ids="+".join)
def test_a_longer_forecast_begins_with_a_shorter_one(driven, names):
    history = storms()[:"1990-06-12"]
    forecast = partial(jh.forecast, driven, history, **{name: OPTIONS[name] for name in names})
    # To within a month, to a month's end, and to the end of the model's year.
    for step, lengths in {"daily": (5, 49, 110), "weekly": (7,), "monthly": (1, 3)}.items():
        longer = forecast(5 * lengths[-1], 3, step=step)
        for length in lengths:
            assert_begins_with(longer, forecast(length, 2, first=1, step=step))


def test_a_longer_run_of_rain_begins_with_a_shorter_one(rainy):
    for step in ("daily", "weekly", "monthly"):
        longer = jh.generate(rainy, 3, 3, step=step)
        assert_begins_with(longer, jh.generate(rainy, 2, 2, first=1, step=step))
