import json
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from rivers import keys, lowered, storms
from weathers import basin_weather

pytestmark = pytest.mark.slow

RECORD = basin_weather(flow=True)
GAUGE = basin_weather().isel(site=[0])[["tmax", "precipitation", "tmin", "pet"]]


@pytest.fixture(scope="module")
def basin():
    return jh.fit(RECORD)


@pytest.fixture(scope="module")
def gauge():
    return jh.fit(GAUGE)


@pytest.fixture(params=["basin", "gauge"])
def case(request):
    return request.getfixturevalue(request.param), {"basin": RECORD, "gauge": GAUGE}[request.param]


def anomalies(values):
    return values.groupby("time.month") - values.groupby("time.month").mean(["time"])


def between_sites(values):
    table = values.transpose(..., "site").values.reshape(-1, values.sizes["site"])
    return np.corrcoef(table.T)[np.triu_indices(table.shape[1], 1)]


def by_site(values):
    return values.mean([x for x in values.dims if x != "site"])


def rain_statistics(rain):
    years, wet = rain.groupby("time.year"), rain > 0
    spells = by_site(wet) / by_site(wet & ~wet.shift(time=1, fill_value=False))
    found = by_site(rain >= 1), spells, by_site(years.sum().std("year")), by_site(years.max())
    return np.array(found)


def test_rain_and_temperatures_keep_their_statistics(case):
    fitted, record = case
    made = jh.generate(fitted, 40, 16, seed=1)
    assert {k: x.attrs["units"] for k, x in made.items()} == {k: x.units for k, x in record.items()}
    ratios = rain_statistics(made["precipitation"]) / rain_statistics(record["precipitation"])
    assert (abs(ratios - 1) < np.array([[0.05], [0.05], [0.15], [0.1]])).all()
    assert (made["tmin"] <= made["tmax"]).all()
    assert made["pet"].min() >= 0

    def of_temperatures(data):
        apart, spread = anomalies(data["tmax"]), data["tmax"] - data["tmin"]
        wet = data["precipitation"] > 0
        narrowing = spread.where(~wet).mean() - spread.where(wet).mean()
        return [xr.corr(apart, apart.shift(time=1)), apart.std(), narrowing]

    np.testing.assert_allclose(of_temperatures(made), of_temperatures(record), rtol=0.06)
    for name in ("tmin", "pet"):
        found, wanted = (x[name].groupby("time.month").mean(...) for x in (made, record))
        np.testing.assert_allclose(found, wanted, atol=0.3)


def test_sites_keep_their_correlations_and_flow_follows_rain(basin):
    made = jh.generate(basin, 40, 16, seed=1)
    for step in ("D", "MS"):
        found, wanted = (x["precipitation"] for x in (made, RECORD))
        if step != "D":
            found, wanted = (x.resample(time=step).sum() for x in (found, wanted))
        np.testing.assert_allclose(between_sites(found), between_sites(wanted), atol=0.04)
    # Flow is scaled apart from rain, so the two agree less than in the record, where it is 0.97.
    rises, rain = made["flow"].diff("time"), made["precipitation"]
    assert xr.corr(rises, rain) > 0.7 > xr.corr(rises, rain.shift(time=1))


def test_a_gauges_own_wet_and_dry_years_are_kept():
    rain = basin_weather()["precipitation"].copy()
    factors = np.exp(0.15 * np.random.default_rng(1).standard_normal((40, 3)))
    rain *= factors[rain["time.year"] - 1961]
    fitted = jh.fit(rain)
    made = jh.generate(fitted, 40, 16)
    assert (fitted.summary()["model"], made.name, made.dims[-1]) == (
        "weather",
        "precipitation",
        "site",
    )
    np.testing.assert_allclose(rain_statistics(made)[2], rain_statistics(rain)[2], rtol=0.15)


def test_gaps_are_estimated_and_a_site_may_lack_a_variable():
    record, rng = RECORD.copy(deep=True), np.random.default_rng(0)
    record["precipitation"].values[rng.random(record["precipitation"].shape) < 0.1] = np.nan
    record["precipitation"][:5000, 1] = record["tmax"][100:102] = record["pet"][:, 0] = np.nan
    record["tmin"][7, 0] = 50
    with pytest.warns(jh.InputWarning) as warned:
        made = jh.generate(jh.fit(record), 40, 16)
    said = " ".join(str(each.message) for each in warned)
    assert "were swapped: 1961-01-08" in said
    assert "Missing days were estimated" in said
    assert made["pet"].isnull().all(["time", "realization"]).values.tolist() == [True, False, False]
    rain, whole = made["precipitation"], RECORD["precipitation"]
    np.testing.assert_allclose(
        rain_statistics(rain)[[0, 3]], rain_statistics(whole)[[0, 3]], rtol=0.12
    )
    np.testing.assert_allclose(between_sites(rain), between_sites(whole), atol=0.05)


def test_seeds_files_steps_and_uncertainty_work_as_for_flows(case, tmp_path):
    fitted = case[0]
    whole = jh.generate(fitted, 11, 6, 5, uncertainty=True)
    jh.save(fitted, tmp_path / "model.npz")
    loaded = jh.load(tmp_path / "model.npz")
    assert repr(loaded) == repr(fitted)
    part = next(jh.blocks(loaded, 2, 3, 5, 2, uncertainty=True))
    xr.testing.assert_equal(part, whole.isel(realization=slice(2, 5), time=slice(730)))
    assert whole["drawn_mean_precipitation"].dims == ("realization", "site")
    months = jh.generate(fitted, 11, 6, 5, uncertainty=True, step="monthly")
    by_month = whole.resample(time="MS")
    np.testing.assert_allclose(
        months["pet"], by_month.sum()["pet"].transpose(*months["pet"].dims), rtol=1e-5
    )
    np.testing.assert_allclose(
        months["tmax"], by_month.mean()["tmax"].transpose(*months["pet"].dims), atol=1e-4
    )
    hottest = jh.reduce(lambda x: x["tmax"].max(), fitted, 11, 6, 5, uncertainty=True)
    np.testing.assert_array_equal(hottest, whole["tmax"].max(["time", "site"]))


def test_storage_takes_the_flow_with_the_records_mean(basin):
    made = jh.generate(basin, 5, 8, scenario=jh.Scenario(mean=-0.1))
    answers = jh.storage(made["flow"], 0.5)
    volumes = RECORD["flow"].mean("time") * 86_400 * 365.25
    np.testing.assert_allclose(answers["mean_annual_flow"], volumes, rtol=1e-3)
    with pytest.raises(jh.InputError, match="Choose one"):
        jh.storage(made)


def test_source_dates_lead_back_to_the_record(basin, daily, gauge):
    made = jh.generate(basin, 3, 4, source_dates=True)
    source = RECORD.sel(time=made["source_date"].reset_coords(drop=True).rename(time="day"))
    ranges = [np.ravel(x["tmax"] - x["tmin"]) for x in (made, source)]
    assert np.corrcoef(ranges)[0, 1] > 0.98
    np.testing.assert_array_equal(made["precipitation"] > 0, source["precipitation"] > 0)
    flows = jh.generate(daily, 3, 4, source_dates=True)
    np.testing.assert_allclose(flows, jh.generate(daily, 3, 4), rtol=1e-5)
    rises = np.log(storms()["main"]).diff()[flows["source_date"][0].values[1:]]
    assert np.corrcoef(rises.fillna(0), np.diff(np.log(flows[0, :, 0])))[0, 1] > 0.8
    with pytest.raises(jh.InputError, match="resamples no days"):
        jh.generate(gauge, source_dates=True)


def test_a_scenario_warms_and_changes_mean_and_extreme_rain_apart(case):
    change = jh.Scenario(temperature=jh.Ramp(0, 2), precipitation=-0.1, extreme_precipitation=0.15)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* leaves the flow")
        usual, changed = (jh.generate(case[0], 21, 16, scenario=x) for x in (None, change))
    warming = (changed["tmin"] - usual["tmin"]).groupby("time.year").mean(...)
    np.testing.assert_allclose(warming, np.linspace(0, 2, 21), atol=1e-3)
    oudin = [((x["tmin"] + x["tmax"]) / 2 + 5).values for x in (usual, changed)]
    risen, thawed = (usual["pet"] * oudin[1] / oudin[0]).values, oudin[0] > 5
    np.testing.assert_allclose(changed["pet"].values[thawed], risen[thawed], rtol=1e-4)
    before, after = (np.sort(x["precipitation"].values, None) for x in (usual, changed))
    wettest = (before > 0).sum() // 100
    assert after.sum() / before.sum() == pytest.approx(0.9, abs=0.015)
    assert after[-wettest:].sum() / before[-wettest:].sum() == pytest.approx(1.15, abs=0.05)
    assert json.loads(changed.attrs["scenario_reached"])["temperature"] == pytest.approx(2)


@pytest.mark.filterwarnings("ignore:The change in .* as it was")
def test_a_scenario_has_derivatives_and_the_stages_lower(case):
    def totals(change, key):
        made = jh.simulate(key, case[0], 2, change)
        return made["precipitation"].sum() + made["tmax"].sum()

    none, key = jh.Scenario(temperature=0.0, precipitation=0.0), jh.keys(0, 1)[0]
    slopes, made = jax.grad(totals)(none, key), jh.generate(case[0], 2, 1)
    assert float(slopes.temperature) == pytest.approx(made["tmax"].size)
    assert float(slopes.precipitation) == pytest.approx(
        float(made["precipitation"].sum()), rel=0.01
    )
    lowered(totals, jax.tree.map(jnp.float32, none), keys(1)[0])


@pytest.mark.filterwarnings("ignore:The change in .* as it was")
def test_weather_may_change_at_some_sites(basin):
    change = jh.Scenario(temperature={"vale": 2}, precipitation={"ridge": -0.2, "ford": 0.1})
    usual, changed = (
        jh.generate(basin, 2, 2, scenario=x).mean(["realization", "time"]) for x in (None, change)
    )
    np.testing.assert_allclose(changed["tmax"] - usual["tmax"], [0, 2, 0], atol=1e-3)
    np.testing.assert_allclose(
        changed["precipitation"] / usual["precipitation"], [0.8, 1, 1.1], rtol=1e-3
    )
    np.testing.assert_array_equal(changed["pet"] > 1.01 * usual["pet"], [False, True, False])
    with pytest.raises(jh.InputError, match="changes the whole basin"):
        jh.generate(basin, scenario=jh.Scenario(mean={"vale": -0.1}))


@pytest.mark.parametrize(
    ("changes", "unchanged"),
    [
        ({"precipitation": -0.2}, ["flow"]),
        ({"temperature": jh.Ramp(0, 3, years=2)}, ["flow"]),
        ({"temperature": 0.0, "mean": -0.2}, []),
    ],
)
def test_a_scenario_names_the_variables_that_do_not_respond(basin, changes, unchanged, monkeypatch):
    monkeypatch.setattr("jaxhydro.generation.request.attained", lambda *_: {})  # a long pilot run
    scenario = jh.Scenario(**changes)
    for call in (jh.blocks, jh.prepare):
        with warnings.catch_warnings(record=True, action="always") as said:
            call(basin, years=2, scenario=scenario)
        assert (
            re.findall(r"\('(\w+)'\) as it was", str([x.message.args[0] for x in said]))
            == unchanged
        )


def test_what_weather_cannot_do_is_refused(basin):
    faults = {
        "takes one variable": lambda: jh.fit(RECORD, "npl"),
        "one gauge's precipitation": lambda: jh.fit(RECORD, "spell"),
        "modelled by days": lambda: jh.fit(RECORD.resample(time="MS").mean()),
        "dict by variable": lambda: jh.fit(RECORD, units="mm"),
        "None of the variables": lambda: jh.fit(RECORD[["pet"]]),
        "Fahrenheit": lambda: jh.fit(RECORD, units={"tmax": "degF"}),
        "whole in all variables": lambda: jh.fit(RECORD.assign(flow=RECORD["flow"][:1000])),
        "cannot continue": lambda: jh.forecast(basin, RECORD),
        "It is in degrees": lambda: jh.generate(basin, scenario=jh.Scenario(temperature=275)),
    }
    for message, fault in faults.items():
        with pytest.raises(jh.InputError, match=message):
            fault()


def test_precipitation_as_a_flux_has_the_wet_days_that_it_has_in_mm(basin):
    flux = (RECORD["precipitation"] / 86_400).assign_attrs(units="kg m-2 s-1")
    fitted = jh.fit(RECORD.assign(precipitation=flux))
    np.testing.assert_allclose(86_400 * fitted.model.light, basin.model.light, rtol=1e-6)
