"""Gauges that lie above one another."""

import importlib
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from rivers import NESTING, YEARS, basin, correlation, in_years, river


def gains_of(flows):
    return np.diff(flows, axis=-1, prepend=0)


@pytest.fixture(scope="module")
def nested():
    return jh.fit(river(), units="ML", downstream=NESTING)


@pytest.mark.slow
def test_totals_and_gains_both_keep_their_statistics(nested):
    seen = river().values.reshape(-1, 12, 3)
    made = in_years(jh.generate(nested, realizations=500)).reshape(-1, 12, 3)
    np.testing.assert_allclose(made.mean(axis=0), seen.mean(axis=0), rtol=0.03)
    lows = [np.quantile(x / seen.mean(axis=0), 0.02, axis=(0, 1)) for x in (made, seen)]
    np.testing.assert_allclose(*lows, rtol=0.1)
    assert made.min() > 0
    for own in (lambda x: x, gains_of):
        years = [own(x).sum(axis=1) for x in (made, seen)]
        np.testing.assert_allclose(*(x.std(axis=0) for x in years), rtol=2 / np.sqrt(2 * YEARS))
        lagged = [correlation(own(x)[:, 1:], own(x)[:, :-1], 0).mean(axis=0) for x in (made, seen)]
        np.testing.assert_allclose(*lagged, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("uncertainty", [False, True])
def test_a_reach_loses_water_as_often_as_it_did(nested, uncertainty):
    flows = jh.generate(nested, realizations=500, uncertainty=uncertainty)
    made, seen = ((gains_of(x.values).reshape(-1, 3) < 0).mean(axis=0) for x in (flows, river()))
    assert made[1] == seen[1] == 0 < seen[2]
    assert made[2] == pytest.approx(seen[2], abs=2 * np.sqrt(seen[2] / 480))
    assert flows.min() > 0
    if uncertainty:  # each total still follows what it drew
        means = flows.mean("time")
        assert (xr.corr(means, flows["drawn_mean"], "realization") > 0.5).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*lacks|.*gaps")
def test_a_forecast_continues_the_totals_and_the_gains(nested):
    means = []
    for factor in (0.6, 1.6):
        history = river()[-24:].copy()
        history["middle"] += (factor - 1) * (history["middle"] - history["upper"])
        flows = jh.forecast(nested, history, 1, 500).values
        assert gains_of(flows)[..., 1].min() >= 0
        means.append(gains_of(flows)[..., 1].mean())
    assert means[1] > 1.1 * means[0]
    history.iloc[-1, 0] = np.nan
    assert np.isfinite(jh.forecast(nested, history, 1, 500)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")
def test_a_short_gauge_and_a_copy_may_be_among_them():
    record = river()
    record.iloc[:240, 1] = np.nan
    record["copy"] = record["lower"]
    downstream = {"upper": "middle", "middle": "copy", "copy": "lower"}
    flows = jh.generate(jh.fit(record, units="ML", downstream=downstream), realizations=200)
    gains, seen = jh.gains(flows), gains_of(river().values)
    assert (gains.sel(site="lower") == 0).all()
    assert gains.sel(site="middle").min() >= 0
    assert gains.sel(site="middle").mean() == pytest.approx(seen[:, 1].mean(), rel=0.15)


def test_gains_add_up_to_the_totals_in_memory_and_from_a_file(nested, tmp_path, monkeypatch):
    flows = jh.generate(nested, 3, 6)
    assert json.loads(flows.attrs["downstream"]) == nested.summary()["downstream"] == NESTING
    gains = jh.gains(flows)
    np.testing.assert_allclose(gains.cumsum("site"), flows, rtol=1e-6)
    np.testing.assert_allclose(gains["record_mean"], gains_of(river().mean().values), rtol=1e-4)
    xr.testing.assert_equal(jh.gains(flows.T).T, gains)
    with pytest.raises(jh.InputError, match="gains already"):
        jh.gains(gains)

    monkeypatch.setattr(importlib.import_module("jaxhydro.api.gains"), "_MOST_LOADED", 10)
    jh.write(flows, tmp_path / "flows.nc")
    with pytest.raises(SystemExit):
        main(["gains", str(tmp_path / "flows.nc"), "-o", str(tmp_path / "gains.csv")])
    np.testing.assert_allclose(jh.read_ensemble(tmp_path / "gains.csv"), gains, rtol=1e-6)
    assert jh.gains(jh.read_ensemble(tmp_path / "flows.nc"))[4, 7, 1] == gains[4, 7, 1]


def test_gauges_that_look_nested_bring_a_warning_with_the_remedy(tmp_path, capsys):
    river().rename_axis("date").to_csv(path := tmp_path / "river.csv")

    def said(*words):
        with pytest.raises(SystemExit):
            main(["fit", str(path), "-o", str(tmp_path / "model.npz"), "--force", *words])
        return capsys.readouterr()

    assert "(--downstream upper=middle)" in said("--units", "ML").err
    assert "nested" not in said("--units", "mm").err  # depths do not add up
    stated = said("--units", "ML", "--downstream", "upper=middle")
    assert "nested" not in stated.err
    assert "upper lies above middle" in stated.out
    assert "UPPER=LOWER" in said("--downstream", "upper").err
    assert (
        "only the next" in said("--downstream", "upper=middle", "--downstream", "upper=lower").err
    )


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"downstream": {"upper": "sea"}}, "names 'sea', which is not among the sites"),
        ({"downstream": {"upper": "upper"}}, "a loop: 'upper' to 'upper'"),
        ({"downstream": NESTING | {"lower": "middle"}}, "a loop: 'middle' to 'lower' to 'middle'"),
        ({"downstream": ["upper", "middle"]}, "is a dict"),
        ({"units": "mm"}, "depths over different areas"),
        ({"model": "npd"}, "has no downstream.*npl"),
        ({"paper": True}, "not the published one"),
    ],
)
def test_a_nesting_that_cannot_be_is_refused(choices, cause):
    with pytest.raises(jh.InputError, match=cause):
        jh.fit(river(), **{"units": "ML", "downstream": NESTING} | choices)


@pytest.mark.filterwarnings("ignore:.*gaps|.*is short")
def test_gauges_that_were_never_measured_together_or_are_turned_round():
    record = basin()
    with pytest.warns(jh.InputWarning, match="turn the pair round"):
        jh.fit(record, units="ML", downstream={"main": "spring"})
    record.iloc[:240, 0] = record.iloc[240:, 1] = np.nan
    with pytest.raises(jh.InputError, match="gain above 'main' is known in 0 years"):
        jh.fit(record, units="ML", downstream={"fork": "main"})
    with pytest.raises(jh.InputError, match="do not say which gauge lies above which"):
        jh.gains(xr.DataArray(pd.DataFrame(record.values), dims=("time", "site")))
