import json

import jax
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.cli.parsers import scenario as scenario_from
from rains import by_quarter
from rivers import correlation, in_years, monthly

pytestmark = pytest.mark.slow

SUMMER = np.where(np.isin(np.arange(1, 13), [6, 7, 8]), -0.3, 0)


def statistics(fitted, **changes):
    """By month from October: mean, variability and lag-1 correlation, at the first site."""
    flows = in_years(jh.generate(fitted, 20, 1000, scenario=jh.Scenario(**changes)))[..., 0]
    now, before = (x.reshape(-1, 12) for x in (flows[:, 1:], flows.reshape(1000, -1)[:, 11:-1]))
    return now.mean(axis=0), now.std(axis=0) / now.mean(axis=0), correlation(now, before, 0)


@pytest.mark.parametrize("kind", ["fitted", "joint"])
def test_each_change_moves_its_own_statistic_and_leaves_the_others(request, kind):
    fitted = request.getfixturevalue(kind)
    usual = statistics(fitted)
    for changes, (mean, variability, persistence) in (
        ({"mean": SUMMER}, (np.roll(SUMMER, 3), 0, 0)),
        ({"variability": 0.25}, (0, 0.25, 0)),
        ({"variability": -0.25, "persistence": 0.1}, (0, -0.25, 0.1)),
        ({"persistence": -0.2}, (0, 0, -0.2)),
    ):
        found = statistics(fitted, **changes)
        np.testing.assert_allclose(found[0] / usual[0] - 1, mean, atol=0.015)
        np.testing.assert_allclose(np.mean(found[1] / usual[1] - 1), variability, atol=0.025)
        np.testing.assert_allclose(np.mean(found[2] - usual[2]), persistence, atol=0.025)


@pytest.mark.parametrize("change", [-1, -0.9])
def test_variability_can_be_taken_away(fitted, change):
    usual, found = statistics(fitted), statistics(fitted, variability=change)
    np.testing.assert_allclose(found[1] / usual[1] - 1, change, atol=0.015)
    np.testing.assert_allclose(found[0], usual[0], rtol=0.03)


@pytest.mark.parametrize(("name", "at", "change"), [("variability", 1, 4), ("persistence", 2, 0.6)])
def test_a_change_out_of_reach_is_reported_with_what_was_reached(fitted, name, at, change):
    with pytest.warns(jh.InputWarning, match=f"{name} changes by .*, not \\+{change}"):
        found = statistics(fitted, **{name: change})[at]
    with pytest.warns(jh.InputWarning):
        about = jh.generate(fitted, 1, 1, scenario=jh.Scenario(**{name: change})).attrs
    usual = statistics(fitted)[at]
    reached = np.mean(found - usual if name == "persistence" else found / usual - 1)
    assert json.loads(about["scenario_reached"])[name] == pytest.approx(reached, rel=0.15)


def test_spells_that_cannot_be_so_short_are_reported(rainy):
    with pytest.warns(jh.InputWarning, match="wet_spells changes by -0.[3-7]., not -0.90"):
        jh.generate(rainy, 1, 1, scenario=jh.Scenario(wet_spells=-0.9))


def test_options_that_a_model_ignores_are_reported(joint):
    with pytest.warns(jh.InputWarning, match="paper=True .* is ignored"):
        jh.fit(monthly(), "knn", paper=True, units="af")
    with pytest.warns(jh.InputWarning, match="score=True is ignored"):
        jax.eval_shape(lambda: jh.expectation(np.mean, jh.keys(0, 2), joint, 1, score=True))
    with pytest.raises(jh.InputError, match="cannot be below -1"):
        jh.simulate(jh.keys(0, 1)[0], joint, 1, jh.Scenario(mean=-10))


def test_no_change_changes_nothing_and_a_slice_is_the_same_alone(fitted):
    same = jh.generate(fitted, 12, 5, scenario=jh.Scenario(0, 0, 0))
    np.testing.assert_allclose(same, jh.generate(fitted, 12, 5), rtol=1e-4)
    scenario = jh.Scenario(SUMMER, 0.2, 0.1)
    whole = jh.generate(fitted, 25, 1002, scenario=scenario)
    part = jh.generate(fitted, 12, 3, first=999, scenario=scenario)
    np.testing.assert_array_equal(part, whole[999:, :144])
    assert json.loads(part.attrs["scenario"])["mean"][5] == -0.3


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_dry_months_stay_dry_and_signed_flows_signed():
    scenario = jh.Scenario(0.5, 0.2, 0.1)
    for record in ((monthly() - 70).clip(lower=0), monthly() - 70):
        fitted = jh.fit(record, "knn")
        usual, changed = (jh.generate(fitted, 20, 300, scenario=x) for x in (None, scenario))
        assert (changed == 0).where(usual == 0, True).all()
        assert (changed.min() < 0) == (record.min() < 0)
        assert float(changed.mean() / usual.mean()) == pytest.approx(1.5, rel=0.04)


def test_days_add_up_to_the_changed_months(daily):
    scenario = jh.Scenario(mean=SUMMER, persistence=0.1)
    days, months = (jh.generate(daily, 3, 4, scenario=scenario, step=x) for x in (None, "monthly"))
    np.testing.assert_allclose(days.resample(time="MS").mean(), months, rtol=1e-4)


def test_amounts_and_spell_lengths_of_rain(rainy):
    def measures(**changes):
        made = jh.generate(rainy, 10, 500, scenario=jh.Scenario(**changes))
        assert made.where(made > 0).min() >= 0.1
        return by_quarter(made.values[..., 0], made.get_index("time"), cut=False)[1:]

    usual = measures()
    for at, name in enumerate(("amounts", "wet_spells", "dry_spells")):
        for change in (-0.2, 0.3):
            found = (measures(**{name: change}) / usual - 1).mean(axis=1)
            np.testing.assert_allclose(found, change * np.eye(3)[at], atol=0.025)


@pytest.mark.parametrize("kind", ["fitted", "rainy"])
def test_a_grid_under_vmap_shares_the_random_numbers_of_generate(request, kind):
    fitted, name = request.getfixturevalue(kind), "mean" if kind == "fitted" else "amounts"
    each = jax.vmap(lambda key, scenario: jh.simulate(key, fitted, 2, scenario), (0, None))
    grid = jax.vmap(each, (None, 0))(
        jh.keys(5, 20, first=3), jh.Scenario(**{name: np.array([0, 0.4])})
    )
    made = jh.generate(fitted, 2, 20, 5, 3, scenario=jh.Scenario(**{name: 0.4}))
    assert np.isclose(grid[1], made, rtol=1e-3).all(axis=(1, 2)).mean() >= 0.9  # but for rounding
    assert float(grid[1].mean() / grid[0].mean()) == pytest.approx(1.4, rel=0.01)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"mean": 1}, "Expected a jaxhydro.Scenario"),
        (jh.Scenario(amounts=0.1), "no amounts to change"),
        (jh.Scenario(mean=[0.1, 0.2]), "or twelve"),
        (jh.Scenario(persistence=SUMMER), "is one number;"),
        (jh.Scenario(mean=-10), "A tenth less is -0.1"),
        (jh.Scenario(variability=np.nan), "must lie between"),
        (jh.Scenario(mean="drier"), "in numbers"),
    ],
)
def test_an_impossible_scenario_is_refused(fitted, scenario, message):
    with pytest.raises(jh.InputError, match=message):
        jh.generate(fitted, scenario=scenario)


def test_changes_on_the_command_line(fitted, tmp_path):
    parsed = scenario_from(["mean=5%", "mean:11-2=-.2", "dry-spells:7=0.1"])
    assert parsed.mean == [-0.2] * 2 + [0.05] * 8 + [-0.2] * 2
    assert parsed.dry_spells == list(0.1 * np.eye(12)[6])
    for text in ("mean", "mean:13=1", "skew=0.1", "mean=much"):
        with pytest.raises(jh.InputError, match="--change takes"):
            scenario_from([text])
    jh.save(fitted, tmp_path / "m.npz")
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "generate",
                str(tmp_path / "m.npz"),
                "--change",
                "mean:6-8=-30%",
                "-o",
                str(tmp_path / "f.nc"),
            ]
        )
    expected = jh.generate(fitted, scenario=jh.Scenario(SUMMER))
    xr.testing.assert_identical(jh.read_ensemble(tmp_path / "f.nc"), expected)


@pytest.mark.parametrize("uncertainty", [False, True])
def test_annual_persistence_keeps_the_mean_and_the_annual_variance(fitted, uncertainty):
    def annual(**change):
        flows = jh.generate(
            fitted, 100, 500, scenario=jh.Scenario(**change), uncertainty=uncertainty
        )
        totals = in_years(flows)[..., 0].sum(axis=2)
        apart = totals - totals.mean(axis=1, keepdims=True)
        return (
            flows,
            totals.mean(),
            totals.std(),
            (apart[:, 1:] * apart[:, :-1]).mean() / apart.var(),
        )

    usual, same, longer = annual(), annual(annual_persistence=0.0), annual(annual_persistence=0.2)
    np.testing.assert_allclose(same[0], usual[0], rtol=1e-3, atol=1e-2)
    assert longer[1:3] == pytest.approx(usual[1:3], rel=0.02)
    assert longer[3] - usual[3] == pytest.approx(0.2, abs=0.03)


def test_a_scenario_may_differ_between_sites(joint):
    given = scenario_from(
        ["mean@fork=-20%", "mean:6-8@spring=0..10%", "annual_persistence@main=0.2"]
    )
    assert given.mean["fork"] == pytest.approx(-0.2)
    usual, changed = (jh.generate(joint, 30, 40, scenario=x) for x in (None, given))
    ratios = changed / usual
    np.testing.assert_allclose(ratios.sel(site="fork").median(), 0.8, rtol=1e-3)
    last = ratios.sel(site="spring")[:, -12:].median("realization")
    np.testing.assert_allclose(last, 1 + 0.1 * last["time"].dt.month.isin([6, 7, 8]), rtol=1e-3)
    assert ratios.sel(site="main").std() > 0.01
    assert json.loads(jh.storage(changed, 0.5).attrs["scenario"])["mean"]["fork"] == -0.2
    total = jax.grad(lambda x: jh.simulate(jh.keys(0, 1)[0], joint, 30, x).sum())
    slope = total(jh.Scenario(mean={"fork": 0.0})).mean["fork"]
    assert float(slope) == pytest.approx(usual[0].sel(site="fork").values.sum(), rel=1e-3)
    with pytest.raises(jh.InputError, match="names 'frok'"):
        jh.generate(joint, scenario=jh.Scenario(mean={"frok": -0.2}))
