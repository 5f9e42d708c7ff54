"""`disaggregate`: the forms that totals come in, and parts that add up to them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from rivers import basin, in_years, monthly, storms

pytestmark = pytest.mark.slow


def water_years(record):
    return record.resample("YS-OCT").sum()


TOTALS = water_years(monthly(6, seed=5))
FORMS = {
    "series": TOTALS,
    "frame": TOTALS.to_frame(),
    "stamped at the end": TOTALS.set_axis(TOTALS.index + pd.offsets.MonthEnd(12)),
    "array": xr.DataArray(TOTALS.values, {"time": TOTALS.index}),
    "ensemble": xr.DataArray(TOTALS.values[:, None], {"time": TOTALS.index, "realization": [0]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_totals_gives_the_same_parts(form, published):
    parts = jh.disaggregate(published, FORMS[form], seed=3)
    assert parts.dims == ("realization", "time", "site")
    np.testing.assert_array_equal(parts["time"], monthly(6).index)
    np.testing.assert_allclose(in_years(parts).sum(axis=2).ravel(), TOTALS, rtol=1e-5)
    np.testing.assert_array_equal(parts, jh.disaggregate(published, TOTALS.tolist(), seed=3))


def test_bare_years_are_water_years_and_one_is_enough(published):
    with pytest.warns(jh.InputWarning, match="1400 is taken as the water year .* in 1399-10"):
        parts = jh.disaggregate(published, pd.Series([1200.0], [1400]))
    assert parts.sel(time="1400").shape == (1, 9, 1)


def test_columns_are_realizations_for_one_site(published):
    with pytest.warns(jh.InputWarning, match="2 columns of totals as realizations: wet, dry"):
        parts = jh.disaggregate(published, pd.DataFrame({"wet": TOTALS, "dry": 0.8 * TOTALS}))
    np.testing.assert_allclose(in_years(parts).sum(axis=(2, 3)), [TOTALS, 0.8 * TOTALS], rtol=1e-5)


def test_a_slice_of_an_ensemble_gives_the_same_parts(staged):
    years = jh.generate(staged, 4, 1200, step="annual")
    whole = jh.disaggregate(staged, years, seed=1)
    np.testing.assert_allclose(in_years(whole).sum(axis=2), years, rtol=1e-5)
    for chosen in ([3, 4], [0, 7, 999, 1100]):
        assert jh.disaggregate(staged, years[chosen], seed=1).equals(whole[chosen])
    ways = jh.disaggregate(staged, years[0], 1, realizations=5)
    assert len(np.unique(ways.values, axis=0)) == 5
    assert jh.disaggregate(staged, years[0], 1, first=4).equals(ways[4:])


@pytest.mark.parametrize("kind", ["staged", "published"])
def test_zero_and_far_totals_add_up_and_only_the_far_one_is_warned_of(kind, request):
    fitted = request.getfixturevalue(kind)
    usual = float(fitted.model.flows.sum()) / 40
    totals = usual * np.array([1, 0, 1, 100, 1])
    jh.disaggregate(fitted, totals[:3])
    with pytest.warns(jh.InputWarning, match="Far outside the record: 1 of 5 totals.* year 1994"):
        parts = in_years(jh.disaggregate(fitted, totals, realizations=50))
    np.testing.assert_allclose(parts.sum(axis=(2, 3)), np.tile(totals, (50, 1)), rtol=1e-5)
    assert parts.min() == 0


def test_a_main_stem_is_split_into_sites_from_any_month(staged):
    seen = basin()["1951-04":]
    parts = jh.disaggregate(staged, seen.sum(axis=1), realizations=200)
    np.testing.assert_array_equal(parts["time"], seen.index)
    np.testing.assert_allclose(parts.sum("site"), np.tile(seen.sum(axis=1), (200, 1)), rtol=1e-5)
    by_month = parts.groupby("time.month").mean(["realization", "time"])
    np.testing.assert_allclose(by_month, seen.groupby(seen.index.month).mean(), rtol=0.06)


def test_sites_are_matched_by_name(staged):
    years = water_years(basin(3, seed=2))
    parts = jh.disaggregate(staged, years[["spring", "main", "fork"]])
    np.testing.assert_allclose(in_years(parts).sum(axis=2)[0], years, rtol=1e-5)


def test_rates_are_weighted_by_the_days_of_leap_years():
    totals = TOTALS / 12
    parts = jh.disaggregate(jh.fit(monthly(), "npd", paper=True, units="cfs"), totals)
    series = parts[0, :, 0].to_pandas()
    days = pd.Series(series.index.days_in_month, series.index)
    np.testing.assert_allclose(water_years(series * days) / water_years(days), totals, rtol=1e-5)


def test_years_go_all_the_way_to_days():
    totals = TOTALS / 40
    fitted = jh.fit(storms()["main"], "npd", paper=True, units="cfs")
    parts = jh.disaggregate(fitted, totals, realizations=3)
    np.testing.assert_allclose(
        parts.resample(time="YS-OCT").mean()[..., 0], [totals] * 3, rtol=1e-5
    )
    days, months = (jh.generate(fitted, 10, 3, step=step) for step in (None, "monthly"))
    np.testing.assert_allclose(days.resample(time="MS").mean(), months, rtol=1e-5)


def test_twins_share_a_total_and_a_main_stem_is_its_own():
    twins = jh.fit(pd.DataFrame({"a": monthly(), "b": monthly()}), "npd", paper=True, units="af")
    halves = in_years(jh.disaggregate(twins, 2 * TOTALS)).sum(axis=2)[0]
    np.testing.assert_allclose(halves.T, [TOTALS] * 2, rtol=1e-5)
    fitted = jh.fit(basin().assign(outlet=basin().sum(axis=1)), "npd", units="af")
    outlet = water_years(basin(6).sum(axis=1)).rename("outlet")
    parts = in_years(jh.disaggregate(fitted, outlet)).sum(axis=2)[0]
    np.testing.assert_allclose([parts[:, 3], parts[:, :3].sum(axis=1)], [outlet] * 2, rtol=1e-5)


def test_the_parts_keep_what_still_holds_of_the_totals_labels(staged):
    years = water_years(basin(3, seed=2))[["spring", "main", "fork"]]
    drawn = xr.Variable(("realization", "site"), [[1.0, 2, 3], [4, 5, 6]])
    coords = {"realization": [4, 9], "time": years.index.values, "site": list(years)}
    kept = {"scenario": '{"mean": -0.1}', "uncertainty": 1, "study": "dry"}
    totals = xr.DataArray([years.values] * 2, coords, list(coords), attrs=kept).assign_coords(
        weight=("realization", [0.9, 0.1]), drawn_mean=drawn, area=("site", [5, 70, 20])
    )
    totals = totals.assign_attrs(seed=7, model_hash="other", draws=6, valid_max=1e4)
    parts = jh.disaggregate(staged, totals, seed=1)
    for name in ("weight", "drawn_mean", "area"):
        xr.testing.assert_equal(parts[name].variable, totals.sel(site=parts["site"])[name].variable)
    plain = jh.disaggregate(staged, totals.reset_coords(drop=True).drop_attrs(), seed=1)
    assert parts.attrs == plain.attrs | kept | {"totals_seed": 7, "totals_model_hash": "other"}

    whole = totals.sum("site").assign_coords(year=("time", [1, 2, 3]))
    with pytest.warns(jh.InputWarning, match="lack their coordinates: year"):
        assert jh.disaggregate(staged, whole)["weight"].values.tolist() == [0.9, 0.1]


BASIN = water_years(basin(6))
IN_CFS = xr.DataArray(TOTALS.values, {"time": TOTALS.index}, attrs={"units": "cfs"})
REFUSED = {
    "lack 1 value: the first is nan in water year 1953": (
        "published",
        TOTALS.drop("1952-10-01"),
        {},
    ),
    "1 negative value, such as -5": ("published", [1200, -5], {}),
    "over a billion times": ("published", [1e36], {}),
    "totals are in cfs and the record is in acre-ft": ("published", IN_CFS, {}),
    "Fit it with --start-month 4": ("published", monthly(6, "1950-04")[::12], {}),
    "totals are quarterly": ("published", monthly(6)[::3], {}),
    "nothing to split": ("published", monthly(6), {}),
    "got a str": ("published", "totals.csv", {}),
    "split once": ("published", np.ones((2, 3)), {"realizations": 5}),
    "would take": ("published", TOTALS, {"realizations": 10**9}),
    "seed must be": ("published", TOTALS, {"seed": -1}),
    "model='npd'": ("fitted", TOTALS, {}),
    "totals are for 'main', and": ("staged", BASIN["main"], {}),
    "totals are for 'main', 'fork', and": ("staged", BASIN[["main", "fork"]], {}),
    "cannot be split into annual": ("staged", basin(6).sum(axis=1), {"step": "annual"}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_totals_are_refused_with_their_cause(message, request):
    kind, totals, options = REFUSED[message]
    with pytest.raises(jh.InputError, match=message):
        jh.disaggregate(request.getfixturevalue(kind), totals, **options)
