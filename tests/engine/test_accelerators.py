"""What can be checked of a GPU run on a CPU: its lowered programs, and its path between stages."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.data.steps import Step
from jaxhydro.engine import blocks
from jaxhydro.generation import job
from jaxhydro.kde import univariate
from rivers import ar1, lowered, monthly
from weathers import basin_weather

FILES = sorted((Path(__file__).parents[1] / "io" / "version1" / "models").iterdir())
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:The model cannot meet this scenario"),
    pytest.mark.filterwarnings("ignore:The model was fitted under method version"),
]


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def model(request):
    model = jh.load(request.param)
    if model._spec.kind == "spells":  # its file is too old to allow uncertainty
        return jh.fit(jh.generate(model, 20, 1)[0].to_pandas(), "spell")
    return model


def assert_repeatable(function, *arguments):
    """A GPU adds the updates of one element in any order, so float sums would vary."""
    text = lowered(function, *arguments, platforms=["cuda"])
    for scatter in re.findall(r'"stablehlo\.scatter".*?stablehlo\.return', text, re.DOTALL):
        accumulates = re.search(r"stablehlo\.(add|subtract|multiply) .*tensor<f\d+>", scatter)
        assert not accumulates or "unique_indices = true" in scatter, scatter


def test_a_scatter_add_is_noticed():
    with pytest.raises(AssertionError, match="scatter"):
        assert_repeatable(lambda x, at: x.at[at].add(1.0), np.ones(3, "f4"), np.zeros(2, "i4"))


def test_every_stage_and_its_preparation_is_repeatable(model):
    step = None if model.days is None else "daily"
    scenario = None if model._labels.step is Step.DAILY else jh.Scenario(mean=0.2)

    def draw(key, core, days):
        traced = replace(model, model=core, days=days)
        return jh.simulate(key, jh.prepare(traced, scenario, True, step=step), 2)

    assert_repeatable(jax.vmap(draw, (0, None, None)), jh.keys(0, 4), model.model, model.days)


def test_binning_is_repeatable_and_agrees_with_a_scatter():
    places, weights = np.random.default_rng(0).random((2, 50), np.float32)
    assert_repeatable(lambda x, w: univariate.binned(x, w, 8), 7 * places, weights)
    shares = (7 * places).astype("i4"), weights, places
    np.testing.assert_allclose(
        univariate._compared(8, *shares), univariate._scattered(8, *shares), 1e-5
    )


@pytest.mark.parametrize(
    "model",
    [pytest.param(path, id=path.stem) for path in FILES if path.stem in ("days", "spells")],
    indirect=True,
)
def test_flows_that_stay_on_the_device_between_stages_are_the_same(model, monkeypatch):
    given = {"years": 11, "realizations": 5, "first": 998, "uncertainty": True}
    expected, copied, copy_out = jh.generate(model, **given), [], blocks.generate

    def spy(sampler, request, *rest):
        copied.append(jax.tree.leaves(request.given)[0])
        return copy_out(sampler, request, *rest)

    monkeypatch.setattr(blocks, "stays_on_device", lambda platform: True)
    monkeypatch.setattr(blocks, "generate", spy)
    xr.testing.assert_identical(jh.generate(model, **given), expected)
    assert [isinstance(flows, jax.Array) for flows in copied] == [True]


def test_an_accelerator_takes_one_span_at_a_time(fitted, monkeypatch):
    expected = jh.generate(fitted, 2, 7)
    monkeypatch.setattr(job, "stays_on_device", lambda platform: True)
    monkeypatch.setattr(job.Job, "span_size", lambda self: 3)
    xr.testing.assert_identical(jh.generate(fitted, 2, 7), expected)


def test_weather_and_covariates_are_repeatable():
    index = (np.log(monthly() / 100) + ar1(480, 0.5, 7)).rename("index")
    cases = [
        (jh.fit(basin_weather()), None),
        (jh.fit(monthly(), units="acre-ft", covariates=index), index[:24]),
    ]
    for model, path in cases:
        draw = partial(jh.simulate, years=2, covariates=None if path is None else path.to_numpy())
        assert_repeatable(jax.vmap(draw, (0, None)), jh.keys(0, 4), model)
