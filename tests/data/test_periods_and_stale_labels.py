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


def test_summed_daily_rates_are_totals():
    dates = pd.date_range("2001", "2010-12-31")
    values = np.random.default_rng(0).exponential(2, (3, len(dates)))
    coords, about = {"time": dates, "record_mean": 2.0}, {"units": "mm/day", "step": "daily"}
    days = xr.DataArray(values, coords, ("realization", "time"), attrs=about)
    answers = jh.storage(days.resample(time="MS").sum(keep_attrs=True), 0.9)
    assert answers["mean_annual_flow"].item() == pytest.approx(2 * 365.25)
    assert answers.attrs["units"] == "mm"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: by_year(x).mean(keep_attrs=True), "wrong if the values were averaged"),
        (lambda x: by_year(labelled(x, "cfs")).sum(keep_attrs=True), "be sums|unknown units"),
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
