"""Daily precipitation through fit, generate, files and commands."""

import json
from importlib import resources

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from rains import chain, temperate
from rivers import monthly, storms

both = pytest.mark.parametrize("paper", [False, True])


def test_an_ensemble_is_dated_named_and_never_below_the_threshold(rainy):
    made = jh.generate(rainy, 110, 20, seed=3)
    assert (made.name, made.attrs["units"], made.attrs["model"]) == ("precipitation", "mm", "spell")
    assert made.get_index("time").equals(pd.date_range("2001", "2110-12-31"))
    wet = made.values[made.values > 0].astype(float)
    assert wet.min() >= 0.1 == made.attrs["threshold"]
    assert made.attrs["wet_days"] == len(wet)
    assert float(made.mean()) == pytest.approx(made["record_mean"].item(), rel=0.04)


def test_a_realization_depends_on_its_number_alone(rainy):
    whole = jh.generate(rainy, 5, 1002, seed=3)
    part = jh.generate(rainy, 3, 4, seed=3, first=998)
    np.testing.assert_array_equal(part, whole[998:, : part.sizes["time"]])
    assert (jh.generate(rainy, 3, 4, seed=4, first=998) != part).any()


@pytest.mark.parametrize(("step", "rule"), [("monthly", "MS"), ("annual", "YS")])
def test_longer_steps_are_sums_of_the_days(rainy, step, rule):
    sums = jh.generate(rainy, 4, 3).resample(time=rule).sum()
    made = jh.generate(rainy, 4, 3, step=step)
    xr.testing.assert_allclose(made.drop_vars("record_mean"), sums.drop_vars("record_mean"))
    assert made["record_mean"].item() * len(made["time"]) / 1461 == pytest.approx(
        rainy._labels.means[0]
    )


def test_models_and_ensembles_come_back_from_files(rainy, tmp_path):
    jh.save(rainy, tmp_path / "model.npz")
    loaded, made = jh.load(tmp_path / "model.npz"), jh.generate(rainy, 2, 3)
    assert (loaded.summary(), repr(loaded)) == (rainy.summary(), repr(rainy))
    xr.testing.assert_identical(jh.generate(loaded, 2, 3), made)
    for name in ("rain.nc", "rain.csv"):
        jh.write(made, tmp_path / name)
        assert jh.read_ensemble(tmp_path / name).name == "precipitation"
        np.testing.assert_array_equal(jh.read_ensemble(tmp_path / name), made)


def test_a_model_with_any_array_damaged_is_refused(rainy):
    leaves, structure = jax.tree.flatten(rainy)
    for at, leaf in enumerate(leaves):
        for damaged in (np.zeros((*leaf.shape, 2), leaf.dtype), np.full(leaf.shape, np.nan)):
            broken = jax.tree.unflatten(structure, [*leaves[:at], damaged, *leaves[at + 1 :]])
            with pytest.raises(jh.InputError, match="The model"):
                jh.generate(broken, 1, 1)


@pytest.mark.slow
def test_seasons_threshold_and_structure_are_the_users():
    record = temperate()["1961-10":"2000-09"]
    choices = {"lengths": ["conditional", "independent"], "amounts": ["independent", "split"]}
    fitted = jh.fit(record, paper=True, seasons=[10, "06-15"], threshold=2.5, **choices)
    about = fitted.summary()
    assert about["seasons"] == ["15 Jun-30 Sep", "1 Oct-14 Jun"]
    assert (about["lengths"], about["amounts"]) == tuple(each[::-1] for each in choices.values())
    assert "depend on the spell before in 1 Oct-14 Jun" in repr(fitted)
    assert f"has {((record > 0) & (record < 2.5)).sum():,}, which hold" in repr(fitted)
    made = jh.generate(fitted, realizations=20)
    assert made.get_index("time").equals(pd.date_range("2000-10", "2039-09-30"))
    assert made.where(made > 0).min() >= 2.5
    assert float((made > 0).mean()) == pytest.approx((record >= 2.5).mean(), rel=0.05)


@pytest.mark.slow
@both
def test_it_copes_with_rainless_seasons_one_wet_day_and_a_missing_year(paper):
    record = temperate()
    record[record.index.quarter.isin([2, 3])] = 0
    record["1970-05-05"], record["1980"] = 3.0, np.nan
    with pytest.warns(jh.InputWarning) as caught:
        fitted = jh.fit(record, paper=paper)
    assert "gaps of 366 days in all: 1980-01-01 to 1980-12-31" in str(caught[0].message)
    assert "no wet day in " + ("Jul-Sep" if paper else "Apr, Jun") in str(caught[1].message)
    made = jh.generate(fitted, 20, 500)
    wet = (made > 0).mean(["realization", "site"]).groupby("time.month").mean()
    assert np.isfinite(made).all()
    assert wet.sel(month=[8, 9]).max() == 0 < wet.sel(month=5)
    if not paper:
        recorded = (record.dropna() > 0).groupby(lambda day: day.month).mean()
        np.testing.assert_allclose(wet, recorded, rtol=0.1, atol=0.002)


@pytest.mark.slow
@both
@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
@pytest.mark.parametrize("kind", ["one wet day", "one dry day", "one amount", "one year"])
def test_extreme_records_give_sound_ensembles(kind, paper):
    record = temperate(years=5)
    odd_day = record.index == "1963-03-03"
    record = {
        "one wet day": 0 * record + 4.0 * odd_day,
        "one dry day": (record + 1) * ~odd_day,
        "one amount": 2.0 * (record > 0),
        "one year": record[40:406],
    }[kind]
    made = jh.generate(jh.fit(record, "spell", paper, amounts="split"), 10, 200).values
    assert made[made != 0].min() >= record[record > 0].min()
    assert made.max() < 30 * record.max()
    if not paper:
        assert made.mean() == pytest.approx(record.mean(), rel=0.2)


@pytest.mark.parametrize(
    ("name", "units", "picked"),
    [
        ("PRCP", None, "spell"),
        ("Total Precip (mm)", "mm", "spell"),
        ("station 7", None, "spell"),
        (None, "mm", "spell"),
        ("streamflow", "mm", "npl"),
        ("Rainy River", None, "npl"),
        ("rain", "cfs", "npl"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_auto_goes_by_name_and_units_and_then_by_the_values(name, units, picked):
    about = jh.fit(temperate().rename(name), paper=True, units=units).summary()
    assert about["model"] == picked
    assert about["variable"] == ("precipitation" if picked == "spell" else "flow")
    assert "spell" in about["notes"][0]


def test_auto_does_not_take_a_stream_that_dries_up_for_rain():
    stream = (storms()["main"] - 45).clip(lower=0).rename("site 7")
    assert (stream == 0).mean() > 0.2
    with pytest.warns(jh.InputWarning):
        assert jh.fit(stream, paper=True).summary()["model"] == "npl"


def test_negative_and_outlying_amounts_bring_warnings():
    record = temperate()
    record["1970-01-01"], record["1971-01-01"] = -999, 9999
    with pytest.warns(jh.InputWarning) as caught:
        fitted = jh.fit(record, paper=True)
    assert "down to -999 (1970-01-01). Taken as gaps" in str(caught[0].message)
    assert "reaches 9999 (1971-01-01)" in str(caught[-1].message)
    assert fitted.summary()["values"] == len(record) - 1


RAIN = chain(0.3, 0.5, years=20)


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
@pytest.mark.parametrize(
    ("record", "arguments", "message"),
    [
        (monthly(), {"model": "spell"}, "needs a daily record"),
        (storms(2), {"model": "spell"}, "for one gauge"),
        (RAIN, {"model": "spell", "step": "monthly"}, "fitted to days"),
        (RAIN, {"model": "spell", "lags": 2}, "has no lags"),
        (RAIN, {"model": "np", "threshold": 1}, "has no threshold"),
        (RAIN, {"threshold": 900}, "No day of 'rain' reaches"),
        (RAIN, {"threshold": -1}, "zero or more"),
        (RAIN, {"threshold": np.nan}, "zero or more"),
        (RAIN, {"seasons": 5}, "1, 2, 3, 4, 6 or 12"),
        (RAIN, {"seasons": [3, "03-01"]}, "a start of its own"),
        (RAIN, {"seasons": []}, "from 1 to 24"),
        (RAIN, {"seasons": ["02-30"]}, "month and day"),
        (RAIN, {"seasons": [13]}, "from 1 to 12"),
        (RAIN, {"lengths": ["auto"] * 3}, "each of the 12 seasons"),
        (RAIN, {"amounts": "conditional"}, "Unknown amounts"),
        (RAIN, {"amounts": False}, "Unknown amounts"),
        (RAIN[RAIN > 0], {}, "has no dry day|days apart"),
        (RAIN + 0.01, {}, "has no dry day"),
        (RAIN * 0, {}, "always 0"),
        (RAIN[RAIN.index.month != 2], {}, "never has a value for Feb"),
    ],
)
def test_what_cannot_be_fitted_is_refused(record, arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(record, **arguments)


def test_totals_are_not_split_by_spells(rainy):
    with pytest.raises(jh.InputError, match="cannot split totals"):
        jh.disaggregate(rainy, [500.0])


@pytest.mark.slow
def test_the_commands_on_the_bundled_gauge(tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        assert ended.value.code == 0
        return capsys.readouterr().out

    record, model = resources.files("jaxhydro") / "data" / "seattle.csv", tmp_path / "model.npz"
    flags = ["--seasons", "4,10", "--threshold", 1, "--amounts", "split,auto", "--json"]
    about = json.loads(run("fit", record, "-o", model, "--lengths", "independent", *flags))
    assert (about["seasons"], about["threshold"]) == (["Apr-Sep", "Oct-Mar"], 1)
    assert "Wet days" in run("generate", model, "-o", tmp_path / "rain.nc", "--verbose")
    with xr.open_dataset(tmp_path / "rain.nc") as dataset:
        assert dataset["precipitation"].shape == (100, 1461, 1)
