"""Every public function, format and plot keeps weights, uses them, or says that it does not.

A new public function fails the first test until it has a check here, or is listed as taking no
ensemble. Weights are whole numbers, so that using them is the same as repeating realizations.
"""

import inspect
import json
import warnings
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jaxhydro as jh
from jaxhydro.answers.droughts.plots import drought_figure
from jaxhydro.answers.outlook import EXCEEDANCES, exceedance_volumes
from jaxhydro.answers.outlook.plots import fan_chart
from jaxhydro.answers.storage.plots import storage_figure
from jaxhydro.answers.storage.summary import storage_summary
from jaxhydro.io.ensembles import FORMATS
from rivers import ar1, monthly
from supply import lone_reservoir

RECORD = monthly()
RECORD.attrs["units"] = "acre-ft"
COPIES = np.array([1, 7, 2, 1, 4, 1, 3, 1, 1, 9, 2, 5])
LABELS = {"seed": 7, "model_hash": "made up", "scenario": '{"mean": -0.01}', "study": "dry"}
PLAIN = xr.DataArray(
    np.array([monthly(seed=1 + k) for k in range(len(COPIES))], "f4")[..., None],
    {"realization": np.arange(len(COPIES)), "time": RECORD.index.values, "site": ["creek"]},
    ("realization", "time", "site"),
    "flow",
    {"units": "acre-ft", "step": "monthly", **LABELS},
)
WEIGHTED = PLAIN.assign_coords(weight=("realization", COPIES))
PATHS = xr.DataArray(
    np.linspace(-1, 1, len(COPIES))[:, None] * np.ones(36),
    {"realization": PLAIN["realization"], "time": pd.date_range("1989-10", periods=36, freq="MS")},
    name="enso",
).assign_coords(weight=("realization", COPIES), member=("realization", list("abcdefghijkl")))

# They take plain arrays, a model, a record's file or a key, which have no weights.
NO_ENSEMBLE = """
    example extend keep_programs keys load read save stack noise from_noise sensitivity
    daily.fit daily.split disaggregation.fit disaggregation.simulate disaggregation.split joint.fit
    joint.simulate linear.fit linear.simulate linear.split markov.fit markov.moments
    markov.prediction_errors markov.simulate neighbours.fit neighbours.simulate parametric.fit
    parametric.simulate spells.fit spells.simulate kde.draw kde.fit_conditional kde.log_density
    kde.lscv_bandwidth kde.lscv_score kde.reference_bandwidth kde.sheather_jones
    reservoir.resilience reservoir.shortfalls reservoir.time_reliability
    reservoir.volume_reliability reservoir.vulnerability systems.load systems.save systems.simulate
    runoff.cemaneige runoff.from_weather runoff.gr4j runoff.oudin stress_test plots.response_surface
"""
CHECKED = set()


def checks(*names):
    CHECKED.update(names)
    return lambda test: test


def each_of(cases):
    CHECKED.update(cases)
    return pytest.mark.parametrize("name", cases)


def public(module=jh, prefix=""):
    for name in module.__all__:
        if inspect.ismodule(value := getattr(module, name)):
            yield from public(value, f"{prefix}{name}.")
        elif callable(value) and not inspect.isclass(value):
            yield prefix + name


def function(name):
    return reduce(getattr, name.split("."), jh)


def repeated(data):
    rows = data.drop_vars("weight").isel(realization=np.repeat(np.arange(len(COPIES)), COPIES))
    return rows.assign_coords(realization=np.arange(COPIES.sum()))


def assert_weighted(data, rows=slice(None)):
    np.testing.assert_array_equal(data["weight"], COPIES[rows])


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings(action="ignore", category=jh.InputWarning):
        return function(*args, **kwargs)


def lines(ax):
    return [np.asarray(line.get_ydata(), float) for line in ax.lines]


@pytest.fixture(scope="module")
def driven():
    index = pd.Series(ar1(len(RECORD), 0.8, 9), RECORD.index, name="enso")
    return jh.fit((RECORD * np.exp(0.3 * index)).rename("creek"), units="acre-ft", covariates=index)


def test_every_public_function_is_accounted_for():
    assert sorted(public()) == sorted([*CHECKED, *NO_ENSEMBLE.split()])


# Those that keep weights


@checks("write", "read_ensemble")
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.filterwarnings("ignore:Pywr")
def test_every_format_keeps_weights_and_attributes(tmp_path, format):
    if format == "dss":
        pytest.importorskip("hecdss", reason="the dss extra is not installed")
    flows = WEIGHTED[[1, 4, 9], :24]
    jh.write(flows, tmp_path / "out", format)
    back = jh.read_ensemble(tmp_path / "out")
    xr.testing.assert_equal(back, flows)
    assert back.attrs.items() >= flows.attrs.items()


@checks("gains")
def test_gains_keep_the_weights_and_attributes_of_their_totals():
    gains = jh.gains(WEIGHTED[..., [0, 0]].assign_coords(site=["a", "b"]), {"a": "b"})
    assert_weighted(gains)
    assert gains.attrs.items() >= WEIGHTED.attrs.items()


SYSTEM = lone_reservoir("creek") | {"failure": {"return_period": 10}}


@checks("systems.operate", "systems.deployable_output", "systems.to_pywr")
@pytest.mark.filterwarnings("ignore:.*in the later half")  # copies understate the sampling error
def test_a_supply_system_uses_the_weights(tmp_path):
    run, same = (jh.systems.operate(SYSTEM, x) for x in (WEIGHTED, repeated(WEIGHTED)))
    assert_weighted(run)
    xr.testing.assert_allclose(*(x.drop_dims("realization") for x in (run, same)))
    dried = WEIGHTED.copy(data=WEIGHTED.values * (1 - 0.02 * COPIES[:, None, None]))  # by weight
    cases = dried, repeated(dried), dried.drop_vars("weight")
    weighted, copied, plain = (jh.systems.deployable_output(SYSTEM, x)["scale"] for x in cases)
    np.testing.assert_allclose(weighted, copied, rtol=0.005)
    assert weighted < 0.99 * plain  # twice that tolerance
    model = json.loads(jh.systems.to_pywr(SYSTEM, WEIGHTED, tmp_path / "export").read_text())
    assert model["jaxhydro"]["weights"] == COPIES.tolist()


@checks("systems.optimize", "systems.trade_off")
@pytest.mark.slow
def test_rules_are_judged_by_the_weights():
    tuned, report = quietly(jh.systems.trade_off, SYSTEM, WEIGHTED, "failure", [10], steps=20)
    for system, own in zip((SYSTEM, *tuned), report["deployable_output"][0], strict=True):
        assert (
            own
            == quietly(jh.systems.deployable_output, system, WEIGHTED[2::3])["deployable_output"]
        )


@each_of(
    ("metrics.exceedance_probability", "metrics.quantile", "metrics.conditional_value_at_risk")
)
def test_measures_of_risk_use_the_weights(name):
    smooth = {} if name.endswith("risk") else {"bandwidth": 0.1 if "quantile" in name else 20}
    risk = partial(function(name), **smooth)
    level, values = 100 if "probability" in name else 0.7, WEIGHTED[:, :3, 0].T
    np.testing.assert_allclose(risk(values, level), risk(repeated(values), level), rtol=1e-5)


@checks("disaggregate")
@pytest.mark.slow
def test_parts_keep_the_weights_and_attributes_of_their_totals(published):
    totals = WEIGHTED[:, :48].resample(time="YS-OCT").sum().assign_attrs(PLAIN.attrs, step="annual")
    parts = jh.disaggregate(published, totals)
    assert_weighted(parts)
    assert [parts.attrs[x] for x in ("totals_seed", "scenario", "study")] == [
        LABELS[x] for x in ("seed", "scenario", "study")
    ]


@checks("generate", "blocks", "reduce")
@pytest.mark.slow
def test_realizations_take_the_weights_of_their_paths(driven, tmp_path):
    request = {"realizations": 8, "first": 3, "covariates": PATHS[::-1]}
    flows = jh.generate(driven, **request)
    assert_weighted(flows, slice(3, 11))
    assert "".join(flows["member"].values) == "defghijk"
    xr.testing.assert_equal(xr.concat(list(jh.blocks(driven, **request)), "realization"), flows)
    for name in ("out.nc", "out.zarr", "out.csv"):
        xr.testing.assert_equal(jh.generate(driven, **request, output=tmp_path / name), flows)
    assert_weighted(jh.reduce(jnp.min, driven, **request, labelled=True), slice(3, 11))
    with pytest.warns(jh.InputWarning, match="do not keep the weights"):
        jh.reduce(jnp.min, driven, **request)
    reservoir = {"yields": 0.9, "capacity": 300, "levels": 0.5}
    drawn, held = (jh.storage(x, **reservoir) for x in (jh.blocks(driven, **request), flows))
    xr.testing.assert_allclose(drawn, held, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_paths_must_agree_on_their_weights(driven):
    other = PATHS.assign_coords(weight=("realization", COPIES[::-1]))
    with pytest.raises(jh.InputError, match="same weights"):
        jh.generate(driven, realizations=12, covariates={"enso": PATHS, "other": other})


# Those that use them


@checks("forecast")
@pytest.mark.slow
def test_a_forecast_takes_its_history_against_the_weighted_mean_of_its_paths(driven):
    paths = PATHS.drop_vars("member")
    weighted, copied, alike = (
        jh.forecast(driven, RECORD, realizations=1, covariates=each)
        for each in (paths, repeated(paths), paths.drop_vars("weight"))
    )
    assert_weighted(weighted, [0])
    np.testing.assert_allclose(weighted, copied, rtol=1e-4)
    assert not np.allclose(weighted, alike, rtol=1e-3)


def test_a_forecasts_volumes_and_fan_count_weights_as_copies():
    flows = WEIGHTED[:, -12:]
    copies, quantiles = repeated(flows).values[..., 0], partial(np.quantile, method="inverted_cdf")
    volumes = quantiles(copies.sum(axis=1), 1 - np.array(EXCEEDANCES))
    np.testing.assert_allclose(exceedance_volumes(flows)[0, -1], volumes, rtol=1e-5)
    median = lines(fan_chart(flows, RECORD[:-12], None).axes[0])[0]
    np.testing.assert_allclose(median, quantiles(copies, 0.5, axis=0))


@checks("storage")
def test_storage_and_its_plot_count_weights_as_copies():
    reservoir = {"yields": [0.7, 0.9], "capacity": 300, "levels": 0.5}
    weighted, copied = (jh.storage(x, **reservoir) for x in (WEIGHTED, repeated(WEIGHTED)))
    assert_weighted(weighted)
    assert [weighted.attrs[x] for x in ("seed", "model_hash")] == [7, "made up"]
    assert json.loads(weighted.attrs["scenario"]) == {"mean": -0.01}
    xr.testing.assert_allclose(repeated(weighted), copied, rtol=1e-4, atol=1e-3)

    needed = copied["storage"].values.reshape(COPIES.sum(), 2)
    quantiles = partial(np.quantile, needed, axis=0, method="inverted_cdf")
    rows = storage_summary(weighted)["storage"]
    np.testing.assert_allclose([row["mean"] for row in rows], needed.mean(axis=0), rtol=1e-4)
    np.testing.assert_allclose([row["percentiles"]["95"] for row in rows], quantiles(0.95), 1e-4)
    medians, risks = map(lines, storage_figure(weighted).axes[:2])
    np.testing.assert_allclose(medians[0], quantiles(0.5), rtol=1e-4)
    curves = quantiles(np.linspace(0.02, 0.99, 98)).T[::-1]
    np.testing.assert_allclose([x for x in risks if len(x) == 98], curves, rtol=1e-4)


@checks("droughts")
def test_droughts_and_their_plot_count_weights_as_copies():
    weighted, copied, alike = (
        quietly(jh.droughts, x, RECORD, durations=[6, 24], return_periods=[11, 23])
        for x in (WEIGHTED, repeated(WEIGHTED), PLAIN)
    )
    for name in ("severity", "probability", "return_period"):
        xr.testing.assert_allclose(weighted[name], copied[name])
        assert not np.allclose(weighted[name], alike[name])
    assert [weighted.attrs[x] for x in ("seed", "model_hash")] == [7, "made up"]
    np.testing.assert_allclose(*(lines(drought_figure(x).axes[0]) for x in (weighted, copied)))


@checks("select")
def test_a_selection_from_weighted_realizations_estimates_the_mean_of_their_copies():
    means = PLAIN.mean(("time", "site")).values
    selections = [jh.select(WEIGHTED, 3, by=means, seed=seed) for seed in range(200)]
    estimates = [means[x["realization"]] @ x["weight"].values for x in selections]
    error = 4 * np.std(estimates) / np.sqrt(len(estimates))
    right = np.repeat(means, COPIES).mean()
    assert abs(np.mean(estimates) - right) < error < abs(means.mean() - right)
    assert selections[0].attrs.items() >= PLAIN.attrs.items()


# Those that say that they do not

BY_YEAR = {"duration": 2, "steps_per_year": 12}
STATISTICS = {
    "sequent_peak": {"demand": 80.0},
    "reservoir.operate": {"demand": 80.0, "capacity": 300.0},
    "reservoir.water_balance": {"demand": 80.0, "capacity": 300.0},
    "reservoir.firm_yield": {"capacity": 300.0},
    "reservoir.required_capacity": {"demand": 80.0},
    "metrics.annual_maxima": BY_YEAR,
    "metrics.annual_minima": BY_YEAR,
    "metrics.correlation": {"second": PLAIN.values[3:6, :48, 0]},
    "metrics.densities": {"places": [80.0], "bandwidth": 5.0},
    "metrics.duration_curve": {"exceedances": [0.9]},
    "metrics.flood_frequency": {"return_periods": [2], **BY_YEAR},
    "metrics.low_flow": {"return_period": 2, **BY_YEAR},
    "metrics.low_flow_frequency": {"return_periods": [2], **BY_YEAR},
    "metrics.lowest_means": {"durations": [3]},
    "metrics.runs": {"threshold": 80.0},
    "metrics.standardised_index": {"seasons": 12, "steps": 3},
    **{
        f"metrics.{name}": {}
        for name in (
            *("correlation_matrix", "hurst", "moments", "q95", "q99", "zero_share"),
            *("lag_correlations", "past_year_correlations", "state_correlations"),
            "relative_errors",
        )
    },
}


@each_of(STATISTICS)
def test_statistics_say_that_they_drop_weights(name):
    statistic, flows = partial(function(name), **STATISTICS[name]), WEIGHTED[:3, :48, 0]
    if name.endswith("_correlations"):
        flows = flows.coarsen(time=12).construct(time=("year", "month")).drop_vars("time")
    elif name.endswith("relative_errors"):
        statistic = partial(statistic, PLAIN[0, :48, 0])
    with pytest.warns(jh.InputWarning, match="weights"):
        found = statistic(flows)
    jax.tree.map(np.testing.assert_array_equal, found, statistic(flows.drop_vars("weight")))


# These read the table of a validation, which has the warning among its notes.
OF_A_TABLE = ("boxes", "curve", "density", "legend", "ranks")
OF_A_TABLE += ("site_correlations", "variable_correlations")


@checks("validate", "verdict", *(f"plots.{name}" for name in OF_A_TABLE))
@pytest.mark.slow
def test_a_validation_and_its_report_say_that_they_use_no_weights(tmp_path):
    with pytest.warns(jh.InputWarning, match="Weights are not used"):
        table = jh.validate(RECORD, WEIGHTED, report=tmp_path / "report.html")
    pd.testing.assert_frame_equal(table, jh.validate(RECORD, PLAIN))
    assert "Weights are not used" in " ".join(table.attrs["notes"])
    assert "Weights are not used" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Weights are not used" in str(jh.verdict(table))


@checks("plots.traces")
def test_traces_say_that_they_are_drawn_alike():
    with pytest.warns(jh.InputWarning, match="weights"):
        ax = jh.plots.traces(RECORD, WEIGHTED[:3], Figure().subplots())
    np.testing.assert_array_equal(lines(ax)[:3], PLAIN[:3, :, 0])


# Those that take one series, and refuse an ensemble

REFUSALS = {
    "fit": lambda model: jh.fit(WEIGHTED),
    "hindcast": lambda model: jh.hindcast(model, WEIGHTED),
    "spells.measures": lambda model: jh.spells.measures(WEIGHTED[..., 0], np.arange(480) % 4, 4),
    "prepare": lambda model: jh.prepare(model, covariates=PATHS),
    "simulate": lambda model: jh.simulate(jax.random.key(0), model, 3, covariates=PATHS),
    "expectation": lambda model: jh.expectation(
        jnp.mean, jh.keys(0, 2), model, 3, covariates=PATHS
    ),
}


@each_of(REFUSALS)
@pytest.mark.slow
def test_functions_of_one_series_refuse_an_ensemble(driven, name):
    with pytest.raises(jh.InputError, match=r"one path|no dates|has dimensions|one realization"):
        REFUSALS[name](driven)
