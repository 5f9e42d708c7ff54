"""The table in docs/models.md says which model works with which feature. Each cell is tried."""

import re
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.models.registry import SPECS
from rains import temperate
from rivers import ar1, basin, monthly
from weathers import basin_weather, catchment_weather

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
TESTS, KEY = Path(__file__).parents[1], jax.random.key(0)
FILES = {path.stem: path for path in TESTS.glob("io/version*/models/*")}
# Each column's stored model, and how such a model is fitted to a record of several sites.
MODELS = {
    "`np`, `npl`": ("markov", basin, {}),
    "As published": ("markov_paper", basin, {"model": "npl", "paper": True}),
    "`npd`": ("disaggregation", basin, {"model": "npd"}),
    "`spell`": ("spells", lambda: basin_weather(10)["precipitation"], {"model": "spell"}),
    "`weather`": ("weather", lambda: basin_weather(10), {"model": "weather"}),
    "Runoff": ("runoff", lambda: catchment_weather(10), {"runoff": True}),
    "`ar1`": ("ar1", basin, {"model": "ar1"}),
    "`knn`": ("knn", basin, {"model": "knn"}),
    "`linear`": ("linear", basin, {"model": "linear"}),
}


@cache
def stored(column):
    return jh.load(FILES[MODELS[column][0]])


def at_several_sites(column):
    _, record, options = MODELS[column]
    if len(stored(column).summary()["sites"]) == 1:
        assert len(jh.fit(record(), **options).summary()["sites"]) > 1


def nested(column):
    _, record, options = MODELS[column]
    flows = basin().cumsum(axis=1) if record is basin else record()
    sites = [*flows.columns] if record is basin else flows["site"].values.tolist()
    assert jh.fit(flows, downstream={sites[0]: sites[1]}, **options).summary()["downstream"]


def with_covariates(column):
    _, record, options = MODELS[column]
    flows = monthly() if record is basin else temperate() if column == "`spell`" else record()
    index = (0 * monthly(90) + ar1(12 * 90, 0.5)).rename("index")
    assert jh.fit(flows, covariates=index, **options).summary()["covariates"]


def with_uncertainty_and_a_scenario(column):
    fitted = jh.fit(temperate()) if column == "`spell`" else stored(column)  # that file is too old
    scenario = jh.Scenario(**{"amounts" if column == "`spell`" else "mean": -0.1})
    assert len(jh.generate(fitted, 2, 8, uncertainty=True, scenario=scenario)["realization"]) == 8


def forecast(column):
    sites = stored(column).summary()["sites"]
    history = monthly(3).to_frame().iloc[:, [0] * len(sites)].set_axis(sites, axis=1)
    assert np.isfinite(jh.forecast(stored(column), history, 6, 8)).all()


def of_given_totals(column):
    assert np.isfinite(jh.disaggregate(stored(column), [1500.0, 1900.0])).all()


def by_the_record(column):
    if not stored(column)._traits.record_estimator:  # which is all that `sensitivity` asks
        raise NotImplementedError


def a_year_at_a_time(column):
    sampler = jh.prepare(stored(column))
    assert jax.eval_shape(lambda: sampler.step(sampler.init(KEY)))[1].shape[0] == 12


def from_noise(column):
    sampler = jh.prepare(stored(column))
    assert jax.eval_shape(lambda: jh.from_noise(jh.noise(KEY, sampler, 2), sampler)).shape[0] == 24


FEATURES = {
    "Several sites": at_several_sites,
    "Nested gauges": nested,
    "Uncertainty, scenarios": with_uncertainty_and_a_scenario,
    "Covariates": with_covariates,
    "Forecasts": forecast,
    "Your own annual totals": of_given_totals,
    "Derivatives by the record": by_the_record,
    "`sampler.step`": a_year_at_a_time,
    "`from_noise`": from_noise,
}
PAGE = (TESTS.parent / "docs" / "models.md").read_text(encoding="utf-8")
LINES = re.search(r"(?m)^\| Feature .*\n.*\n(\|.*\n)+", PAGE)[0].splitlines()
HEADER, _, *ROWS = (
    [re.sub(r"\[(.*)\]\(.*\)", r"\1", x).strip() for x in line.split("|")[1:-1]] for line in LINES
)
TABLE = {(row[0], name): x for row in ROWS for name, x in zip(HEADER[1:], row[1:], strict=True)}


def test_the_table_has_every_model_and_every_feature():
    assert set(TABLE) == {(feature, column) for feature in FEATURES for column in MODELS}
    assert set(TABLE.values()) == {"yes", ""}
    assert {x for spec in SPECS for x in spec.names} <= set(re.findall(r"\w+", LINES[0].lower()))


@pytest.mark.slow
@pytest.mark.parametrize(("feature", "column"), TABLE)
def test_a_feature_works_or_is_refused_as_the_table_says(feature, column):
    if TABLE[feature, column]:
        FEATURES[feature](column)
    else:
        with pytest.raises((jh.InputError, NotImplementedError)):
            FEATURES[feature](column)
