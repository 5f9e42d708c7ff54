"""Every function that takes dated rows follows their dates, as pandas does, and minds weights."""

import datetime
import warnings
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro import metrics, reservoir

RNG = np.random.default_rng(0)
MONTHS = pd.Series(RNG.gamma(2, size=48), pd.date_range("2000-10", periods=48, freq="MS"), "f4")
DAYS = pd.Series(RNG.gamma(2, size=2922), pd.date_range("2000", "2007-12-31"))
BY_YEAR = {"duration": 2, "steps_per_year": 12}
IN_ORDER = {
    "sequent_peak": partial(jh.sequent_peak, demand=1.5),
    "operate": partial(reservoir.operate, demand=1.5, capacity=2.0),
    "water_balance": partial(reservoir.water_balance, demand=1.5, capacity=2.0),
    "firm_yield": partial(reservoir.firm_yield, capacity=2.0),
    "required_capacity": partial(reservoir.required_capacity, demand=1.5),
    "annual_maxima": partial(metrics.annual_maxima, **BY_YEAR),
    "annual_minima": partial(metrics.annual_minima, **BY_YEAR),
    "flood_frequency": partial(metrics.flood_frequency, return_periods=[2], **BY_YEAR),
    "low_flow": partial(metrics.low_flow, return_period=2, **BY_YEAR),
    "low_flow_frequency": partial(metrics.low_flow_frequency, return_periods=[2], **BY_YEAR),
    "hurst": metrics.hurst,
    "lowest_means": partial(metrics.lowest_means, durations=[3]),
    "runs": partial(metrics.runs, threshold=1.5),
    "standardised_index": partial(metrics.standardised_index, seasons=12, steps=3),
}
IN_ANY_ORDER = {
    "correlation": lambda flows: metrics.correlation(flows, flows**2),
    "correlation_matrix": metrics.correlation_matrix,
    "densities": partial(metrics.densities, places=[1.0], bandwidth=0.5),
    "duration_curve": partial(metrics.duration_curve, exceedances=[0.9]),
    **{name: getattr(metrics, name) for name in ("moments", "q95", "q99", "zero_share")},
}
OF_TABLES = ("lag_correlations", "past_year_correlations", "state_correlations")
FORMS = {
    "Series": lambda rows: rows,
    "DataArray": lambda rows: xr.DataArray(rows.rename_axis("time")),
    "periods": lambda rows: rows.to_period("M"),
    "text": lambda rows: rows.set_axis(rows.index.strftime("%Y-%m-%d")),
    "date": lambda rows: rows.set_axis(rows.index.date),
    "time zone": lambda rows: rows.tz_localize("Europe/London"),
    "cftime": lambda rows: xr.DataArray(rows.rename_axis("time")).convert_calendar(
        "proleptic_gregorian", use_cftime=True
    ),
}
same = partial(jax.tree.map, partial(np.testing.assert_allclose, rtol=1e-5))


def shuffled(rows):
    return rows.sample(frac=1, random_state=0)


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings(action="ignore", category=jh.InputWarning):
        return function(*args, **kwargs)


def test_no_function_of_flows_is_left_out_of_these_tests():
    of_operations = {"resilience", "shortfalls", "vulnerability"}
    of_operations |= {"time_reliability", "volume_reliability"}
    public = {x for x in (*metrics.__all__, *reservoir.__all__) if x.islower()} - of_operations
    of_realizations = {"exceedance_probability", "quantile", "conditional_value_at_risk"}
    assert public <= {*IN_ORDER, *IN_ANY_ORDER, *OF_TABLES, *of_realizations, "relative_errors"}


@pytest.mark.parametrize("name", IN_ORDER)
def test_rows_are_sorted_and_each_date_counts_once(name):
    function, rows = IN_ORDER[name], shuffled(pd.concat([MONTHS, MONTHS[5:8]]))
    right = function(MONTHS.to_numpy())
    for form in FORMS.values():
        same(function(form(MONTHS)), right)
        with pytest.warns(jh.InputWarning, match=r"3 repeated rows.* sorted by date"):
            same(function(form(rows)), right)
    with pytest.raises(jh.InputError, match="2001-03-01 has different values"):
        function(pd.concat([MONTHS, MONTHS[5:6] + 1]).to_frame())
    with pytest.raises(jh.InputError, match=r"Row 1 .* has no date"):
        function(MONTHS.set_axis([pd.NaT, *MONTHS.index[1:]]))


@pytest.mark.parametrize("name", IN_ORDER)
def test_absent_rows_are_gaps(name):
    function, rows = IN_ORDER[name], MONTHS.drop(MONTHS.index[[14, 15, 30]])
    said = "absent from .* after 2001-11.* 3 steps"
    for form in FORMS.values():
        if name in ("runs", "standardised_index"):
            with pytest.raises(jh.InputError, match=f"no gaps.* {said}"):
                function(form(rows))
        else:
            with pytest.warns(jh.InputWarning, match=said):
                same(function(form(rows)), quietly(function, rows.asfreq("MS").to_numpy()))


@pytest.mark.parametrize("name", IN_ANY_ORDER)
def test_a_sample_needs_no_order_and_keeps_its_repeats(name):
    function, frame = IN_ANY_ORDER[name], pd.DataFrame({"a": MONTHS, "b": MONTHS**0.5})
    rows = frame.drop(frame.index[7])
    same(function(shuffled(rows)), function(rows.to_numpy().T))
    with pytest.warns(jh.InputWarning, match=r"2 rows .* repeat"):
        same(function(rows := pd.concat([frame, frame[:2]])), function(rows.to_numpy().T))


@pytest.mark.parametrize("name", OF_TABLES)
def test_a_table_follows_its_years(name):
    function, years = getattr(metrics, name), pd.Index(range(1950, 1990), name="year")
    table = pd.DataFrame(RNG.gamma(2, size=(40, 4)), years).rename_axis(columns="season")
    rows = shuffled(table.drop(1960))
    for given in (rows, xr.DataArray(rows).T):
        with pytest.warns(jh.InputWarning, match=r"sorted .* absent"):
            same(function(given), function(rows.reindex(years).to_numpy()))


@pytest.mark.parametrize("form", [name for name in FORMS if name != "periods"])
@pytest.mark.parametrize(("start", "end"), [(0, "DEC"), (274, "SEP"), (91, "MAR")])
def test_years_of_days_start_on_the_same_date(start, end, form):
    # Extremes on the first and last days fall in the wrong year if an edge is a day out.
    years = DAYS.index.to_period(f"Y-{end}")
    flows = DAYS.where(years == np.roll(years, -1), 99.0 + years.year)
    flows = flows.where(years == np.roll(years, 1), -years.year).drop(DAYS.index[800:900])
    groups = flows[DAYS.index[start] :].groupby(lambda day: day.to_period(f"Y-{end}"))
    for function, extreme in ((metrics.annual_maxima, "max"), (metrics.annual_minima, "min")):
        found = quietly(function, FORMS[form](shuffled(flows)), 1, start=start)
        same(found, groups.agg(extreme).where(groups.size() >= 329).to_numpy())


def test_each_site_has_years_of_its_own():
    frame = pd.DataFrame({"a": DAYS, "b": DAYS.to_numpy()[::-1]})
    same(metrics.annual_minima(frame), np.stack([metrics.annual_minima(frame[x]) for x in frame]))


@pytest.mark.parametrize(
    "flows",
    [
        DAYS[(DAYS.index.month != 2) | (DAYS.index.day != 29)],
        DAYS.resample("MS").mean(),
        DAYS.resample("QE").mean(),
        DAYS.resample("6h").ffill().tz_localize("UTC"),
    ],
    ids=["no leap days", "months", "quarters", "hours"],
)
def test_the_dates_give_the_steps_in_a_year(flows):
    same(metrics.annual_maxima(flows, start=0), flows.groupby(flows.index.year).max().to_numpy())


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "standard"])
def test_the_calendars_of_climate_models_have_no_gaps(calendar):
    time = xr.date_range("2000", "2008", calendar=calendar, use_cftime=True, inclusive="left")
    flows = xr.DataArray(np.arange(len(time), dtype=float), {"time": time})
    same(metrics.annual_maxima(flows, start=0), flows.groupby("time.year").max().values)


def test_a_change_of_the_clocks_is_no_gap_and_no_repeat():
    hours = pd.date_range("2001-03", "2001-11", freq="h", tz="Europe/London")
    assert metrics.runs(pd.Series(0.0, hours), 1).longest == len(hours)


def test_rows_that_the_dates_cannot_place_count_as_consecutive_with_a_warning():
    summers = DAYS[DAYS.index.month.isin([6, 7, 8])]
    with pytest.warns(jh.InputWarning, match="not 92, so its rows count as consecutive"):
        found = metrics.annual_minima(summers, 1, steps_per_year=92, start=0)
    same(found, summers.groupby(summers.index.year).min().to_numpy())
    with pytest.warns(jh.InputWarning, match="uneven"):
        assert metrics.runs(0 * DAYS.iloc[[0, 1, 9, 20, 26]], 1).longest == 5
    with pytest.warns(jh.InputWarning, match="7 of those steps, and not days"):
        metrics.low_flow(MONTHS)
    with pytest.warns(jh.InputWarning, match="seasons drift"):
        metrics.standardised_index(DAYS, 365, 30)


def test_other_arguments_are_matched_by_date_or_by_month():
    usual = MONTHS.groupby(MONTHS.index.month).mean()
    each_step = pd.Series(usual[MONTHS.index.month].to_numpy(), MONTHS.index)
    right, flows = metrics.runs(MONTHS.values, each_step.values), FORMS["DataArray"](MONTHS)
    longer = pd.concat([each_step, pd.Series({datetime.datetime(1990, 1, 1): 9.0})])
    same(metrics.runs(MONTHS, shuffled(longer)), right)
    same(metrics.runs(MONTHS, usual.rename_axis("month")), right)
    same(metrics.runs(flows, flows.groupby("time.month").mean()), right)
    with pytest.warns(jh.InputWarning, match="name their index 'month'"):
        metrics.runs(MONTHS, usual)
    with pytest.warns(jh.InputWarning, match="in turn from the first"):
        same(metrics.runs(MONTHS, each_step[:12]), right)


def test_a_correlation_pairs_dates_unless_it_may_be_a_lag():
    other = shuffled((MONTHS + RNG.normal(size=48))[3:])
    same(metrics.correlation(MONTHS, other), MONTHS.corr(other))
    with pytest.warns(jh.InputWarning, match="align the two"):
        same(metrics.correlation(MONTHS[1:], MONTHS[:-1]), MONTHS.autocorr())


def test_spells_follow_the_dates_and_keep_each_rows_season():
    rain = (DAYS - 2).clip(lower=0)
    rows = shuffled(rain.drop(rain.index[800:900]))
    right = jh.spells.measures(rows.reindex(rain.index).values, rain.index.quarter.values - 1, 4)
    quarters = rows.index.quarter - 1
    for season in (quarters, pd.Series(quarters, rows.index).sort_index()):
        same(quietly(jh.spells.measures, rows, season, 4), right)


def test_the_fragments_are_those_of_the_days_that_the_dates_name():
    rows = shuffled(DAYS.drop(DAYS.index[800:900])).to_frame()
    starts = (pd.date_range("2000", "2008", freq="MS") - DAYS.index[0]).days.to_numpy()
    same(quietly(jh.daily.fit, rows, starts), jh.daily.fit(rows.asfreq("D").values, starts))


def test_the_spell_model_is_fitted_to_the_days_that_the_dates_name():
    rain = (DAYS - 2).clip(lower=0)["2000-10":]
    rows = shuffled(rain.drop(rain.index[[0, 1, *range(800, 900)]]))
    fit = partial(jh.spells.fit, structure=jh.spells.Structure((0, 182), True), split=False)
    right = fit(rows.reindex(rain.index).values, first_year=2000, start_month=10)
    with pytest.warns(jh.InputWarning, match="start on 2000-10-03"):
        same(fit(rows), right)


@pytest.mark.parametrize("name", [*IN_ORDER, *IN_ANY_ORDER, *OF_TABLES, "relative_errors"])
def test_the_weights_of_a_selection_are_not_lost_in_silence(name):
    flows = xr.concat([FORMS["DataArray"](MONTHS * k) for k in (1, 2, 3)], "realization")
    function = (IN_ORDER | IN_ANY_ORDER).get(name) or getattr(metrics, name)
    if name in OF_TABLES:
        flows = xr.DataArray(flows.values.reshape(3, 4, 12), dims=("realization", "year", "month"))
    elif name == "relative_errors":
        function = partial(function, flows[0])
    plain = function(flows.assign_coords(weight=("realization", [1, 1, 1])))
    with pytest.warns(jh.InputWarning, match="weights of"):
        same(function(flows.assign_coords(weight=("realization", [0.1, 0.2, 0.7]))), plain)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_equal_totals_tie_in_the_standardised_index(dtype):
    tenths = RNG.integers(0, 4, (3, 240))  # whose sums are exact
    right = metrics.standardised_index(tenths.astype(float), 12, 6)
    index = partial(metrics.standardised_index, seasons=12, steps=6)
    for function in (index, jax.jit(index)):
        np.testing.assert_allclose(function((tenths / 10).astype(dtype)), right, atol=1e-6)
