"""The short way to netCDF gives what xarray's writer and our reader would."""

import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.io.ensembles import netcdf
from rivers import monthly


@pytest.fixture(scope="module")
def fitted():
    """Of a rate, which has more attributes than a volume."""
    return jh.fit(monthly(), units="cfs")


@pytest.mark.parametrize("request_", [{"years": 2, "first": 7}, {"years": 400, "step": "annual"}])
def test_generate_returns_what_the_file_holds(fitted, tmp_path, request_):
    with (
        jh.generate(fitted, realizations=3, output=tmp_path / "a.nc", **request_) as returned,
        jh.read_ensemble(tmp_path / "a.nc") as read,
    ):
        xr.testing.assert_identical(returned, read)


def test_coordinates_are_stored_as_xarray_stores_them(fitted, tmp_path, monkeypatch):
    flows = jh.generate(fitted, 2, 3)
    jh.write(flows, tmp_path / "direct.nc")
    monkeypatch.setattr(netcdf, "_is_plain", lambda *_: False)
    jh.write(flows, tmp_path / "xarray.nc")
    direct, usual = (
        xr.load_dataset(tmp_path / name, decode_cf=False) for name in ("direct.nc", "xarray.nc")
    )
    xr.testing.assert_identical(direct, usual)
    assert [x.dtype for x in direct.variables.values()] == [
        x.dtype for x in usual.variables.values()
    ]


def test_the_generate_command_imports_neither_dask_nor_scipy(tmp_path):
    monthly().to_csv(record := tmp_path / "creek.csv", index_label="month")
    command = [sys.executable, "-X", "importtime", "-m", "jaxhydro", "generate", str(record)]
    options = ["--units", "cfs", "--years", "2", "-o", str(tmp_path / "a.nc")]
    log = subprocess.run(command + options, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "xarray" in imported
    assert not imported & {"dask.array", "distributed"}
    # JAX imports scipy.linalg, which before SciPy 1.17 imports scipy.sparse.
    assert "scipy.sparse" not in imported or np.lib.NumpyVersion(version("scipy")) < "1.17.0"
