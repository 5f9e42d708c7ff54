"""Storage, sensitivity and validation with parameter uncertainty, weights and the record's need."""

import json

import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.answers.storage.summary import storage_summary
from jaxhydro.answers.validation.judging import remaining_allowance
from jaxhydro.cli import main
from jaxhydro.errors import InputWarning
from rains import temperate
from rivers import basin, monthly, storms

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def wide(fitted):
    return jh.generate(fitted, 40, 200, uncertainty=True)


def peak(inflow, demand):
    deficit = np.cumsum(demand - inflow)
    return (deficit - np.minimum(np.minimum.accumulate(deficit), 0)).max()


def printed(capsys, *words):
    with pytest.raises(SystemExit, match="0"):
        main(["storage", *map(str, words)])
    return capsys.readouterr()


def test_a_demand_may_be_a_volume(wide):
    found = jh.storage(wide, demand=900)
    assert found["storage"].dims == ("realization", "site", "demand", "reliability")
    expected = [peak(each, 900 / 12) for each in wide.values[..., 0].astype(float)]
    np.testing.assert_allclose(found["storage"].squeeze(), expected, rtol=1e-3)
    assert found["yield"].item() == pytest.approx(75 / monthly().mean())
    np.testing.assert_array_equal(found["drawn_mean"], wide["drawn_mean"])
    with pytest.raises(jh.InputError, match="not as both"):
        jh.storage(wide, 0.7, demand=900)
    with pytest.warns(InputWarning, match="times the mean flow"):
        jh.storage(wide, demand=1e6)


def test_the_records_need_comes_from_the_record_or_its_model(fitted, wide):
    record = monthly()
    for given in (fitted, record):
        found = jh.storage(wide, 0.7, record=given)["record_storage"].item()
        assert found == pytest.approx(peak(record.values, 0.7 * record.mean()), rel=1e-4)
    gappy = record.mask(np.arange(480) // 10 == 9)
    with pytest.warns(InputWarning, match="gaps in 10 months"):
        found = jh.storage(wide, 0.7, record=gappy)["record_storage"].item()
    filled = gappy.fillna(gappy.groupby(gappy.index.month).transform("mean"))
    assert found == pytest.approx(peak(filled.values, 0.7 * record.mean()), rel=1e-4)


def test_a_model_holds_its_days_and_its_rates(daily):
    for fitted, record in ((daily, storms()), (jh.fit(basin(), "linear", units="cfs"), basin())):
        table = record.to_frame() if record.ndim == 1 else record
        flows = table.rename_axis(index="time", columns="site").stack().to_xarray()
        flows = flows.expand_dims("realization").assign_attrs(units="cfs")
        found = jh.storage(flows, 0.7, record=fitted)
        np.testing.assert_allclose(found["record_storage"], found["storage"][0], rtol=1e-3)


def test_weights_count_as_repeated_realizations_do(wide):
    counts = np.arange(200) % 4
    weighted = wide.assign_coords(weight=("realization", counts / counts.sum()))
    answers = jh.storage([weighted[:50], weighted[50:]], 0.7, capacity=300)
    repeated = answers.isel(realization=np.repeat(np.arange(200), counts))
    needed, summary = repeated["storage"].values.ravel(), storage_summary(answers)
    assert summary["storage"][0]["mean"] == pytest.approx(needed.mean(), rel=1e-5)
    lower, upper = (np.quantile(needed, 0.9, method=x) for x in ("lower", "higher"))
    assert lower <= summary["storage"][0]["percentiles"]["90"] <= upper
    never = (repeated["time_reliability"] == 1).mean().item()
    assert summary["behaviour"][0]["never_fails"]["mean"] == pytest.approx(never)
    own = jh.storage(weighted.drop_vars("record_mean"), 0.7)["mean_annual_flow"].item()
    assert own == pytest.approx(12 * np.repeat(wide.values, counts, axis=0).mean(), rel=1e-4)
    with pytest.raises(jh.InputError, match="none negative"):
        jh.storage(wide.assign_coords(weight=("realization", counts - 1.0)), 0.7)


def test_extreme_realizations_are_not_taken_for_stale_labels_but_other_units_are(wide):
    order = wide.mean(("time", "site")).values.argsort()
    for at in order[[0, -1]]:
        jh.storage(wide[at : at + 1], 0.7)
        jh.storage(wide[at : at + 1].drop_vars("drawn_mean"), 0.7)
    with pytest.warns(InputWarning, match="beyond sampling error"):
        jh.storage(wide.copy(data=2 * wide.values), 0.7)


def test_the_command_leads_with_uncertainty_and_keeps_its_keys(fitted, wide, tmp_path, capsys):
    jh.save(fitted, model := tmp_path / "model.npz")
    asked = model, "--yield", 0.7, "--realizations", 200
    usual, flagged = (
        json.loads(printed(capsys, *asked, "--json", *more).out) for more in ([], ["--uncertainty"])
    )
    for key, flows in (("with", wide), ("without", jh.generate(fitted, 40, 200))):
        needed = [peak(x, 0.7 * monthly().mean()) for x in flows.values[..., 0].astype(float)]
        found = usual[f"{key}_uncertainty"]["storage"][0]["percentiles"]["95"]
        assert found == pytest.approx(np.quantile(needed, 0.95), rel=1e-3)
    assert usual["storage"] == usual["without_uncertainty"]["storage"]
    assert flagged["storage"] == usual["with_uncertainty"]["storage"]
    more = "--change", "mean=-0.1", "--reliability", 0.98, "--loss-share", 0.05
    text = printed(capsys, *asked, *more, "-o", tmp_path / "plot.svg").out
    for each in (text, (tmp_path / "plot.svg").read_text()):
        assert all(x in each for x in ("acre-ft", "mean flow -10%", "98% of", "5% of the stored"))
    for flows, words in (
        (wide, "figures allow for"),
        (wide.assign_attrs(uncertainty=0), "for the truth"),
        (wide.drop_attrs(deep=False), "does not say"),
    ):
        jh.write(flows, tmp_path / "flows.nc", force=True)
        assert words in printed(capsys, tmp_path / "flows.nc", "--yield", 0.7).out


def test_the_command_says_what_cannot_be_had(tmp_path, capsys):
    temperate()[: 5 * 365 + 1].rename("PRCP").to_csv(tmp_path / "rain.csv", index_label="date")
    with pytest.warns(InputWarning, match="record is short"):
        jh.save(jh.fit(jh.read(tmp_path / "rain.csv", units="mm")), tmp_path / "rain.npz")
    asked = "--yield", 0.7, "--realizations", 20, "--json"
    about = json.loads(printed(capsys, tmp_path / "rain.npz", *asked).out)
    assert about["with_uncertainty"] is None
    assert "needs 6 years" in about["notes"][0]
    assert "does not hold its record" in about["notes"][1]
    about = json.loads(printed(capsys, tmp_path / "rain.csv", "--units", "mm", *asked).out)
    assert about["storage"][0]["record"] > 0


def test_sensitivity_is_of_the_ensemble_with_uncertainty(fitted):
    with pytest.warns(InputWarning, match="recorded year are left out"):
        table = jh.sensitivity(fitted, years=5, realizations=40, uncertainty=True)
    assert "year" not in set(table["parameter"])

    def storage(change):
        flows = jh.generate(fitted, 5, 40, scenario=jh.Scenario(mean=change), uncertainty=True)
        return np.mean(
            [peak(x, 0.7 * monthly().mean()) for x in flows.values[..., 0].astype(float)]
        )

    assert table.attrs["derivative_value"] == pytest.approx(storage(0.0), rel=1e-3)
    found = table.set_index(["parameter", "part"]).loc[("mean", "all"), "derivative"]
    assert found == pytest.approx((storage(0.002) - storage(-0.002)) / 0.004, rel=0.02)


def test_the_fitted_parts_error_is_allowed_for_once():
    plain = np.tile(np.random.default_rng(0).normal(size=500), (3, 1))
    found = remaining_allowance(plain * np.array([[1], [1.2], [2]]), plain, 1.5)
    np.testing.assert_allclose(found, [1.5, 1.25, 1])


def test_validate_says_that_an_ensemble_has_uncertainty(wide):
    result = jh.verdict(jh.validate(monthly(), wide))
    assert result.passed
    assert "parameter uncertainty" in str(result)
    with pytest.raises(jh.InputError, match="no model is given"):
        jh.validate(monthly(), wide, uncertainty=True)
    with pytest.raises(jh.InputError, match="only with uncertainty"):
        jh.validate(monthly(), "ar1", fit_options={"paleo": monthly()})
