"""Weighted ensembles of format 3, made up. Later releases open them: never write them anew."""

from pathlib import Path

import pytest
import xarray as xr

import jaxhydro as jh
from ensembles import made_up

ENSEMBLES = Path(__file__).parent / "version3" / "ensembles"


@pytest.mark.parametrize("name", ["flows.csv", "flows.parquet", "traces"])
def test_an_ensemble_opens_whole(name):
    flows, expected = jh.read_ensemble(ENSEMBLES / name), made_up(units="kaf", length=12)
    xr.testing.assert_equal(flows, expected)
    assert (flows.name, flows.attrs) == (expected.name, expected.attrs)
