import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.cli.parsers import scenario
from rivers import in_years, monthly

pytestmark = pytest.mark.slow


def test_each_year_has_the_flows_of_its_own_constant_scenario(fitted):
    ramp = jh.Scenario(mean=jh.Ramp(0, -0.3, years=4), variability=jh.Yearly([0, 0.2] * 3))
    flows = jh.generate(fitted, 6, 20, scenario=ramp)
    for year, (mean, variability) in {1: (-0.1, 0.2), 4: (-0.3, 0.0)}.items():
        fixed = jh.generate(fitted, 6, 20, scenario=jh.Scenario(mean, variability))
        np.testing.assert_allclose(in_years(flows)[:, year], in_years(fixed)[:, year], rtol=1e-4)
    stated = json.loads(flows.attrs["scenario"])["mean"]
    np.testing.assert_allclose(np.ravel(stated), [0, -0.1, -0.2, -0.3, -0.3, -0.3], atol=1e-6)


def test_a_forecasts_years_start_with_its_first_month(fitted):
    history, change = monthly()[:"1980-02"], jh.Scenario(mean=jh.Yearly([0.0, -0.5]))
    ratio = jh.forecast(fitted, history, 20, scenario=change) / jh.forecast(fitted, history, 20)
    np.testing.assert_allclose(ratio.mean(["realization", "site"]), [1] * 12 + [0.5] * 8, rtol=1e-3)


def test_the_derivative_by_each_years_mean_is_that_years_flow(fitted):
    def total(values):
        return jh.simulate(jh.keys(0, 1)[0], fitted, 3, jh.Scenario(jh.Yearly(values))).sum()

    by_year = in_years(jh.generate(fitted, 3, 1)).sum(axis=(0, 2, 3))
    np.testing.assert_allclose(jax.grad(total)(jnp.zeros(3)), by_year, rtol=1e-3)


def test_spells_change_over_time_as_they_do_for_good(rainy):
    change = {"amounts": 0.2, "dry_spells": 0.5}
    later = jh.Scenario(**{name: jh.Yearly([0] * 3 + [x] * 5) for name, x in change.items()})
    usual, fixed, stepped = (
        jh.generate(rainy, 8, 400, scenario=x).values for x in (None, jh.Scenario(**change), later)
    )
    np.testing.assert_allclose(stepped[:, :1000].mean(), usual[:, :1000].mean(), rtol=0.01)
    for statistic in (np.mean, np.count_nonzero):
        assert statistic(stepped[:, 1500:]) == pytest.approx(statistic(fixed[:, 1500:]), rel=0.015)
    with pytest.raises(jh.InputError, match="uncertainty"):
        jh.generate(rainy, 8, scenario=later, uncertainty=True)


def test_sensitivity_varies_all_years_about_a_ramp(fitted):
    sizes = {"years": 5, "realizations": 40, "by_year": False}
    flat, fixed = (
        jh.sensitivity(fitted, 0.9, scenario=jh.Scenario(mean=x), **sizes)
        for x in (jh.Ramp(-0.1, -0.1), -0.1)
    )
    np.testing.assert_allclose(flat["derivative"], fixed["derivative"], rtol=2e-3, atol=0.05)
    np.testing.assert_allclose(flat["change"], fixed["change"], rtol=2e-3)


def test_faulty_changes_over_time_are_refused(fitted):
    faults = {
        "values for 2 years": jh.Yearly([0, 0.1]),
        "use jaxhydro.Yearly": [0.1] * 5,
        "between -1 and 4, and is -20": jh.Ramp(0, -20),
    }
    for message, change in faults.items():
        with pytest.raises(jh.InputError, match=message):
            jh.generate(fitted, 5, scenario=jh.Scenario(mean=change))


def test_the_command_takes_ramps_and_a_table_of_years(tmp_path):
    (tmp_path / "years.csv").write_text("year, variability\n1,0\n2,0.1\n")
    found = scenario(["mean=0..-20%", "mean:1=5%"], tmp_path / "years.csv")
    assert found.mean == jh.Ramp([0.05] + [0] * 11, [0.05] + [-0.2] * 11)
    assert found.variability.values.tolist() == [0, 0.1]
    (tmp_path / "years.csv").write_text("year,mean\n2030,0\n2060,0.1\n")
    with pytest.raises(jh.InputError, match="must be 1, 2, 3"):
        scenario(None, tmp_path / "years.csv")
