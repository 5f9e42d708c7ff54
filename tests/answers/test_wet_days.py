"""Thresholds in mm follow the units, and values that are equal but for rounding tie."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.data import weather_quality
from jaxhydro.data.conversion import as_record
from jaxhydro.data.variables import millimetre

DAYS, RNG = pd.date_range("2001", "2005-12-31"), np.random.default_rng(0)
MM = ((RNG.random((len(DAYS), 2)) < 0.35) * RNG.gamma(0.8, 8, (len(DAYS), 2))).round(1)
RAIN = xr.DataArray(MM, {"time": DAYS, "site": ["a", "b"]}, name="precipitation")
PER_MM = {
    "mm": 1,
    "kg/m2": 1,
    "in/day": 1 / 25.4,
    "cm": 0.1,
    "m": 1e-3,
    "m/d": 1e-3,
    "mm/h": 1 / 24,
    "kg m-2 s-1": 1 / 86_400,
    "kg/m2/s": 1 / 86_400,
    "m s-1": 1e-3 / 86_400,
}


def rain_in(units):
    return (RAIN * PER_MM[units]).assign_attrs(units=units)


def ensemble_of(record):
    return xr.concat([record.roll(time=365 * k) for k in (1, 2)], "realization")


def test_a_millimetre_is_known_in_any_depth_and_in_nothing_else():
    assert {units: millimetre(units) for units in PER_MM} == pytest.approx(PER_MM)
    assert {millimetre(units) for units in ("cfs", "m3", "K", "", None)} == {None}


@pytest.mark.parametrize("in_dataset", [False, True])
@pytest.mark.parametrize("units", ["in/day", "m", "m/d", "kg m-2 s-1"])
def test_validation_counts_the_days_with_a_millimetre(units, in_dataset):
    record = rain_in(units).to_dataset() if in_dataset else rain_in(units)
    table = jh.validate(record, ensemble_of(record))
    found = table.query("statistic == 'share_1mm' and season == 'year'")
    right = (RAIN.convert_calendar("noleap") >= 1).mean("time")
    np.testing.assert_allclose(found["record"], right)
    np.testing.assert_allclose(found["mean"], right, atol=1 / len(DAYS))
    assert not [note for note in table.attrs["notes"] if "taken to be in mm" in note]


def test_the_records_units_serve_an_ensemble_that_states_none_and_others_are_refused():
    record = rain_in("m")
    table = jh.validate(record, ensemble_of(record).drop_attrs())
    assert table.query("statistic == 'share_1mm'")["record"].min() > 0.2
    with pytest.raises(jh.InputError, match="is in mm, and the record in m"):
        jh.validate(record, ensemble_of(rain_in("mm")))


@pytest.mark.parametrize("threshold", ["0.1 mm", [1, 2], None, np.nan, -1])
def test_a_threshold_that_is_no_amount_is_named(threshold):
    record = rain_in("mm")[:, :1]
    with pytest.warns(jh.InputWarning, match="attribute threshold"):
        table = jh.validate(record, ensemble_of(record).assign_attrs(threshold=threshold))
    wet = table.query("statistic == 'wet_fraction'")["record"].mean()
    assert wet == pytest.approx((MM[:, 0] > 0).mean(), abs=2e-3)


@pytest.mark.parametrize("units", PER_MM)
def test_rounding_below_zero_is_dry_and_a_negative_amount_is_a_gap(units):
    record = rain_in(units)
    record[:2, 0] = np.array([-1e-4, -0.5]) * PER_MM[units]
    with pytest.warns(jh.InputWarning, match="as gaps: 2001-01-02"):
        found, _ = weather_quality.checked(as_record(record.to_dataset()), None, None)
    np.testing.assert_array_equal(found.values[:2, 0], [0, np.nan])


def test_a_copy_of_the_record_in_float32_has_its_droughts():
    months = pd.date_range("1981", periods=360, freq="MS")
    tenths = np.where(months.month < 7, 7, RNG.integers(1, 4, 360))  # half the year is regulated
    record = xr.DataArray(tenths / 10, {"time": months}, attrs={"units": "ML"})
    table = jh.validate(record, xr.concat([record.astype("f4")] * 2, "realization"))
    rows = table[table["family"] == "droughts"]
    np.testing.assert_allclose(rows["mean"], rows["record"], rtol=1e-5)
