"""Weights in the layouts that other programs read, and without the JSON that describes them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from ensembles import made_up

FLOWS = made_up().assign_coords(weight=("realization", [1 / 3, 1e-9, 2 / 3]))
UNWEIGHTED = FLOWS.drop_vars("weight").assign_coords(realization=[7, 8, 9])
TABLES = {"csv": pd.read_csv, "parquet": pd.read_parquet}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def without_metadata(flows, format):
    jh.write(flows, "out", format, force=True)
    if format == "parquet":
        pd.read_parquet("out").to_parquet("out")
    else:
        next(Path().rglob("*.json")).unlink()
    return jh.read_ensemble("out")


@pytest.mark.parametrize("format", [*TABLES, "riverware"])
@pytest.mark.parametrize("sites", [["a", "b"], ["a", "weight"], ["a", "weight.txt"]])
def test_weights_outlast_the_metadata(format, sites):
    back = without_metadata(FLOWS.assign_coords(site=sites), format)
    np.testing.assert_array_equal(back["weight"], FLOWS["weight"])
    np.testing.assert_array_equal(back, FLOWS)
    assert back.dtype == np.float32


@pytest.mark.parametrize("format", [*TABLES, "riverware"])
@pytest.mark.parametrize("name", ["weight", "weight.txt"])
def test_a_site_is_not_taken_for_weights(format, name):
    flows = UNWEIGHTED.assign_coords(site=["a", name])
    xr.testing.assert_equal(without_metadata(flows, format), flows.reset_coords(drop=True))


@pytest.mark.parametrize("format", TABLES)
def test_only_a_weighted_table_has_another_column(format):
    for flows, added in ((UNWEIGHTED, []), (FLOWS, ["weight"])):
        jh.write(flows, "out", format, force=True)
        assert list(TABLES[format]("out")) == ["realization", "time", "Lees Ferry", "fork", *added]


def test_the_column_of_a_csv_file_may_be_edited_moved_or_removed():
    jh.write(FLOWS, "out.csv")
    table = pd.read_csv("out.csv")
    edited = table.assign(weight=table["realization"] / 10).iloc[:, [0, 1, 4, 2, 3]]
    for saved, weights in ((edited, [0.3, 0.4, 0.8]), (table.iloc[:, :4], FLOWS["weight"])):
        saved.to_csv("out.csv", index=False)
        back = jh.read_ensemble("out.csv")
        xr.testing.assert_equal(
            back, FLOWS.assign_coords(weight=("realization", np.array(weights)))
        )
    table.assign(weight=table.index).to_csv("out.csv", index=False)
    with pytest.raises(jh.InputError, match="one value for each realization"):
        jh.read_ensemble("out.csv")


def test_a_selection_in_the_layout_of_format_2_is_warned_of_without_its_json():
    with pytest.warns(jh.InputWarning, match="If they have weights, restore the JSON"):
        without_metadata(FLOWS.drop_vars("weight"), "csv")


def test_a_selection_is_traces_1_to_n_in_its_own_order():
    jh.write(flows := FLOWS[::-1], "out", "riverware")
    assert sorted(x.name for x in Path("out").glob("trace*")) == ["trace1", "trace2", "trace3"]
    about = json.loads(Path("out/jaxhydro.json").read_text())
    assert about["traces"] == {"trace1": 8, "trace2": 4, "trace3": 3}
    np.testing.assert_allclose(np.loadtxt("out/trace1/fork", skiprows=3), flows[0, :, 1], 1e-6)
    xr.testing.assert_equal(jh.read_ensemble("out"), flows)
    shutil.copytree("out/trace1", "out/trace4")
    with pytest.raises(jh.InputError, match="trace4 was not written with the others"):
        jh.read_ensemble("out")


@pytest.mark.parametrize(("flows", "second"), [(FLOWS, "trace2"), (UNWEIGHTED, "trace9")])
def test_a_missing_trace_is_refused_until_it_is_taken_off_the_list(flows, second):
    jh.write(flows, "out", "riverware")
    shutil.rmtree(Path("out", second))
    with pytest.raises(jh.InputError, match=f'missing: {second}.*out of "traces"'):
        jh.read_ensemble("out")
    about = json.loads(Path("out/jaxhydro.json").read_text())
    del about["traces"][second]
    Path("out/jaxhydro.json").write_text(json.dumps(about))
    xr.testing.assert_equal(jh.read_ensemble("out"), flows[::2])


def test_the_parts_of_a_job_array_can_be_put_in_one_folder():
    flows = UNWEIGHTED.drop_vars("drawn_mean")
    jh.write(flows[:2], "out", "riverware")
    jh.write(flows[2:], "rest", "riverware")
    shutil.move("rest/trace10", "out")
    xr.testing.assert_equal(jh.read_ensemble("out"), flows)


def test_unweighted_traces_keep_their_numbers_and_gaps_bring_a_warning():
    with pytest.warns(jh.InputWarning, match="numbers have gaps"):
        jh.write(FLOWS.drop_vars("weight"), "out", "riverware")
    assert sorted(x.name for x in Path("out").glob("trace*")) == ["trace4", "trace5", "trace9"]


def test_a_selection_of_format_2_is_refused_without_one_of_its_traces():
    shutil.copytree(Path(__file__).parent / "version2/ensembles/traces", "out")
    shutil.rmtree("out/trace5")
    with pytest.raises(jh.InputError, match="missing: trace5"):
        jh.read_ensemble("out")
