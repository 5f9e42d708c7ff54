"""Time axes of thousands of years."""

import cftime
import numpy as np
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.ensembles import as_ensemble
from jaxhydro.data.steps import Step

FIRST = np.datetime64("2001-01-01")


def test_days_past_2261_are_cftime_dates():
    axis = steps.to_axis(steps.step_starts(FIRST, 100_000, Step.DAILY))
    expected = cftime.num2date(np.arange(0, 100_000, 7), "days since 2001-01-01", "standard")
    assert [str(date) for date in axis[::7]] == [str(date) for date in expected]
    assert isinstance(axis[0], cftime.DatetimeProlepticGregorian)


def test_millions_of_days_are_no_objects_and_can_be_selected_and_read_back():
    dates = steps.step_starts(FIRST, 30 * 146_097, Step.DAILY)  # 30 cycles of 400 years
    ones = np.broadcast_to(np.float32(1), (1, len(dates)))
    flows = xr.DataArray(ones, {"time": steps.to_axis(dates)}, ("realization", "time"))
    assert flows["time"].dtype == "M8[s]"
    assert flows["time"].values[-1] == np.datetime64("14000-12-31")
    year = slice(np.datetime64("12000-01-01"), np.datetime64("12000-12-31"))
    assert flows.sel(time=year).sum() == 366
    ensemble = as_ensemble(flows)
    assert ensemble.step is Step.DAILY
    np.testing.assert_array_equal(ensemble.dates, dates)
