"""A lower tail that falls through the river's base flow is missed, and a true one is kept."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import jaxhydro as jh
from rivers import ar1

DATES = {
    "monthly": pd.date_range("1951", "1990-12", freq="MS"),
    "daily": pd.date_range("1951", "1980-12-31"),
}


def river(step, seeds, base=1.0):
    dates, correlation = DATES[step], 0.6 if step == "monthly" else 0.97
    noise = np.array([ar1(len(dates), correlation, seed) for seed in seeds])
    flows = base + np.exp(np.cos(2 * np.pi * dates.dayofyear.values / 365.25) + 0.8 * noise)
    return xr.DataArray(flows, {"time": dates}, ("realization", "time"))


def record(step, seed=0, base=1.0):
    return river(step, [seed], base)[0].to_pandas()


def low_flows(table):
    return table.loc[table["family"] == "low flows", "verdict"].unique().item()


@pytest.mark.parametrize("step", DATES)
def test_a_tail_that_leaks_below_the_base_flow_is_missed(step):
    true = river(step, range(1000, 1200))
    edge = true.quantile(0.05).item()
    leaky = true * np.minimum(true / edge, 1) ** 6  # only the lowest 5% of the flows change
    table = jh.validate(record(step), {"true": true, "leaky": leaky}, units="cfs")
    assert jh.verdict(table, "true").passed
    assert low_flows(table[table["ensemble"] == "leaky"]) == "missed"
    assert "low flows" in jh.verdict(table, "leaky").headline


def test_a_true_process_keeps_its_low_flows():
    true, count = river("monthly", range(1000, 1200)), 20
    found = [low_flows(jh.validate(record("monthly", seed), true)) for seed in range(count)]
    assert found.count("missed") <= stats.binom.ppf(0.99, count, 0.01)
    assert count - found.count("kept") <= stats.binom.ppf(0.99, count, 0.05)


def test_the_table_and_the_plot_have_the_7q10():
    seen = record("daily")
    table = jh.validate(seen, river("daily", range(3)), units="cfs")
    seen = seen[(seen.index.month != 2) | (seen.index.day != 29)]
    minima = seen.groupby(seen.index.year).agg(lambda x: x.rolling(7).mean().min())
    rows = table[table["statistic"] == "low_flow_7_day"].set_index("level")["record"]
    assert list(rows.index) == [2, 5, 10, 20]
    expected = jh.metrics.low_flow(seen, steps_per_year=365)
    assert rows[10] == pytest.approx(expected)
    assert minima.nsmallest(2).max() <= rows[10] <= minima.nsmallest(4).max()
    ax = jh.plots.curve(table, "low_flow_7_day", Figure().add_subplot())
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Return period, years (log scale)")
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), rows)


def test_a_river_that_dries_has_low_flows_of_zero(tmp_path):
    seen, true = record("monthly", base=-0.7), river("monthly", range(1000, 1100), base=-0.7)
    table = jh.validate(seen.clip(lower=0), true.clip(min=0), report=tmp_path / "dry.html")
    assert not table.loc[table["statistic"] == "low_flow_frequency", "record"].any()
    assert low_flows(table) == "kept"
    page = (tmp_path / "dry.html").read_text(encoding="utf-8")
    assert "Zero in the record and in nearly all realizations: Lowest flow; Q95" in page
    assert "Plots: Low flows" not in page
    assert "in units that the record does not state" in page
