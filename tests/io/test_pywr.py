"""Pywr itself runs on what is written for it, and gets all the water."""

import gc
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from ensembles import made_up

pytestmark = pytest.mark.filterwarnings("ignore:'M' is deprecated")  # Pywr takes no other name

ACRE_FOOT = 43_560  # cubic feet
# Each from before a leap day: the first day, the number of steps, and their frequency in pandas.
STEPS = {
    "daily": ("2024-02-20", 20, "D"),
    "weekly": ("2024-02-05", 6, "7D"),
    "monthly": ("2023-01-01", 24, "MS"),
    "quarterly": ("2022-10-01", 8, "QS"),
    "annual": ("2022-10-01", 4, "YS-OCT"),
}
# What a value of 1 delivers in a day, or None for a total; and the units of that.
UNITS = {
    "m3/s": (86_400, "m3/day"),
    "cfs": (86_400 / ACRE_FOOT, "acre-ft/day"),
    "L/s": (86.4, "m3/day"),
    "ML/day": (1, "ML/day"),
    "acre-ft": (None, "acre-ft/day"),
}


def written(flows, folder):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        jh.write(flows, folder / "flows.h5")
    text = " ".join(str(each.message) for each in said)
    return json.loads((folder / "flows.h5.json").read_text()), text


def run_in_pywr(parts, parameter, folder):
    """The flows `[realization, time]`, and their totals by its own count of the days."""
    core, recorders = (pytest.importorskip(f"pywr.{name}") for name in ("core", "recorders"))
    nodes = [
        {"name": "river", "type": "catchment", "flow": parameter},
        {"name": "sea", "type": "output"},
    ]
    about = {"title": "", "minimum_version": "1.0"}
    whole = {**parts, "metadata": about, "nodes": nodes, "edges": [["river", "sea"]]}
    model = core.Model.load(whole, path=str(folder))
    recorder = recorders.NumpyArrayNodeRecorder(model, model.nodes["sea"])
    total = recorders.TotalFlowNodeRecorder(model, model.nodes["sea"])
    model.run()
    found = np.array(recorder.data).T, np.array(total.values())
    del model, recorder, total
    gc.collect()  # Pywr's solver aborts the process if another thread frees it
    return found


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("step", STEPS)
def test_pywr_gets_all_the_water(tmp_path, step, units):
    (start, length, frequency), (factor, daily_units) = STEPS[step], UNITS[units]
    flows = made_up(step, units, start, length)
    parts, said = written(flows, tmp_path)
    days = np.diff(pd.date_range(start, periods=length + 1, freq=frequency)) / pd.Timedelta("1D")
    own = flows.sel(site="fork").values
    volumes = own if factor is None else own * factor * days
    daily, totals = run_in_pywr(parts, "fork per day", tmp_path)
    np.testing.assert_allclose(daily, volumes / days, rtol=1e-6)
    np.testing.assert_allclose(totals, volumes.sum(axis=1), rtol=1e-6)
    assert [parts["jaxhydro"]["units"][x] for x in ("fork", "fork per day")] == [units, daily_units]
    assert ("Use the parameters" in said) == (not np.allclose(daily, own))


def test_the_arrays_are_the_values_as_they_are_and_the_weights_are_stated(tmp_path):
    flows = made_up().assign_coords(site=["fork per day", "fork"])
    parts, _ = written(flows, tmp_path)
    for site in flows["site"].values:
        np.testing.assert_allclose(run_in_pywr(parts, site, tmp_path)[0], flows.sel(site=site))
    stated = parts["jaxhydro"]
    assert (stated["realizations"], stated["weights"]) == ([3, 4, 8], [0.25, 0.25, 0.5])
    assert len(parts["parameters"]) == 4


@pytest.mark.parametrize("step", ["daily", "monthly"])
def test_unknown_units_count_as_volumes_and_that_is_said(tmp_path, step):
    flows = made_up(step).drop_vars(["weight", "record_mean"])
    del flows.attrs["units"]
    parts, said = written(flows, tmp_path)
    assert "unknown units count as volumes" in said
    assert (parts["jaxhydro"]["units"]["fork per day"], parts["jaxhydro"]["weights"]) == (
        None,
        None,
    )
