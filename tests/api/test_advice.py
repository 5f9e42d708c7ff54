"""A refusal of `fit` advises only models that take the record and the options."""

import itertools
import re

import pytest

import jaxhydro as jh
from rivers import basin, monthly, storms
from weathers import basin_weather

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")

WEATHER = basin_weather(16, flow=True, sites=("ridge", "vale"))
RECORDS = {
    "years": monthly().resample("YS-OCT").sum(),
    "months": monthly(),
    "basin": basin(),
    "daily flow": storms(16).iloc[:, 0].rename("flow"),
    "rain": WEATHER["precipitation"].isel(site=[0]),
    "rain at gauges": WEATHER["precipitation"],
    "gauge": WEATHER[["precipitation", "tmax"]].isel(site=[0]),
    "weather": WEATHER,
    "monthly weather": WEATHER.resample(time="MS").mean(),
}
OPTIONS = [{}, {"lags": 1}, {"windows": 3}, {"start": "warm-up"}, {"seasons": 4}]
MODELS = ["auto", "np", "npl", "npd", "spell", "weather", "ar1"]
FIRST_COSTLY_STEPS = [
    "jaxhydro.models.markov.spec.choose_structure",
    "jaxhydro.models.disaggregation.spec.choose_structure",
    "jaxhydro.models.flow_spec.recorded",
    "jaxhydro.data.weather_quality.infilled",
    "jaxhydro.data.weather_quality.wet_days",
]


class Accepted(Exception):
    pass


@pytest.fixture
def refusal(monkeypatch):
    """The message, or "" if the fitting would begin."""

    def accept(*_, **__):
        raise Accepted

    for name in FIRST_COSTLY_STEPS:
        monkeypatch.setattr(name, accept)

    def of(record, model, **options):
        with pytest.raises((Accepted, jh.InputError)) as caught:
            jh.fit(record, model, **options)
        return str(caught.value)

    return of


@pytest.mark.parametrize("kind", RECORDS)
def test_an_advised_model_does_not_refuse(refusal, kind):
    for model, options in itertools.product(MODELS, OPTIONS):
        message = refusal(RECORDS[kind], model, **options)
        advice = "".join(re.findall(r"[Uu]se (?:--model |model=)(.*)", message))
        kept = {k: x for k, x in options.items() if not re.search(f"without.*{k}", advice)}
        for advised in set(re.findall(r"\w+", advice)) & set(MODELS):
            assert refusal(RECORDS[kind], advised, **kept) == "", (model, options, message)


@pytest.mark.parametrize("model", ["auto", "weather", "npl"])
def test_weather_with_covariates_is_told_to_take_one_variable(refusal, model):
    index = monthly(start="1960-10")
    assert "fit one variable of precipitation" in refusal(WEATHER, model, covariates=index)
    assert refusal(WEATHER["flow"], "npl", covariates=index) == ""
