"""A prepared sampler, under a user's own transformations."""

import re
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxhydro as jh
from jaxhydro.engine.blocks import Blocking
from jaxhydro.stages.scan import Plan, plain_scan, ring_scan
from rivers import ar1, basin, busy, lowered, monthly
from weathers import basin_weather

KEYS = jh.keys(3, 8)
CHANGED = {"scenario": jh.Scenario(-0.1, 0.1, 0.05), "uncertainty": True}
pytestmark = pytest.mark.filterwarnings("ignore:The model cannot meet this scenario")


def draws(sampler, years, keys=KEYS):
    return jax.jit(jax.vmap(partial(jh.simulate, years=years), (0, None)))(keys, sampler)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * np.abs(expected).mean())


@pytest.fixture(
    scope="module",
    params=[
        ("fitted", {}),
        pytest.param(("fitted", CHANGED), marks=pytest.mark.slow),
        pytest.param(("joint", CHANGED), marks=pytest.mark.slow),
    ],
    ids=["plain", "changed", "sites"],
)
def case(request):
    """A sampler, and the ensemble that `generate` gives for it."""
    model, given = request.getfixturevalue(request.param[0]), request.param[1]
    return jh.prepare(model, **given), jh.generate(model, 12, 8, seed=3, **given)


def test_a_sampler_gives_the_values_and_labels_of_generate(case):
    sampler, flows = case
    assert_close(draws(sampler, 12), flows)
    np.testing.assert_array_equal(sampler.dates(12), flows["time"])
    seen = []
    jax.jit(lambda each: seen.extend([each.sites, each.units]))(sampler)
    assert seen == [tuple(flows["site"].values), "acre-ft"]


def test_a_scan_of_years_gives_the_same(case):
    sampler, flows = case

    def run(key):
        return jax.lax.scan(lambda state, _: sampler.step(state), sampler.init(key), length=12)[1]

    assert_close(jax.jit(jax.vmap(run))(KEYS).reshape(flows.shape), flows)


def test_noise_is_standard_normal_and_gives_the_same(case):
    sampler, flows = case
    noise = jax.vmap(lambda key: jh.noise(key, sampler, 12))(KEYS)
    assert_close(jax.vmap(jh.from_noise, (0, None))(noise, sampler), flows)
    for variates in noise.values():
        assert stats.kstest(variates.ravel(), "norm").pvalue > 1e-4


@pytest.mark.slow
def test_the_derivative_by_the_noise_is_that_of_finite_differences(case):
    sampler, keys = case[0], jh.keys(0, 200)
    noise = jax.vmap(lambda key: jh.noise(key, sampler, 2))(keys)
    # The first parameter chooses among processes, and so moves the flows in steps.
    moved = {name: jnp.ones_like(x).at[:, 0].set(0) for name, x in noise.items()}

    @jax.jit
    def mean(shift):
        shifted = jax.tree.map(lambda x, dx: x + shift * dx, noise, moved)
        return jax.vmap(jh.from_noise, (0, None))(shifted, sampler).mean()

    np.testing.assert_allclose(jax.grad(mean)(0.0), (mean(0.01) - mean(-0.01)) / 0.02, rtol=0.02)


def test_more_noise_never_gives_less_flow_in_its_own_step(fitted):
    sampler = jh.prepare(fitted)
    noise = jh.noise(KEYS[0], sampler, 1)

    def last(variate):
        return jh.from_noise(noise | {"steps": noise["steps"].at[-1].set(variate)}, sampler)[-1, 0]

    flows = jax.vmap(last)(jnp.linspace(-9, 9, 500))
    assert flows[0] > 0
    assert np.diff(flows).min() > -1e-5 * flows.max()
    assert flows[-1] > 1.1 * flows[-100]  # it goes on beyond any variate that is drawn


@pytest.mark.slow
def test_importance_sampling_agrees_with_brute_force(fitted):
    sampler, count, shift = jh.prepare(fitted), 20_000, -0.5
    totals = jh.reduce(jnp.sum, fitted, 1, 50 * count, seed=1)
    limit = np.quantile(totals, 1e-3)

    def weighted(key):
        noise = jh.noise(key, sampler, 1)
        steps = noise["steps"] + shift
        ratio = jnp.exp((shift**2 / 2 - shift * steps).sum())
        return ratio * (jh.from_noise(noise | {"steps": steps}, sampler).sum() < limit)

    found = np.asarray(busy(jax.vmap(weighted))(jh.keys(2, count)))
    assert abs(found.mean() - 1e-3) < 4 * np.sqrt(found.var() / count + 1e-3 / len(totals))
    assert found.var() < 1e-3 / 3


@pytest.mark.parametrize("sites", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_defaults_draws_need_no_gather_and_no_barrier(fitted, request, sites):
    model = fitted if sites == 1 else request.getfixturevalue("joint")
    # With the model closed over, its pilot run is no part of the program either.
    text = lowered(jax.vmap(lambda key: jh.simulate(key, model, 2)), KEYS)
    # Later JAX writes a slice at one index, which all realizations share, as a gather too.
    text = re.sub(r"stablehlo.gather.*, tensor<\d+xi32>\) ->", "", text)
    assert [x for x in ("gather", "scatter", "barrier", "sort") if f"stablehlo.{x}" in text] == []


@pytest.mark.slow
@pytest.mark.parametrize("step", ["daily", "weekly", "monthly", "annual"])
def test_a_sampler_gives_any_step(daily, step):
    sampler, flows = jh.prepare(daily, step=step), jh.generate(daily, 3, 8, seed=3, step=step)
    np.testing.assert_array_equal(sampler.dates(3), flows["time"])
    # Rounding may change an analogue, and so the rest of a realization.
    assert np.isclose(draws(sampler, 3), flows, rtol=1e-3).all(axis=(1, 2)).sum() >= 6


@pytest.mark.slow
def test_weather_is_labelled_by_variable():
    model = jh.fit(basin_weather())
    sampler, weather = (
        jh.prepare(model, step="monthly"),
        jh.generate(model, 2, 8, 3, step="monthly"),
    )
    for name, values in draws(sampler, 2).items():
        assert sampler.sites[name] == tuple(weather["site"].values)
        assert sampler.units[name] == weather[name].attrs["units"]
        assert np.isclose(values, weather[name], rtol=1e-3, atol=1e-3).mean() > 0.75


@pytest.mark.slow
def test_a_dated_path_may_start_within_a_year():
    index = (np.log(monthly() / 100) + ar1(480, 0.5, 7)).rename("index")
    model, path = jh.fit(monthly(), units="acre-ft", covariates=index), index[3:33] / 2
    sampler, flows = (
        jh.prepare(model, covariates=path),
        jh.generate(model, 2, 8, 3, covariates=path),
    )
    assert_close(draws(sampler, 2), flows)
    assert_close(jh.from_noise(jh.noise(KEYS[0], sampler, 2), sampler), flows[0])
    np.testing.assert_array_equal(sampler.dates(2), flows["time"])
    with pytest.raises(jh.InputError, match="covers 2 years, and 3 are asked for"):
        jh.simulate(KEYS[0], sampler, 3)
    with pytest.raises(jh.InputError, match="path of covariates cannot be run a year at a time"):
        sampler.init(KEYS[0])


@pytest.mark.slow
def test_a_scenario_over_time_needs_its_years(fitted):
    ramp = jh.Scenario(mean=jh.Ramp(0, -0.5))
    with pytest.raises(jh.InputError, match="A ramp needs a length"):
        jh.prepare(fitted, ramp)
    sampler, flows = jh.prepare(fitted, ramp, years=3), jh.generate(fitted, 3, 8, 3, scenario=ramp)
    assert_close(draws(sampler, 2), flows[:, :24])
    assert_close(sampler.step(sampler.step(sampler.init(KEYS[0]))[0])[1], flows[0, 12:24])
    with pytest.raises(jh.InputError, match="covers 3 years"):
        sampler.dates(4)


@pytest.mark.slow
def test_an_expectation_of_a_sampler_keeps_the_score_function_estimator(rainy):
    def total(prepared, change):
        scenario = jh.Scenario(dry_spells=change)
        model, given = (jh.prepare(rainy, scenario), None) if prepared else (rainy, scenario)
        return jh.expectation(jnp.sum, jh.keys(0, 400), model, 1, given)

    slopes = [jax.grad(partial(total, prepared))(0.0) for prepared in (True, False)]
    np.testing.assert_allclose(*slopes, rtol=1e-3)
    assert slopes[0] < 0


@pytest.mark.slow
def test_other_models_name_those_that_have_years_and_noise(staged, daily):
    for sampler in (jh.prepare(staged), jh.prepare(daily, step="daily")):
        with pytest.raises(jh.InputError, match="takes np, npl, ar1 or knn"):
            sampler.init(KEYS[0])
        with pytest.raises(jh.InputError, match="takes the default np or npl"):
            jh.noise(KEYS[0], sampler, 1)
    with pytest.raises(jh.InputError, match="Daily values depend on the calendar"):
        jax.eval_shape(partial(jh.prepare, step="daily"), daily)


def test_what_does_not_suit_a_sampler_is_refused(fitted):
    sampler = jh.prepare(fitted)
    noise = jh.noise(KEYS[0], sampler, 2)
    for wrong in (noise["steps"], {"steps": noise["steps"]}, noise | {"steps": noise["steps"][1:]}):
        with pytest.raises(jh.InputError, match="noise must be a dict"):
            jh.from_noise(wrong, sampler)
    with pytest.raises(jh.InputError, match="Pass them to prepare"):
        jh.simulate(KEYS[0], sampler, 2, jh.Scenario(mean=0.1))
    with pytest.raises(jh.InputError, match="Expected a sampler from prepare"):
        jh.noise(KEYS[0], fitted, 2)
    with pytest.raises(jh.InputError, match=r"jaxhydro\.markov\.simulate"):
        jh.simulate(KEYS[0], fitted.model, 2)
    with pytest.raises(jh.InputError, match="traced or stacked"):
        jax.eval_shape(lambda model: jh.prepare(model).sites, fitted)


def test_a_count_refuses_its_derivative_only_if_that_is_used(fitted):
    def both(demand):
        def measure(flows):
            needed = jh.sequent_peak(flows[:, 0], demand)
            return needed, needed > 100

        return jh.expectation(measure, KEYS, fitted, 2)

    slope, probability = jax.grad(both, has_aux=True)(90.0)
    assert (slope > 0, probability) == (True, both(90.0)[1])
    with pytest.raises(NotImplementedError, match="moves in steps"):
        jax.grad(lambda demand: both(demand)[1])(90.0)


def test_reliability_has_no_silent_slope_of_zero():
    def measures(capacity, smoothing=0):
        done = jh.reservoir.operate(monthly().to_numpy(), 110.0, capacity)
        return jh.reservoir.volume_reliability(done), jh.reservoir.time_reliability(done, smoothing)

    assert jax.grad(measures, has_aux=True)(200.0)[1] == measures(200.0)[1] < 1
    slope = jax.jit(jax.grad(lambda *given: measures(*given)[1]))
    assert np.isnan(slope(200.0, 0.0))
    assert slope(200.0, 0.1) > 0
    with pytest.raises(NotImplementedError, match="smoothing"):
        jax.jit(lambda x: jax.jvp(measures, (x,), (1.0,))[1][1])(200.0)


@pytest.mark.parametrize("axes", [(0, None, None), (None, 0, None), (None, None, 0), (0, 0, 0)])
def test_the_ring_is_a_plain_scan_under_any_order_of_vmap_and_grad(axes):
    def step(slope, carry, value):
        past, count = carry
        latest = jnp.sin(slope * past[0] - past[2] + value)
        return ((latest, *past[:-1]), count + 1), latest + past[1]

    def total(scan, slope, past, values):
        (past, count), made = scan(step, slope, (tuple(past), jnp.int32(0)), values)
        return (made * jnp.arange(7)).sum() + past[1] * count

    rng = np.random.default_rng(0)
    shapes = [(4, *x) if at == 0 else x for at, x in zip(axes, [(), (3,), (7,)], strict=True)]
    arguments = [jnp.asarray(rng.normal(size=shape)) for shape in shapes]

    def results(scan):
        one = jax.jit(partial(total, scan))
        each = jax.jit(jax.vmap(one, axes))
        slopes = jax.grad(lambda *x: each(*x).sum(), (0, 2))(*arguments)
        return each(*arguments), *slopes, jax.vmap(jax.grad(one, 1), axes)(*arguments)

    for found, expected in zip(results(ring_scan), results(plain_scan), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_the_block_size_can_be_set_and_is_recorded(fitted):
    usual, small = (jh.generate(fitted, 2, 9, block_size=size) for size in (None, 4))
    assert (usual.attrs["block_size"], small.attrs["block_size"]) == ("2500", "4")
    xr.testing.assert_allclose(small, usual, rtol=1e-4)
    with pytest.raises(jh.InputError, match="block_size"):
        jh.generate(fitted, 2, 9, block_size=0)


@pytest.mark.parametrize("shape", [(1, 1), (1, 29), (31, 4), (31, 18)])
def test_an_accelerators_blocks_follow_its_memory(shape):
    plan = Plan(12, 0, (), shape)
    small, large = (Blocking((), size * 2**30).lanes(plan) for size in (12, 60))
    assert 1000 <= small <= large
    assert large > small or large == 50_000
    assert 4 * 100 * 12 * np.prod(shape) * small <= 12 * 2**30 / 4


MESH = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", {x64})
import jaxhydro as jh
model, mesh, rows = jh.load("model.npz"), jax.make_mesh((2,), ("rows",)), jax.P("rows")
keys, sampler = jh.keys(0, 4), jh.prepare(model, jh.Scenario(mean=-0.1), uncertainty=True)

def supplied(key, model):
    flows = jh.simulate(key, model, 2)[:, 0]
    return jh.sequent_peak(flows, 90.0) + jh.reservoir.operate(flows, 90.0, 50.0).release.sum()

for function in (
    lambda key: supplied(key, model),
    lambda key: supplied(key, sampler),
    lambda key: sampler.step(sampler.init(key))[1].sum(),
    lambda key: jh.from_noise(jh.noise(key, sampler, 1), sampler).sum(),
):
    each = jax.vmap(function)
    expected = jax.jit(each)(keys)
    with jax.set_mesh(mesh):
        for sharded in (each, jax.shard_map(each, in_specs=rows, out_specs=rows)):
            found = jax.jit(sharded)(jax.device_put(keys, rows))
            assert found.sharding.spec == rows
            np.testing.assert_allclose(found, expected, rtol=1e-3)

with jax.set_mesh(mesh):
    under = jh.generate(model, 2, 4, device="cpu:1", uncertainty=True)
np.testing.assert_array_equal(under, jh.generate(model, 2, 4, uncertainty=True))
from jaxhydro.generation.request import Request, checked_job
job = checked_job(Request(fitted=model, years=1, realizations=1, seed=0, first=0, device="cpu:1"))
assert {{x.device.id for x in jax.tree.leaves(job.stages(range(1)))}} == {{1}}
"""


@pytest.mark.slow
@pytest.mark.parametrize(("source", "x64"), [(monthly, True), (basin, False)])
def test_the_core_works_on_a_mesh_and_in_64_bits(source, x64, tmp_path):
    jh.save(jh.fit(source(), units="acre-ft"), tmp_path / "model.npz")
    subprocess.run([sys.executable, "-c", MESH.format(x64=x64)], cwd=tmp_path, check=True)
