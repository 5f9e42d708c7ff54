"""Sensitivities against reruns of `generate` and `storage`."""

import json
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.answers.sensitivity.experiment import confirmed_slopes
from jaxhydro.answers.sensitivity.plots import sensitivity_figure
from jaxhydro.answers.sensitivity.text import sensitivity_text
from jaxhydro.cli import main
from rivers import YEARS, basin, monthly
from supply import lone_reservoir

# Runs of 10 years and 600 realizations share one gradient program, which is slow to compile.
pytestmark = pytest.mark.slow


# On such a river the reruns overshoot a rise in variability, and say so.
@pytest.mark.filterwarnings("ignore:The model cannot meet this scenario")
def test_gradients_are_finite_on_a_river_that_dries_up():
    record = (monthly() - 70).clip(lower=0)
    record[record.index.month == 7], record["1960"] = 0, np.nan
    with pytest.warns(jh.InputWarning):
        fitted = jh.fit(record, units="mm")
    table = jh.sensitivity(fitted, 0.5, years=10, realizations=600)
    assert np.isfinite(table[["derivative", "error"]]).all(axis=None)
    assert table.set_index(["parameter", "part"])["derivative"]["mean", "Jul"] == 0


@pytest.fixture(scope="module")
def table(fitted):
    return jh.sensitivity(fitted, 0.8, years=10, realizations=600)


def test_sensitivities_are_the_slopes_of_generated_storage(fitted, table):
    def needed(demand=0.8, **changes):
        flows = jh.generate(fitted, 10, 600, scenario=jh.Scenario(**changes))
        return jh.storage(flows, demand)["storage"].values.mean(dtype=float)

    found, step = table.set_index(["parameter", "part"])["derivative"], 0.01
    assert table.attrs["value"] == pytest.approx(needed(), rel=2e-3)
    assert found["demand", "all"] == pytest.approx((needed(0.808) - needed(0.792)) / 0.02, rel=0.01)
    for name, part, unit in (
        ("mean", "Jun", np.eye(12)[5]),
        ("variability", "all", 1),
        ("persistence", "all", 1),
    ):
        slope = (needed(**{name: step * unit}) - needed(**{name: -step * unit})) / (2 * step)
        assert found[name, part] == pytest.approx(slope, rel=0.02)


def test_true_changes_are_those_of_a_rerun(fitted, table):
    def needed(demand=0.8, **changes):
        flows = jh.generate(fitted, 10, 600, scenario=jh.Scenario(**changes))
        return jh.storage(flows, demand)["storage"].values.ravel().astype(float)

    rows, base = table[table["part"] == "all"].set_index("parameter"), needed()
    for name, row in rows.iterrows():
        changes = (needed(0.88) if name == "demand" else needed(**{name: 0.1})) - base
        assert row["change"] == pytest.approx(changes.mean(), rel=1e-4)
        assert row["change_error"] == pytest.approx(changes.std(ddof=1) / 600**0.5, rel=1e-3)
    # Storage is convex in the flows and in the demand, so it lies above its tangent.
    assert (rows["change"] > 0.1 * rows["derivative"])[["demand", "mean"]].all()
    assert table["change"][table["part"] != "all"].isna().all()


def test_a_rise_that_no_scenario_allows_has_no_true_change(fitted, table):
    with pytest.warns(jh.InputWarning, match="no true change .* in mean"):
        found = jh.sensitivity(
            fitted,
            0.8,
            scenario=jh.Scenario(mean=np.eye(12)[0] * 4),
            years=10,
            realizations=600,
            by_year=False,
        )
    assert found[found["part"] == "all"]["change"].isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize("units", ["cfs", "mm"])
def test_a_daily_model_agrees_with_storage_on_its_days(units):
    dates = pd.date_range("1950-10-01", periods=len(monthly()) + 1, freq="MS")
    days = pd.Series(
        np.repeat(monthly().values, dates[:-1].days_in_month),
        pd.date_range(dates[0], dates[-1])[:-1],
    )
    fitted = jh.fit(days * np.random.default_rng(0).gamma(1, size=len(days)), units=units)
    table = jh.sensitivity(fitted, 0.5, years=10, realizations=600, by_year=False)
    base, wetter = (
        jh.storage(jh.generate(fitted, 10, 600, scenario=scenario), 0.5)["storage"].values.mean()
        for scenario in (None, jh.Scenario(mean=0.1))
    )
    about, change = table.attrs, table.set_index(["parameter", "part"])["change"]["mean", "all"]
    assert (about["step"], about["derivative_step"]) == ("daily", "monthly")
    assert (about["value"], change) == pytest.approx((base, wetter - base), rel=1e-4)
    assert about["derivative_value"] < about["value"]
    legend = sensitivity_figure(table).axes[0].get_legend().get_texts()
    for text in (sensitivity_text(table), " ".join(each.get_text() for each in legend)):
        assert "true change" in text
        assert "monthly derivative" in text


def test_the_years_add_up_to_a_change_in_the_mean_and_dry_ones_count_most(table):
    years, totals = table[table["parameter"] == "year"], monthly().values.reshape(YEARS, 12).sum(1)
    whole = table.set_index(["parameter", "part"])["derivative"]["mean", "all"]
    assert years["part"].iloc[0] == "1951"
    assert years["derivative"].sum() == pytest.approx(whole, rel=0.01)
    assert np.corrcoef(years["derivative"], totals)[0, 1] > 0.6
    assert years["part"][years["derivative"].idxmin()] in table.attrs["confirmed_years"]


def test_of_noisy_slopes_only_those_that_a_rerun_confirms_are_kept():
    runs = np.random.default_rng(0).standard_t(3, size=(2, 10, 200))
    runs[:, :, 7] += 5  # a true effect
    runs[0, :, 20] += 5  # by chance, in one run
    runs[:, :, 30] += [[5], [-5]]
    with pytest.warns(jh.InputWarning, match="noisy.* 1 of 200"):
        slopes, clear = confirmed_slopes(*runs)
    assert np.flatnonzero(clear).tolist() == np.flatnonzero(~np.isnan(slopes[0])).tolist() == [7]


def test_a_years_influence_is_that_of_fitting_without_it(fitted, table):
    years = table[table["parameter"] == "year"].reset_index()
    worst, record = years.loc[years["influence"].idxmin()], monthly()
    record.iloc[12 * worst.name : 12 * worst.name + 12] = np.nan
    chosen = [*fitted.summary()["bandwidth"].values()]
    with warnings.catch_warnings(action="ignore"):
        without = jh.fit(record, units="acre-ft", bandwidth=chosen)
    flows = jh.generate(without, 10, 600).values[..., 0]
    change = jh.sequent_peak(flows, 0.8 * monthly().mean()).mean() - table.attrs["value"]
    assert worst["influence"] == pytest.approx(change, abs=worst["influence_error"])
    assert f"{worst['part']}  -" in sensitivity_text(table).partition("matter most")[2]


def test_influences_that_are_noise_are_not_listed(table):
    noisy = table.assign(influence_error=table["influence"].abs())
    assert "None stands out" in sensitivity_text(noisy)
    assert len(sensitivity_figure(noisy).axes) == 3


def test_slopes_of_a_quantile_and_by_the_bandwidth_agree_with_finite_differences(fitted):
    asked = {"years": 10, "realizations": 6000, "by_year": False}
    table = jh.sensitivity(fitted, 0.8, quantile=0.9, by_bandwidth=True, **asked)
    rows = table[table["part"] == "all"].set_index("parameter")

    def needed(model=fitted, count=40_000, **change):
        flows = jh.generate(model, 10, count, scenario=jh.Scenario(**change)).values[..., 0]
        return np.quantile(jh.sequent_peak(flows, 0.8 * monthly().mean()), 0.9)

    assert table.attrs["value"] == pytest.approx(needed(count=6000), rel=1e-4)
    for name in ("mean", "variability"):
        slope = (needed(**{name: 0.03}) - needed(**{name: -0.03})) / 0.06
        assert rows.loc[name, "derivative"] == pytest.approx(slope, abs=4 * rows.loc[name, "error"])
    assert rows.loc["mean", "change"] == pytest.approx(
        needed(count=6000, mean=0.1) - needed(count=6000), rel=1e-3
    )
    ends = [needed(jh.fit(monthly(), units="acre-ft", bandwidth_factor=x)) for x in (0.95, 1.05)]
    slope, error = rows.loc["bandwidth", ["derivative", "error"]]
    assert slope == pytest.approx((ends[1] - ends[0]) / 0.1, abs=4 * error + 0.01 * ends[0])
    assert "The 0.9 quantile of the storage" in sensitivity_text(table)


def test_the_slopes_of_a_deployable_output_agree_with_finite_differences(fitted):
    system = lone_reservoir(fitted.summary()["sites"][0])
    table = jh.sensitivity(fitted, system=system, years=30, realizations=1000, by_year=False)
    rows = table[table["part"] == "all"].set_index("parameter")

    def output(**change):
        flows = jh.blocks(fitted, 30, 5000, scenario=jh.Scenario(**change))
        return jh.systems.deployable_output(system, flows)["deployable_output"].item()

    # A system that is larger in every way supplies as much more.
    both = rows.loc[["mean", "capacity"], "derivative"].sum()
    assert both == pytest.approx(table.attrs["value"], abs=4 * rows.loc["mean", "error"])
    slope = (output(variability=0.2) - output(variability=-0.2)) / 0.4
    allowed = 4 * rows.loc["variability", "error"] + 0.005 * table.attrs["value"] / 0.4
    assert rows.loc["variability", "derivative"] == pytest.approx(slope, abs=allowed)
    assert "Deployable output a year" in sensitivity_text(table)
    with pytest.raises(jh.InputError, match="states its own reservoirs"):
        jh.sensitivity(fitted, system=system, capacity=300)


def test_another_demand_compiles_nothing(fitted, table, caplog):
    with jax.log_compiles():
        less = jh.sensitivity(fitted, 0.7, years=10, realizations=600, by_year=False)
    assert less.attrs["value"] < table.attrs["value"]
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]


def test_the_command_on_a_shortfall(joint, tmp_path, capsys):
    jh.save(joint, tmp_path / "model.npz")
    flags = (
        "--capacity 100 --site fork --years 10 --realizations 200 --no-by-year --change mean=-10%"
    )
    command = ["sensitivity", str(tmp_path / "model.npz"), *flags.split()]
    for more in (["--json"], ["-o", str(tmp_path / "plot.png")]):
        with pytest.raises(SystemExit, match="0"):
            main(command + more)
    about, end = json.JSONDecoder().raw_decode(printed := capsys.readouterr().out)
    flows = jh.generate(joint, 10, 200, scenario=jh.Scenario(mean=-0.1)).sel(site="fork").values
    operation = jh.reservoir.operate(flows, 0.7 * basin()["fork"].mean(), 100)
    assert about["value"] == pytest.approx(
        1 - float(jh.reservoir.volume_reliability(operation).mean()), rel=0.01
    )
    assert [np.sign(row["derivative"]) for row in about["derivatives"][:3]] == [1, -1, -1]
    assert [np.sign(row["change"]) for row in about["derivatives"][:3]] == [1, -1, -1]
    assert about["derivatives"][3]["change"] is None
    assert "share of demand not met" in printed[end:]
    assert (tmp_path / "plot.png").stat().st_size > 10_000
