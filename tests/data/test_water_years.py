"""A year has one name wherever it is named."""

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.data import steps
from rivers import monthly


@pytest.mark.parametrize("month", range(1, 13))
def test_a_year_is_named_for_the_calendar_year_of_its_seventh_month(month):
    months = pd.date_range(f"1976-{month}", periods=12, freq="MS")
    start = np.datetime64(months[0].date())
    assert steps.water_year(start) == months[6].year
    assert steps.water_year_start(months[6].year, month) == start


@pytest.mark.filterwarnings("ignore:(The event is no drought|No drought was found)")
def test_the_name_in_a_message_is_that_of_an_event(fitted):
    years, flows = monthly().resample("YS-OCT").sum(), jh.generate(fitted, 10, 300)
    with pytest.warns(jh.InputWarning, match="has gaps: water year 1961"):
        jh.droughts(flows, years.mask(years.index == "1960-10-01"), durations=12)
    found = jh.droughts(flows, years, durations=12, event="1961")
    assert found["event_start"].item() == "1960-10-01"


def test_bare_years_are_water_years_in_disaggregate(staged):
    with pytest.warns(jh.InputWarning, match="starts in 1960-10"):
        parts = jh.disaggregate(staged, pd.Series(1700.0, [1961, 1962], name="total"))
    assert parts["time"][0] == np.datetime64("1960-10-01")
