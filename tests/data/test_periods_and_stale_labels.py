"""A unit's period, and labels that xarray carried through the user's arithmetic.

Any warning that a test does not expect fails it.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from rivers import monthly


@pytest.fixture(scope="module")
def flows(fitted):
    return jh.generate(fitted, 10, 300)


@pytest.fixture(scope="module")
def yearly_rate():
    return jh.fit(12 * monthly(), units="acre-ft/year")


def deficit(volumes, demand):
    """The sequent peak of `volumes[realization, time]`, by its definition."""
    short = worst = np.zeros(len(volumes))
    for net in (demand - np.asarray(volumes, float)).T:
        short = np.maximum(short + net, 0)
        worst = np.maximum(worst, short)
    return worst


def needed(flows, **options):
    return jh.storage(flows, 0.9, **options)["storage"].values.ravel()


def by_year(flows):
    return flows.resample(time="YS-OCT")


def by_quarter(flows):
    return flows.resample(time="QS-OCT")


def labelled(flows, units):
    means = flows["record_mean"].assign_attrs(units=units)
    return flows.assign_attrs(units=units).assign_coords(record_mean=means.variable)


@pytest.mark.parametrize(
    ("header", "frequency", "units", "year"),
    [
        ("flow (acre-ft/year)", "MS", "acre-ft/year", 1200),
        ("flow (acre-ft) per year", "MS", "acre-ft/year", 1200),
        ("flow_af_yr", "D", "acre-ft/year", 1200),
        ("flow [AFY]", "QS", "acre-ft/year", 1200),
        ("runoff (mm a-1)", "MS", "mm/year", 1200),
        ("flow (hm3/quarter)", "MS", "hm3/quarter", 4800),
        ("flow (GL/month)", "YS", "GL/month", 14400),
        ("flow (GL/day)", "MS", "GL/day", 1200 * 365.25),
        ("flow (acre-ft/month)", "MS", "acre-ft", 14400),
        ("flow (acre-ft/year)", "YS", "acre-ft", 1200),
    ],
)
def test_a_stated_period_is_part_of_the_unit(tmp_path, header, frequency, units, year):
    dates = pd.date_range("2001", "2012-12-31", freq=frequency, name="date")
    pd.Series(1200, dates, name=header).to_csv(tmp_path / "record.csv")
    record = jh.read(tmp_path / "record.csv")
    assert record.attrs["units"] == units
    answers = jh.storage(record.expand_dims("realization"), 0.9)
    assert answers["mean_annual_flow"].item() == pytest.approx(year)


def test_a_period_that_is_the_step_agrees_with_a_plain_volume(tmp_path):
    path = tmp_path / "record.csv"
    path.write_text("date,a (af/month),b (af)\n2001-01,1,2\n2001-02,3,4\n")
    assert jh.read(path).attrs == jh.read(path, units="af/month").attrs == {"units": "acre-ft"}
    path.write_text("date,a (af/year),b (af)\n2001-01,1,2\n2001-02,3,4\n")
    with pytest.raises(jh.InputError, match="different units"):
        jh.read(path)
    path.write_text("date,a (af/month)\n2001-01-01,1\n2001-01-02,3\n")
    with pytest.raises(jh.InputError, match="months differ in length"):
        jh.read(path)


def test_a_yearly_rate_passes_through_a_model_and_files(yearly_rate, tmp_path):
    jh.save(yearly_rate, tmp_path / "model.npz")
    flows = jh.generate(jh.load(tmp_path / "model.npz"), 10, 300)
    share = flows["time"].dt.days_in_month.values / 365.25
    expected = deficit(flows.values[..., 0] * share, 0.9 * flows["record_mean"].item() * share)
    np.testing.assert_allclose(needed(flows), expected, rtol=1e-3, atol=0.01)
    jh.write(flows[:2], tmp_path / "traces", "riverware")
    assert "units: acre-ft/year\n" in (tmp_path / "traces/trace1/creek").read_text()
    np.testing.assert_allclose(needed(jh.read_ensemble(tmp_path / "traces")), expected[:2], 1e-3)
    for step in ("monthly", "annual"):
        answers = jh.storage(jh.generate(yearly_rate, 10, 300, step=step), 0.9)
        assert answers["mean_annual_flow"].item() == pytest.approx(12 * monthly().mean(), rel=0.01)


def test_periods_must_match_between_a_record_and_what_meets_it(staged, flows):
    with pytest.raises(jh.InputError, match="in acre-ft, and the record in acre-ft/year"):
        jh.validate(monthly(), flows, units="acre-ft/year")
    totals = by_year(monthly().rename_axis("time").to_xarray()).mean()
    with pytest.raises(jh.InputError, match="totals are in acre-ft/month"):
        jh.disaggregate(staged, totals.assign_attrs(units="acre-ft/month"))


def test_summed_totals_give_the_storage_of_years(flows, tmp_path):
    years = by_year(flows).sum(keep_attrs=True)
    expected = deficit(years.values[..., 0], 0.9 * 12 * monthly().mean())
    jh.write(years, tmp_path / "years.parquet")
    jh.write(years, tmp_path / "traces", "riverware")
    years.to_netcdf(tmp_path / "own.nc", engine="h5netcdf")
    stored = [jh.read_ensemble(tmp_path / name) for name in ("years.parquet", "traces")]
    by_hand = xr.load_dataarray(tmp_path / "own.nc", engine="h5netcdf")
    renamed = [years.assign_attrs(units=f"acre-ft/{period}") for period in ("month", "year")]
    for each in (years, [years[:100], years[100:]], by_hand, *stored, *renamed):
        np.testing.assert_allclose(needed(each), expected, rtol=1e-3, atol=0.01)
    np.testing.assert_array_equal(stored[1]["time"], years["time"])
    assert years.attrs["step"] == "monthly"


def test_averaged_rates_keep_their_mean(flows):
    years = by_year(labelled(flows, "acre-ft/day")).mean(keep_attrs=True)
    days = np.diff(pd.date_range("1990-10", periods=11, freq="YS-OCT")) / np.timedelta64(1, "D")
    expected = deficit(years.values[..., 0] * days, 0.9 * monthly().mean() * days)
    np.testing.assert_allclose(needed(years), expected, rtol=1e-3, atol=0.1)


@pytest.mark.parametrize("share", [0.55, 1 / 3, 0.05])
def test_dry_totals_that_were_summed_go_by_their_units(flows, share):
    quarters = by_quarter(flows.copy(data=share * flows.values)).sum(keep_attrs=True)
    expected = deficit(quarters.values[..., 0], 0.9 * 3 * monthly().mean())
    stated = quarters.assign_attrs(scenario=f'{{"mean": {share - 1}}}')
    np.testing.assert_allclose(needed(stated), expected, rtol=1e-3)
    with pytest.warns(jh.InputWarning, match="wrong if the values were averaged|its record_mean"):
        np.testing.assert_allclose(needed(quarters), expected, rtol=1e-3)


def test_wet_rates_that_were_averaged_go_by_their_units(flows):
    quarters = by_quarter(labelled(flows.copy(data=2 * flows.values), "cfs")).mean(keep_attrs=True)
    year = monthly().mean() * 365.25 * 86_400 / 43_560
    wetter = quarters.assign_attrs(scenario='{"mean": 1}')
    unlabelled = labelled(wetter, "")
    for answers in (jh.storage(wetter, 0.9), jh.storage(unlabelled, 0.9, units="cfs")):
        assert answers["mean_annual_flow"].item() == pytest.approx(year)


def test_averaged_totals_are_rates_if_that_is_stated_or_beyond_doubt(flows, tmp_path):
    quarters = by_quarter(flows).mean(keep_attrs=True).assign_attrs(resampled="mean")
    jh.write(quarters, tmp_path / "quarters.nc")
    stored = jh.read_ensemble(tmp_path / "quarters.nc")
    assert stored.attrs["units"] == "acre-ft/month"
    np.testing.assert_array_equal(stored, quarters)
    years = by_year(flows).mean(keep_attrs=True)
    for means, frequency in ((quarters, "QS-OCT"), (stored, "QS-OCT"), (years, "YS-OCT")):
        edges = pd.date_range("1990-10", "2000-10", freq=frequency)
        months = np.diff(edges) / np.timedelta64(1, "D") * 12 / 365.25
        expected = deficit(means.values[..., 0] * months, 0.9 * monthly().mean() * months)
        np.testing.assert_allclose(needed(means), expected, rtol=1e-3, atol=0.1)
    np.testing.assert_array_equal(needed(quarters, units="acre-ft"), needed(quarters))
    assert (quarters.attrs["resampled"], quarters["record_mean"].units) == ("mean", "acre-ft")
    with pytest.raises(jh.InputError, match="sum, mean"):
        needed(quarters.assign_attrs(resampled="max"))


def test_averaged_temperatures_keep_their_labels(flows, tmp_path):
    degrees = labelled(flows[:3], "degC").rename("tmax").rename(record_mean="record_mean_tmax")
    jh.write(by_quarter(degrees).mean(keep_attrs=True).to_dataset(), tmp_path / "tmax.nc")
    stored = jh.read_ensemble(tmp_path / "tmax.nc")
    assert stored["tmax"].units == "degC"
    assert stored["record_mean_tmax"].item() == pytest.approx(monthly().mean())


@pytest.mark.parametrize("how", [{"covariates": "nino"}, {"scenario": '{"precipitation": -0.5}'}])
def test_a_drier_climate_is_not_taken_for_rescaling(flows, how):
    needed(flows.copy(data=0.5 * flows.values).assign_attrs(how))
    with pytest.warns(jh.InputWarning, match="times its record_mean"):
        needed(flows.copy(data=0.5 * 35.3 * flows.values).assign_attrs(how))


def in_units(values, units):
    values = values.copy()
    values.attrs = {"units": units}
    return values


def answers_with(record, flows):
    return (
        jh.droughts(flows, record, durations=12)["return_period"].item(),
        jh.storage(flows, 0.9, record=record)["record_storage"].item(),
    )


def test_a_record_in_other_units_is_converted(flows):
    record = monthly()
    cubic_metres = record * 1233.48183754752
    rates = cubic_metres / (86_400 * record.index.days_in_month)
    expected = answers_with(record, flows)
    for each in (in_units(cubic_metres / 1000, "ML"), in_units(rates, "m3/s")):
        assert answers_with(each, flows) == pytest.approx(expected, rel=1e-4)
    converted = flows.copy(data=flows.values * 1.2335).assign_attrs(units="ML")
    found = jh.droughts(converted, record * 1.2335, durations=12)["return_period"].item()
    assert found == pytest.approx(expected[0], rel=0.02)
    for units, cause in (("mm", "is a depth"), ("cfs", "Check the units of both")):
        with pytest.raises(jh.InputError, match=cause):
            answers_with(in_units(record, units), flows)


@pytest.mark.parametrize("factor", [1.2335, 1 / 1.2335, 60])
def test_a_record_in_other_units_that_it_does_not_state_is_noticed(flows, factor):
    record, foreign = factor * monthly(), flows.drop_vars("record_mean")
    with pytest.warns(jh.InputWarning, match=f"{1 / factor:.3g} times this record's mean"):
        jh.storage(flows, 0.9, record=record)
    for each in (flows, foreign):
        with pytest.warns(jh.InputWarning) as said:
            jh.droughts(each, record, durations=12)
        assert "in other units" in str(said[0].message)


@pytest.mark.parametrize("share", [1, 0.3])
def test_summed_daily_rates_are_totals(share):
    dates = pd.date_range("2001", "2010-12-31")
    values = share * np.random.default_rng(0).exponential(2, (3, len(dates)))
    coords, about = {"time": dates, "record_mean": 2.0}, {"units": "mm/day", "step": "daily"}
    about |= {} if share == 1 else {"covariates": "nino"}
    days = xr.DataArray(values, coords, ("realization", "time"), attrs=about)
    answers = jh.storage(days.resample(time="MS").sum(keep_attrs=True), 0.9)
    assert answers["mean_annual_flow"].item() == pytest.approx(2 * 365.25)
    assert answers.attrs["units"] == "mm"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: by_quarter(x).mean(keep_attrs=True), "were averaged|its record_mean"),
        (lambda x: by_year(labelled(x, "")).mean(keep_attrs=True), "0.0833 times|unknown units"),
        (lambda x: x.assign_attrs(resampled="mean"), "is not used"),
        (lambda x: by_year(labelled(x, "cfs")).sum(keep_attrs=True), "as sums|unknown units"),
        (lambda x: by_year(x).sum().drop_attrs().assign_attrs(units="af"), "times its record_mean"),
        (lambda x: x.copy(data=x.values / 1000), "times its record_mean"),
        (lambda x: x.copy(data=x.values * 1.5), "times its record_mean"),
        (lambda x: [x[:9].copy(data=x.values[:9] * 35.3)], "times its record_mean"),
        (lambda x: (x * 1.2335).assign_attrs(units="ML"), "in ML, and its record_mean in acre-ft"),
    ],
)
def test_labels_that_cannot_be_corrected_are_named(flows, change, message):
    with pytest.warns(jh.InputWarning, match=message):
        needed(change(flows))


def test_blocks_must_share_their_labels(flows):
    for other, name in ((flows[9:, 12:], "dates"), (labelled(flows[9:], "ML"), "units")):
        with pytest.raises(jh.InputError, match=f"differs from the first in its {name}"):
            needed([flows[:9], other])


def test_scenarios_and_subsets_raise_no_alarm(fitted, flows):
    driest = np.argsort(flows.mean(("time", "site")).values)[:30]
    drier = jh.generate(fitted, 10, 300, scenario=jh.Scenario(mean=-0.6))
    for each in (drier, flows[driest], flows[driest[:1]], flows[:1, :12], flows[:, 8:11]):
        answers = jh.storage(each, 0.9)
        assert answers["mean_annual_flow"].item() == pytest.approx(12 * monthly().mean())


def test_split_totals_of_a_drier_climate_raise_no_alarm(staged):
    years = jh.generate(staged, 10, 30, step="annual").sum("site", keep_attrs=True)
    parts = jh.disaggregate(staged, 0.6 * years)
    assert jh.storage(parts, 0.5).attrs["mean_of"] == "record"


def test_a_forecast_is_not_taken_to_start_full_in_silence(flows):
    outlook = flows.assign_attrs(history_end="1990-09-30")
    calls = [
        lambda **given: jh.storage(outlook, 0.9, **given),
        lambda **given: jh.reservoir.operate(outlook[:2], 90.0, 300.0, **given),
        lambda **given: jh.reservoir.water_balance(outlook[:2], 90.0, 300.0, **given),
    ]
    for call in calls:
        with pytest.warns(jh.InputWarning, match="taken to start full"):
            call()
        call(initial=1.0)
