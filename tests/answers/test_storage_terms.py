"""Initial and dead storage, flows for the river, evaporation and levels, on dated ensembles."""

import json
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reservoirs import plain_loop

import jaxhydro as jh
from jaxhydro.answers.storage.reservoir import StatedReservoir
from jaxhydro.cli import main
from jaxhydro.data.steps import Step
from jaxhydro.data.units import require
from jaxhydro.errors import InputWarning

CFS_DAY = 86_400 / 43_560  # acre-ft
MONTHS = np.arange(1.0, 13)
CURVE = [(0, 0), (500, 60), (1e6, 20_000)]
SURFACE = {"area_curve": CURVE, "depth_units": "in", "area_units": "acres"}
TERMS = {"initial": 0.4, "dead_storage": 300, "minimum_release": 10 * MONTHS, "pass_by": 730.5}
TERMS |= {"evaporation": MONTHS - 4, **SURFACE}
FLAGS = "--initial 0.4 --dead-storage 30 --minimum-release 24 --pass-by 36 --evaporation -6 "
FLAGS += "--area-curve 0:0,500:9,9000:90 --depth-units in --area-units acres"


def outlook(start, count, frequency):
    dates = pd.date_range(start, periods=count, freq=frequency)
    values = np.random.default_rng(0).gamma(1, 9, (30, count, 1))
    coords = {"realization": np.arange(30), "time": dates, "site": ["a"]}
    coords |= {"record_mean": ("site", [40.0]), "weight": ("realization", np.arange(30.0))}
    attrs = {"units": "cfs", "history_end": str(dates[0].date() - pd.Timedelta(days=1))}
    attrs["step"] = {"D": "daily", "7D": "weekly", "MS": "monthly"}[frequency]
    return xr.DataArray(values, coords, ("realization", "time", "site"), attrs=attrs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "dates", [("2023-11-01", 7, "MS"), ("2024-02-17", 75, "D"), ("2024-07-01", 1, "MS")]
)
def test_every_answer_for_a_short_outlook_is_that_of_a_plain_loop(dates):
    flows, levels = outlook(*dates), [0.15, 0.3]
    asked = {"demand": 7800, "pattern": MONTHS[::-1], "capacity": 2000, "levels": levels, **TERMS}
    found = jh.storage(flows, **asked)
    month, length = flows["time"].dt.month.values, flows["time"].dt.days_in_month.values
    days = np.ones(len(month)) if dates[2] == "D" else length
    demand, part = 100 * (13 - month) * days / length, days / length
    plain = {"initial": 0.4, "dead": 300, "minimum": 10 * month * part, "pass_by": 2 * days}
    plain |= {"depth": (month - 4) / 12 * part, "curve": np.transpose(CURVE)}
    inflows = flows.values[..., 0] * days * CFS_DAY
    runs = [plain_loop(each, demand, 2000, **plain) for each in inflows]
    stored, failed = (np.array([run[name] for run in runs]) for name in ("storage", "failed"))

    assert found["probability_below"].dims == ("time", "site", "demand", "capacity", "level")
    one = found.isel(site=0, demand=0, capacity=0, reliability=0)
    below = stored[..., None] < 2000 * np.array(levels) - 1e-6
    for name, events in (("probability_below", below), ("probability_of_shortage", failed)):
        np.testing.assert_allclose(one[name], np.average(events, axis=0, weights=np.arange(30)))
    assert 0 < failed.mean() < 1
    np.testing.assert_allclose(one["time_reliability"], 1 - failed.mean(axis=1), atol=1e-6)
    firm = np.float64(one["firm_yield"] / one["yield"])
    for inflow, size, most in zip(inflows, np.float64(one["storage"]), firm, strict=True):
        for factor, fails in ((1.001, False), (0.999, True)):
            if factor * size > 300:  # no capacity is less than the dead storage
                assert plain_loop(inflow, demand, factor * size, **plain)["failed"].any() == fails
            assert (
                plain_loop(inflow, demand * most / factor, 2000, **plain)["failed"].any() == fails
            )
    xr.testing.assert_allclose(jh.storage([flows[:1], flows[1:]], **asked), found)


def test_the_records_own_need_has_the_same_terms():
    flows = outlook("2023-11-01", 7, "MS")
    record = flows.isel(realization=3, drop=True).drop_vars("record_mean")
    found = jh.storage(flows, 0.3, record=record, **TERMS)
    np.testing.assert_allclose(found["record_storage"], found["storage"][3], rtol=1e-5)


def test_a_week_takes_its_days_from_each_month():
    weeks, days = outlook("2023-12-29", 11, "7D"), outlook("2023-12-29", 77, "D")
    given = StatedReservoir(pattern=MONTHS, loss=MONTHS, **TERMS)
    weekly, daily = (
        given.reservoir(each["time"].values.astype("M8[D]"), step, require("cfs"))
        for each, step in ((weeks, Step.WEEKLY), (days, Step.DAILY))
    )
    assert weekly.terms.losses.fixed[0] == pytest.approx(3 * 12 / 31 + 4 / 31)
    for name in ("demand", "terms.minimum_release", "terms.pass_by", "terms.evaporation.depth"):
        whole, parts = map(attrgetter(name), (weekly, daily))
        np.testing.assert_allclose(whole, parts.reshape(-1, 7).sum(axis=1), rtol=1e-5)
    assert jh.storage(weeks, 0.2, capacity=2000, levels=0.25, **TERMS).sizes["time"] == 11


def test_units_are_converted():
    metric = {"area_curve": CURVE, "depth_units": "mm", "area_units": "km2"}
    given = StatedReservoir(evaporation=1200, minimum_release=2, release_units="m3/s", **metric)
    terms = given.reservoir(np.array(["2023-04-01"], "M8[D]"), Step.MONTHLY, require("ML")).terms
    np.testing.assert_allclose(terms.evaporation.depth, 100)  # 1 mm over 1 km2 is 1 ML
    np.testing.assert_allclose(terms.minimum_release, 2 * 86.4 * 30)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial": 40}, "share of the capacity"),
        ({"initial": [0.2, 0.4]}, "one number"),
        ({"initial": 0.5, "cycles": 2}, "plain storage"),
        ({"capacity": 100, "dead_storage": 200}, "includes the dead storage"),
        ({"pass_by": [1, 2]}, "or twelve"),
        ({"release_units": "cfs"}, "none was given"),
        ({"pass_by": 1, "release_units": "acre-ft"}, "is a rate"),
        ({"evaporation": 30}, "needs an area_curve"),
        ({"evaporation": 30, "area_curve": CURVE}, "needs depth_units"),
        (SURFACE, "depth was not given"),
        ({**TERMS, "capacity": 2e6}, "below the capacity"),
        ({**TERMS, "units": "mm/day"}, "not a volume"),
        ({"levels": 0.1}, "shares of a capacity"),
        ({"levels": 25, "capacity": 100}, "A level is a share"),
    ],
)
def test_what_makes_no_sense_is_refused(arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.storage(outlook("2023-11-01", 7, "MS"), **arguments)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"area_curve": [(0, 0), (100, 1), (200, 2)]}, "last segment was extended"),
        ({"area_curve": [(0, 0), (400, 900), (1e6, 1000)]}, "overstated"),
    ],
)
def test_a_curve_that_is_too_short_or_too_flat_brings_a_warning(changed, message):
    with pytest.warns(InputWarning, match=message):
        jh.storage(outlook("2023-11-01", 7, "MS"), 0.3, **TERMS | changed)


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [None, 150])
def test_sensitivity_is_of_the_same_reservoir(fitted, capacity):
    terms = {**TERMS, "initial": 0.8, "dead_storage": 30, "minimum_release": 24, "pass_by": 36}
    terms |= {"capacity": capacity, "loss_share": 0.05}
    table = jh.sensitivity(fitted, 0.7, years=5, realizations=40, by_year=False, **terms)
    found = jh.storage(jh.generate(fitted, 5, 40), [0.7, 0.77, 0.6965, 0.7035], **terms)
    answer = found["storage"] if capacity is None else 1 - found["volume_reliability"]
    base, risen, down, up = answer.mean("realization").values.ravel()
    row = table.set_index("parameter").loc["demand"]
    assert table.attrs["value"] == pytest.approx(base, rel=1e-3)
    assert row["change"] == pytest.approx(risen - base, rel=1e-3)
    assert row["derivative"] == pytest.approx((up - down) / 0.01, rel=0.02)
    assert table.attrs["dead_storage"] == 30


def test_the_command_states_the_terms_and_prints_the_levels(tmp_path, capsys):
    flows = outlook("2023-11-01", 7, "MS")
    jh.write(flows, tmp_path / "flows.nc")
    command = (
        f"storage {tmp_path / 'flows.nc'} --yield 0.3 --capacity 2000 --levels 0.1,0.25 {FLAGS}"
    )
    for more in (["--json"], []):
        with pytest.raises(SystemExit, match="0"):
            main(command.split() + more)
    about, end = json.JSONDecoder().raw_decode(printed := capsys.readouterr().out)
    terms = {"initial": 0.4, "dead_storage": 30, "minimum_release": 24, "pass_by": 36}
    terms |= {**SURFACE, "evaporation": -6, "area_curve": [(0, 0), (500, 9), (9000, 90)]}
    expected = jh.storage(flows, 0.3, capacity=2000, levels=[0.1, 0.25], **terms)
    (row,) = about["probabilities"]
    np.testing.assert_allclose(row["probability_below"], expected["probability_below"].squeeze())
    words = ("starting 40% full", "dead storage", "pass-by", "-6 in", "below 25%", "2024-05-01")
    assert [word for word in words if word not in printed[end:]] == []
