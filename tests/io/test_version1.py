"""Files of format 1, from made-up records. Later releases open them: never write them anew."""

import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.models.registry import SPECS

MODELS = sorted((Path(__file__).parent / "version1" / "models").iterdir())
ENSEMBLES = Path(__file__).parent / "version1" / "ensembles"
# Weighted sums of eight realizations. They change only on purpose, with the method version.
PINNED = json.loads((Path(__file__).parent / "pinned.json").read_text(encoding="utf-8"))


def contents(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").item()), arrays


def test_every_kind_of_model_has_a_file():
    later = (Path(__file__).parent / "version2" / "models").iterdir()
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


@pytest.mark.slow
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_keeps_its_hash_and_its_realizations(path):
    """Another processor's rounding may change a discrete choice, and so one realization or two."""
    fitted, pinned = jh.load(path), PINNED[path.stem]
    rain = fitted.summary()["variable"] == "precipitation"
    changed = jh.Scenario(amounts=0.2, dry_spells=0.1) if rain else jh.Scenario(-0.1, 0.1, 0.05)
    for name, scenario in (("plain", None), ("scenario", changed)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model cannot meet this scenario")
            warnings.filterwarnings("ignore", "The model was fitted under method version 1")
            flows = jh.generate(fitted, 2, 8, seed=7, first=3, scenario=scenario)
        checksums = abs(flows.values).reshape(8, -1) @ np.linspace(1, 2, flows[0].size)
        assert np.isclose(checksums, pinned[name], rtol=1e-4).sum() >= 6
        assert flows.attrs["model_hash"] == pinned["model_hash"]
        assert flows.attrs["method_version"] == PINNED["method_version"]


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_is_saved_under_the_names_that_it_came_with(path, tmp_path):
    jh.save(jh.load(path), tmp_path / "again.npz")
    (header, arrays), (again, stored) = contents(path), contents(tmp_path / "again.npz")
    assert (header | {"jaxhydro_version": jh.__version__}).items() <= again.items()
    assert stored.keys() == arrays.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(stored[name], array, strict=True)
