"""The bundled records."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh

BUNDLED = Path(jh.__file__).parent / "data"


def plain(name):
    return pd.read_csv(BUNDLED / name, comment="#", index_col=0)


def test_each_has_the_values_of_its_file_under_a_name_and_units():
    flows, brook, weather = (jh.example(x) for x in ("delaware", "flat_brook", "seattle_weather"))
    np.testing.assert_array_equal(flows, plain("delaware.csv"))
    np.testing.assert_array_equal(brook.sel(site="Flat Brook"), plain("delaware.csv")["01440000"])
    np.testing.assert_array_equal(jh.example("seattle"), plain("seattle.csv"))
    np.testing.assert_array_equal(weather["precipitation"], plain("seattle.csv"))
    np.testing.assert_array_equal(
        weather["tmin"][:, 0], plain("seattle_temperature.csv").iloc[:, 1]
    )
    assert [x.attrs["units"] for x in (brook, *weather.values())] == ["m3/s", "mm", "degC", "degC"]


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(jh.InputError, match="Choose from flat_brook, delaware"):
        jh.example("nile")
