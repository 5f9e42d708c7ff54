"""Return periods against brute force and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxhydro as jh
from jaxhydro.cli import main
from rivers import monthly, storms

pytestmark = pytest.mark.filterwarnings("ignore:No drought was found")
RECORD = monthly()
RECORD.attrs["units"] = "acre-ft"


def ensemble(values, freq="MS", units="acre-ft"):
    dates = pd.date_range("1990-10", periods=values.shape[1], freq=freq)
    return xr.DataArray(values, {"time": dates}, ("realization", "time"), attrs={"units": units})


def creeks(count=30, units="acre-ft"):
    return ensemble(np.array([monthly(30, seed=1 + k) for k in range(count)]), units=units)


def annual_record():
    """Its mean is 10, and its worst year is 2 below that."""
    return ensemble(np.array([[8.0, 11, 11, 10, 10, 10]]), "YS-OCT")[0]


@pytest.mark.parametrize(("units", "length"), [("acre-ft", 1), ("cfs", 2), ("cfs", 7), ("m3", 36)])
def test_against_brute_force(units, length):
    flows, record = creeks(units=units), RECORD.copy()
    record.attrs["units"] = units
    found = jh.droughts(flows, record, durations=length, horizon=10, return_periods=20).squeeze()

    def days(series):
        return pd.Series(series.index.days_in_month if units == "cfs" else 1, series.index)

    months = record.index.month
    totals = (record * days(record)).groupby(months)
    normal = totals.sum() / days(record).groupby(months).sum()

    def windows(series):
        below = (normal[series.index.month].values - series) * days(series) / totals.mean().sum()
        return below.rolling(length).sum().values[length - 1 :]

    level, every = windows(record).max(), [windows(each.to_series()) for each in flows]
    inner = range(length - 1, len(every[0]) - length + 1)
    peaks = [x[t] for x in every for t in inner if x[t] == x[t - length + 1 : t + length].max()]
    years, count = len(flows) * len(inner) / 12, (np.array(peaks) >= level).sum()
    assert found["deficit"] == pytest.approx(level)
    assert found["start"] == str(record.index[windows(record).argmax()].date())
    assert found["droughts"] == count > 0
    assert found["return_period"] == pytest.approx(years / count)
    assert found["probability"] == pytest.approx(
        np.mean([x[: 121 - length].max() >= level for x in every])
    )
    assert found["severity"] == pytest.approx(sorted(peaks)[-int(np.ceil(years / 20))], rel=1e-3)


def test_independent_years_have_the_closed_form():
    flows = ensemble(np.random.default_rng(0).normal(10, 1, (4000, 50)), "YS-OCT")
    found = jh.droughts(flows, annual_record(), durations=12, horizon=20).squeeze()
    rate, count = stats.norm.cdf(-2), found["droughts"].item()
    assert found["return_period"] == pytest.approx(1 / rate, rel=4 / np.sqrt(count))
    assert found["probability"] == pytest.approx(1 - (1 - rate) ** 20, abs=4 * 0.5 / np.sqrt(4000))
    assert found["severity"].sel(curve=100) == pytest.approx(stats.norm.isf(0.01) / 10, rel=0.015)
    exact = flows.size / stats.gamma.ppf([0.95, 0.05], [count + 1, count])
    np.testing.assert_allclose([found["lower"], found["upper"]], exact, rtol=2e-3)
    assert found.attrs["interval"] == "monte_carlo"


def test_the_interval_spans_the_return_periods_of_the_drawn_parameters():
    rng = np.random.default_rng(0)
    mean, deviation = rng.normal(10, 0.25, (8000, 1)), rng.lognormal(0, 0.1, (8000, 1))
    drawn = {"mean": mean / 10, "deviation": deviation, "autocorrelation": 0 * mean}
    drawn["hurst"] = 0.5 + 0 * mean
    flows = ensemble(rng.normal(mean, deviation, (8000, 200)), "YS-OCT").assign_coords(
        {f"drawn_{name}": ("realization", x[:, 0]) for name, x in drawn.items()}
    )
    found = jh.droughts(flows, annual_record(), durations=12).squeeze()
    rates = stats.norm.cdf(8, mean, deviation)
    for name, rate in zip(("upper", "lower"), np.quantile(rates, [0.05, 0.95]), strict=True):
        assert found[name] == pytest.approx(1 / rate, rel=4 / np.sqrt(400 * 200 * rate))
    with pytest.warns(jh.InputWarning, match="Monte Carlo error only"):
        assert jh.droughts(flows[:50], annual_record()).attrs["interval"] == "monte_carlo"


def test_weights_count_as_copies_and_blocks_change_nothing():
    flows, copies = creeks(), np.arange(30) % 3
    weighted = flows.assign_coords(weight=("realization", copies / 7))
    found = jh.droughts([weighted[:11], weighted[11:]], RECORD, return_periods=23)
    repeated = jh.droughts(flows[np.repeat(np.arange(30), copies)], RECORD, return_periods=23)
    xr.testing.assert_allclose(found["probability"], repeated["probability"])
    xr.testing.assert_allclose(found["severity"], repeated["severity"])
    reached = ~found["is_bound"]
    xr.testing.assert_allclose(*(x["return_period"].where(reached) for x in (found, repeated)))


def test_a_drought_that_is_never_reached_has_a_bound():
    with pytest.warns(jh.InputWarning, match="lower bound"):
        found = jh.droughts(
            ensemble(np.full((10, 30), 10), "YS-OCT"), annual_record(), durations=12
        )
    assert found["is_bound"].item()
    assert stats.poisson.pmf(0, 300 / found["return_period"].item()) == pytest.approx(0.05)


def test_days_at_several_sites_are_their_months():
    def as_flows(tables):
        each = [xr.DataArray(x, dims=("time", "site")) for x in tables]
        return xr.concat(each, "realization").assign_attrs(units="cfs")

    record, *days = (storms(12, seed) for seed in range(9))
    found = jh.droughts(as_flows(days), record)
    months = as_flows([x.resample("MS").mean() for x in days])
    for site in record:
        alone = jh.droughts(months.sel(site=site), record[site].resample("MS").mean())
        xr.testing.assert_allclose(found.sel(site=[site]), alone)


@pytest.mark.parametrize("event", ["1961-1963", "1960-10:1963-09", (1961, 1963)])
def test_an_event_is_in_water_years(event):
    found = jh.droughts(creeks(), RECORD - 20 * (RECORD.index.year == 1962), event=event).squeeze()
    share = (RECORD["1960-10":"1963-09"].mean() - 20 / 3) / (RECORD.mean() - 20 / 40)
    assert (found["event_start"], found["event_end"]) == ("1960-10-01", "1963-09-30")
    assert found["event_deficit"] == pytest.approx(3 * (1 - share))


def test_windows_with_gaps_are_left_out():
    start = jh.droughts(creeks(), RECORD, durations=12)["start"].item()
    record = RECORD.mask(RECORD.index.isin(pd.to_datetime([start, "1970-10-01"])))
    with pytest.warns(jh.InputWarning, match="has gaps"):
        found = jh.droughts(creeks(), record, durations=12).squeeze()
    assert record[found["start"].item() : found["end"].item()].count() == 12
    with pytest.warns(jh.InputWarning), pytest.raises(jh.InputError, match="gap within"):
        jh.droughts(creeks(), record, event="1971")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"event": "2000-2020"}, "not within the record"),
        ({"event": "1970-1960"}, "ends before"),
        ({"event": "dust bowl"}, "is written as"),
        ({"durations": 132}, "at least 33 years"),
        ({"durations": [1.5]}, "whole number"),
        ({"horizon": 31}, "longer than the realizations"),
        ({"return_periods": 0}, "positive"),
        ({"flows": []}, "empty"),
        ({"flows": creeks(2, "cfs")}, "is in cfs"),
        ({"flows": [creeks(2), creeks(2)[:, 12:]]}, "differs from the first"),
        ({"flows": creeks(2).assign_coords(weight=("realization", [1, -1]))}, "weight"),
    ],
)
def test_bad_input_is_refused(given, cause):
    with pytest.raises(jh.InputError, match=cause):
        jh.droughts(**{"flows": creeks(2), "record": RECORD, **given})


def test_the_command_agrees_on_a_stored_ensemble(fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    RECORD.to_csv("gauge.csv", index_label="date")
    jh.write(flows := jh.generate(fitted, realizations=50), "flows.nc")
    with pytest.raises(SystemExit, match="0"):
        main(["droughts", "gauge.csv", "flows.nc", "--json", "-o", "plot.png"])
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    periods = [row["return_period"] for row in printed["sites"][0]["worst"]]
    np.testing.assert_allclose(periods, jh.droughts(flows, RECORD)["return_period"][0])
    assert "selected for being the worst" in printed["notes"][1]
    assert (tmp_path / "plot.png").exists()
