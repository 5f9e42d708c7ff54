"""The time axis is found or questioned, and arguments out of range are refused."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro import metrics, reservoir

VALUES = np.random.default_rng(0).gamma(2, size=(3, 48, 2)).astype("f4")
FLOWS = xr.DataArray(
    VALUES,
    {"time": pd.date_range("2000", periods=48, freq="MS"), "site": ["a", "b"]},
    ("realization", "time", "site"),
)
SERIES = VALUES[0, :, 0]
OVER_TIME = {
    "sequent_peak": partial(jh.sequent_peak, demand=1.5),
    "operate": partial(reservoir.operate, demand=1.5, capacity=2.0),
    "firm_yield": partial(reservoir.firm_yield, capacity=2.0),
    "required_capacity": partial(reservoir.required_capacity, demand=1.5),
    "correlation": lambda flows: metrics.correlation(flows, flows**2),
    "correlation_matrix": metrics.correlation_matrix,
    "densities": partial(metrics.densities, places=[1.0], bandwidth=0.5),
    "duration_curve": partial(metrics.duration_curve, exceedances=[0.9]),
    "hurst": metrics.hurst,
    "lowest_means": partial(metrics.lowest_means, durations=[1]),
    "moments": metrics.moments,
    "q95": metrics.q95,
    "q99": metrics.q99,
    "runs": partial(metrics.runs, threshold=1.5),
    "standardised_index": partial(metrics.standardised_index, seasons=1, steps=1),
    "zero_share": metrics.zero_share,
}


@pytest.mark.parametrize("name", OVER_TIME)
def test_time_is_found_by_its_label_and_an_axis_of_one_step_is_questioned(name):
    function, same = OVER_TIME[name], partial(jax.tree.map, np.testing.assert_array_equal)
    same(function(FLOWS), function(VALUES.mT))
    same(function(FLOWS[0].to_pandas()), function(VALUES[0].T))
    with pytest.warns(jh.InputWarning, match="length 1"):
        function(SERIES[:, None])


def test_the_axis_is_questioned_under_jit_too():
    with pytest.warns(jh.InputWarning, match="length 1"):
        jax.jit(jh.sequent_peak)(SERIES[:, None], 1.5)


def test_labelled_arguments_are_matched_by_dimension():
    means, frame = VALUES.mean(axis=1), FLOWS[0].to_pandas()
    expected = jh.sequent_peak(VALUES.mT, means[..., None])
    np.testing.assert_allclose(jh.sequent_peak(FLOWS, FLOWS.mean("time").T), expected, rtol=1e-4)
    np.testing.assert_allclose(jh.sequent_peak(frame, frame.mean()), expected[0], rtol=1e-4)
    capacity = jh.sequent_peak(FLOWS, 1.5)
    labelled = xr.DataArray(np.asarray(capacity), dims=("realization", "site")).T
    np.testing.assert_allclose(reservoir.firm_yield(FLOWS, labelled), 1.5, rtol=1e-5)
    np.testing.assert_allclose(
        metrics.runs(FLOWS, FLOWS.mean("time")).largest_deficit[1, 1],
        metrics.runs(VALUES[1, :, 1], means[1, 1]).largest_deficit,
        rtol=1e-4,
    )
    with pytest.raises(jh.InputError, match="labels of 'site'"):
        jh.sequent_peak(FLOWS, FLOWS.mean("time").sel(site=["b", "a"]))


def test_years_seasons_and_realizations_are_found_by_their_labels():
    table = SERIES.reshape(4, 12)
    np.testing.assert_array_equal(
        metrics.lag_correlations(xr.DataArray(table.T, dims=("month", "year"))),
        metrics.lag_correlations(table),
    )
    bias, _ = metrics.relative_errors(FLOWS[0], FLOWS)
    np.testing.assert_allclose(bias, 1 - VALUES.mean(axis=0) / VALUES[0], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: reservoir.operate(SERIES, 1.5, 100, initial=40), "initial .* got 40"),
        (lambda: reservoir.operate(SERIES, 1.5, 100, initial=-0.1), "initial"),
        (lambda: reservoir.operate(SERIES, 1.5, -1), "capacity"),
        (lambda: reservoir.operate(SERIES, -1.5, 1), "demand"),
        (lambda: reservoir.operate(SERIES, 1, 1, losses=reservoir.Losses(0, 3)), "losses.share"),
        (lambda: reservoir.operate(SERIES, 1, 1, losses=0.1), "Losses"),
        (lambda: jax.jit(lambda q: reservoir.operate(q, 1, 1, initial=40))(SERIES), "initial"),
        (lambda: reservoir.required_capacity(SERIES, 1.5, 95), "reliability .* got 95"),
        (lambda: reservoir.firm_yield(SERIES, -1), "capacity"),
        (lambda: reservoir.firm_yield(SERIES, 1, pattern=[0, 0]), "pattern"),
        (lambda: reservoir.resilience(reservoir.operate(SERIES, 1, 1), 10), "smoothing"),
        (lambda: jh.sequent_peak(FLOWS.rename(time="date"), 1), "no dimension 'time'"),
        (lambda: metrics.duration_curve(SERIES, [95]), "exceedances"),
        (lambda: metrics.densities(SERIES, [1], 0), "bandwidth"),
        (lambda: metrics.lag_correlations(VALUES, -1), "lag"),
        (lambda: metrics.lag_correlations(FLOWS), "year, season"),
        (lambda: metrics.lowest_means(SERIES, [49]), "49 steps"),
        (lambda: metrics.runs([1, np.nan, 1], 2), "no gaps"),
        (lambda: metrics.standardised_index(SERIES[:12], 12, 3), "no whole year"),
        (lambda: jh.spells.measures(SERIES, np.arange(48) % 12 + 1, 12), "from 0 to 11"),
        (lambda: jh.spells.measures(SERIES[:, None], np.zeros(48, int), 1), "one site"),
    ],
)
def test_arguments_out_of_range_are_refused(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()


def test_traced_arguments_work_and_give_nan_out_of_range():
    def met(initial):  # of a demand of 8, from a reservoir of 4 with no inflow
        return reservoir.volume_reliability(reservoir.operate(np.zeros(8), 1, 4, initial=initial))

    np.testing.assert_allclose(
        jax.vmap(met)(jnp.array([0, 0.4, 1, 40])), [0, 0.2, 0.5, np.nan], 1e-6
    )
    np.testing.assert_allclose(met(np.array([0, 1])), [0, 0.5])
    assert jax.jit(jax.grad(met))(0.4) == pytest.approx(0.5)
    assert np.isnan(jax.jit(reservoir.required_capacity)(SERIES, 1.5, 95))
    operation = reservoir.operate(np.zeros(8), 1, 4)
    assert jax.jit(reservoir.time_reliability)(operation, 0.1) == 0.5


def test_a_gap_is_not_counted_as_a_success():
    flows = np.r_[SERIES, np.nan, np.zeros(20)]
    operation = reservoir.operate(flows, 1.5, 2.0)
    for name in ("time_reliability", "volume_reliability", "resilience", "vulnerability"):
        assert np.isnan(getattr(reservoir, name)(operation))
    assert np.isnan(reservoir.required_capacity(flows, 1.5, 0.9))
    assert np.isnan(reservoir.firm_yield(flows, 2.0))


@pytest.mark.parametrize(
    "rule",
    [
        lambda storage, inflow, demand, step: np.minimum(storage, demand),
        lambda storage, inflow, demand, step: demand if storage > 1 else 0,
        lambda storage, inflow, demand, step: np.ones(12)[step % 12],
        lambda storage, inflow, demand, step: [1, 2][step % 2],
        lambda storage: storage,
        lambda storage, inflow, demand, step: None,
        lambda storage, inflow, demand, step: jnp.ones(3),
    ],
)
def test_a_rule_that_jax_cannot_run_is_refused_in_one_line(rule):
    with pytest.raises(jh.InputError, match=r"^The release rule") as caught:
        reservoir.operate(SERIES, 1.5, 2.0, rule=rule)
    assert "\n" not in str(caught.value)
