"""Files of format 1, from made-up records. Later releases open them: never write them anew."""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.models.registry import SPECS

MODELS = sorted((Path(__file__).parent / "version1" / "models").iterdir())
ENSEMBLES = Path(__file__).parent / "version1" / "ensembles"


def contents(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").item()), arrays


def test_every_kind_of_model_has_a_file():
    later = Path(__file__).parent.glob("version[23]/models/*")
    assert {contents(path)[0]["kind"] for path in [*MODELS, *later]} == {
        spec.kind for spec in SPECS
    }


@pytest.mark.slow
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_opens_whole_and_draws_its_river(path):
    (header, arrays), fitted = contents(path), jh.load(path)
    about, held = fitted.summary(), jax.tree.leaves((fitted.model, fitted.days))
    for name in ("sites", "units", "period", "record_hash", "notes"):
        assert about[name] == header[name]
    for array in arrays.values():
        assert any(np.array_equal(array, each) for each in held)
    with pytest.warns(jh.InputWarning, match=r"method version 1.*use jaxhydro 0\.1\.0"):
        made = jh.generate(fitted, 10, 200).mean(["realization", "time"])
    np.testing.assert_allclose(made, header["means"], rtol=0.1)


@pytest.mark.parametrize(
    "name", [*(f"flows.{x}" for x in ("nc", "zarr", "parquet", "csv", "h5", "hdf5")), "traces"]
)
def test_an_ensemble_opens_whole(name):
    flows, table = jh.read_ensemble(ENSEMBLES / name), pd.read_csv(ENSEMBLES / "flows.csv")
    about = json.loads((ENSEMBLES / "flows.csv.json").read_text(encoding="utf-8"))
    np.testing.assert_array_equal(flows, table[about["sites"]].to_numpy("f4").reshape(2, 12, 3))
    assert flows["realization"].values.tolist() == [3, 4]
    assert flows["time"].dt.strftime("%Y-%m-%d").values.tolist() == table["time"][:12].tolist()
    assert flows["site"].values.tolist() == about["sites"]
    assert flows["record_mean"].values.tolist() == about["record_mean"]
    assert flows.attrs == about["attributes"]


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_is_saved_under_the_names_that_it_came_with(path, tmp_path):
    jh.save(jh.load(path), tmp_path / "again.npz")
    (header, arrays), (again, stored) = contents(path), contents(tmp_path / "again.npz")
    assert (header | {"jaxhydro_version": jh.__version__}).items() <= again.items()
    assert stored.keys() == arrays.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(stored[name], array, strict=True)
