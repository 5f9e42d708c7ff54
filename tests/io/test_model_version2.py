"""Model files that release 0.2 first wrote, from made-up records. Never write them anew."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxhydro as jh

MODELS = sorted((Path(__file__).parent / "version2" / "models").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_opens_whole_and_names_its_release(path, tmp_path):
    fitted = jh.load(path)
    jh.save(fitted, tmp_path / "again.npz")
    with np.load(path) as stored, np.load(tmp_path / "again.npz") as again:
        assert set(stored) == set(again)
        for name in set(stored) - {"header"}:
            np.testing.assert_array_equal(again[name], stored[name], strict=True)
        old, new = (json.loads(x["header"].item()) for x in (stored, again))
    assert (old | {"jaxhydro_version": jh.__version__}).items() <= new.items()
    with pytest.warns(jh.InputWarning, match=r"method version 2.*use jaxhydro 0\.2\.0"):
        jh.prepare(fitted)
