"""Flow from weather: its equations against published values, and a model of made-up catchments."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from weathers import AREAS, PARAMETERS, catchment_weather

pytestmark = pytest.mark.filterwarnings("ignore:The record is short")


@pytest.fixture(scope="module")
def record():
    whole = catchment_weather(24)
    whole["flow"][2000:2400, 0] = np.nan
    return whole


@pytest.fixture(scope="module")
def model(record):
    return jh.fit(record, runoff=True)


def test_the_authors_own_series_are_matched(shared_data):
    plain, snowy = (
        pd.read_csv(shared_data / "catchments" / f"{x}_reference.csv")
        for x in ("gr4j", "cemaneige")
    )
    with jax.enable_x64(True):
        x = 320.107309225, 2.420843297, 69.627618032, 1.389134466
        flows = jh.runoff.gr4j(x, plain["precipitation"], plain["pet"])
        np.testing.assert_allclose(flows, plain["flow_simulated"], atol=1e-6)
        water = jh.runoff.cemaneige(
            (0.25, 3.74),
            snowy["precipitation"],
            snowy["temperature"],
            heights=np.array([550, 620, 700, 785, 920]) - 495,
            minimum=snowy["temperature_min"].values,
            maximum=snowy["temperature_max"].values,
        )
        x = 191.488971475, 2.329796042, 80.263758937, 3.098115417
        np.testing.assert_allclose(
            jh.runoff.gr4j(x, water, snowy["pet"]), snowy["flow_simulated"], atol=1e-6
        )


def test_water_is_conserved_without_evaporation_or_exchange():
    rain = np.tile(np.random.default_rng(0).gamma(0.5, 8, (50, 1)), (60, 2))
    flows = jh.runoff.gr4j([[100, 400], 0, 50, [0.5, 9.5]], rain, 0 * rain)
    np.testing.assert_allclose(flows[-50:].sum(axis=0), rain[-50:].sum(axis=0), rtol=1e-4)
    warmth = np.where(np.arange(len(rain)) % 50 < 20, -6.0, 15.0)[:, None] + 0 * rain
    water = jh.runoff.cemaneige([0.2, 4], rain, warmth)
    assert not water[50:70].any()
    np.testing.assert_allclose(water[-50:].sum(axis=0), rain[-50:].sum(axis=0), rtol=1e-3)


def test_oudins_evaporation_has_the_published_radiation():
    """Example 8 of Allen and others (1998) has 32.2 MJ/m2 at 20 degrees south on 3 September."""
    assert float(jh.runoff.oudin(15.0, -20.0, 246)) == pytest.approx(32.2 / 2.45 * 0.2, rel=2e-3)
    assert not jh.runoff.oudin(np.array([-5.0, 3.0]), np.array([0.0, 80.0]), 355).any()


def test_gr4j_has_the_derivatives_of_finite_differences():
    rain = np.random.default_rng(1).gamma(0.3, 9, 400)
    with jax.enable_x64(True):
        cost = jax.jit(lambda x: jnp.sqrt(jh.runoff.gr4j(x, rain, 0 * rain + 2)).sum())
        at, steps = PARAMETERS[:4, 0], 1e-5 * np.eye(4)
        differences = [(cost(at + step) - cost(at - step)) / 2e-5 for step in steps]
        np.testing.assert_allclose(jax.grad(cost)(at), differences, rtol=1e-4)
    with pytest.raises(jh.InputError, match="x4 must be from"):
        jh.runoff.gr4j([300, 0, 50, 11], rain, rain)
    with pytest.raises(jh.InputError, match="must both be"):
        jh.runoff.gr4j(at, rain, rain[1:])


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda x: x.drop_vars("area"), {}, r"in m3/s, so runoff needs .* area"),
        (lambda x: x.drop_vars("pet"), {}, "latitude"),
        (lambda x: x.drop_vars("flow"), {}, "one precipitation and one flow"),
        (lambda x: x["flow"], {}, "takes a Dataset"),
        (lambda x: x, {"area": 100}, "area must be in km2, for each"),
        (lambda x: x, {"area": {"ridge": 1}}, "lacks the site 'vale'"),
        (lambda x: x, {"elevations": {"ridge": [1, 2], "vale": [1]}}, "as many bands"),
        (lambda x: x, {"model": "npl"}, "chooses its own model"),
        (lambda x: x.assign(pet=x["pet"].where(x["site"] == "vale")), {}, "no pet at 'ridge'"),
        (lambda x: x, {"area": [8.64, 43.2]}, "times its precipitation"),
    ],
)
@pytest.mark.slow
def test_what_is_lacking_is_asked_for(record, change, arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(change(record), runoff=True, **arguments)


@pytest.mark.slow
def test_calibration_finds_the_catchments_despite_a_gap(model):
    found = pd.DataFrame(model.summary()["runoff"])
    np.testing.assert_allclose(found.loc[["x1", "x3", "x4"]], PARAMETERS[[0, 2, 3]], rtol=0.25)
    assert found.loc["efficiency"].min() > 0.95
    assert f"{found.loc['efficiency', 'vale']:.2f} at 'vale'" in str(model)


@pytest.mark.slow
def test_generated_flows_are_like_the_record(model, record):
    made = jh.generate(model, 24, 120)
    np.testing.assert_allclose(
        made["flow"].mean(["realization", "time"]), made["record_mean_flow"], rtol=0.03
    )
    np.testing.assert_allclose(made["record_mean_flow"], record["flow"].mean("time"), rtol=0.03)
    low = np.median(jh.metrics.low_flow(made["flow"].values[..., 1]))
    assert low == pytest.approx(jh.metrics.low_flow(record["flow"].values[:, 1]), rel=0.2)
    # On the recorded weather its errors are as large as the record's own, and as persistent.
    twice = np.log(jh.runoff.from_weather(model, record, 2).values[:, 365:, 1])
    errors = (twice[0] - twice[1]) / 2**0.5
    assert errors.std() == pytest.approx(0.1, rel=0.35)
    assert np.corrcoef(errors[1:], errors[:-1])[0, 1] > 0.85


@pytest.mark.slow
def test_flow_follows_a_scenario_as_the_bare_model_does_and_has_its_slope(model):
    def under(degrees, rain=0.0):
        return jh.generate(
            model, 10, 8, scenario=jh.Scenario(temperature=degrees, precipitation=rain)
        )

    def bare(made):
        own = pd.DataFrame(model.summary()["runoff"]).values[:, 1]
        made = made.sel(site="vale").transpose("time", "realization")
        warmth = (made["tmax"] + made["tmin"]) / 2
        water = jh.runoff.cemaneige(own[4:6], made["precipitation"], warmth)
        return np.mean(jh.runoff.gr4j(own[:4], water, made["pet"])[1000:])

    usual, drier, warmer = under(0.0), under(0.0, -0.2), under(0.5)
    fall = np.log(drier["flow"][:, 1000:, 1].mean() / usual["flow"][:, 1000:, 1].mean())
    assert fall.item() == pytest.approx(float(np.log(bare(drier) / bare(usual))), rel=0.15)

    def mean(degrees):
        scenario = jh.Scenario(temperature=degrees, precipitation=0.0)
        return jh.expectation(lambda x: x["flow"].mean(), jh.keys(0, 8), model, 10, scenario)

    difference = (warmer["flow"].values.mean() - usual["flow"].values.mean()) / 0.5
    assert float(jax.grad(mean)(0.25)) == pytest.approx(difference, rel=0.1)
    assert difference < 0


@pytest.mark.slow
def test_the_command_takes_oudins_evaporation_and_warns_of_a_poor_fit(record, tmp_path, capsys):
    own = record.drop_vars(["pet", "area", "elevations"]).sel(site=["vale"], time=slice("1972"))
    own["flow"] = own["flow"].copy(data=np.roll(own["flow"].values, 180, axis=0))
    own.to_netcdf(tmp_path / "vale.nc", engine="h5netcdf")
    flags = f"--runoff --area vale={AREAS['vale']} --latitude 50 --elevations 600,900,1200 --json"
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(tmp_path / "vale.nc"), "-o", str(tmp_path / "model.npz"), *flags.split()])
    out, err = capsys.readouterr()
    assert "fits poorly" in err
    assert json.loads(out)["runoff"]["vale"]["efficiency"] < 0.7
    fitted = jh.load(tmp_path / "model.npz")
    assert "snow in 3 bands and Oudin's evaporation" in str(fitted)
    with pytest.raises(jh.InputError, match="lacks the model's 'tmax at vale'"):
        jh.runoff.from_weather(fitted, own.drop_vars("tmax"))
    assert isinstance(jh.generate(fitted, 2, 2, uncertainty=True), xr.Dataset)
