"""A table of projections, as spreadsheets save it and people type it."""

import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.answers.stress.thresholds import with_projections
from jaxhydro.io.results import read_table

PLAIN = "scenario,mean\nlow,-0.125\nlow,0.05\nhigh,-0.15\n"


def placed(text, folder):
    """On a surface that fails wherever the mean falls."""
    (folder / "runs.csv").write_text(text)
    surface = xr.Dataset({"margin": ("mean", [-1.0, 1.0])}, {"mean": [-0.2, 0.2]})
    return with_projections(surface, read_table(folder / "runs.csv"))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("scenario,mean", "Scenario , MEAN "),
        PLAIN.replace("low,0", ",\nlow ,0"),
    ],
)
def test_every_form_gives_the_same_shares(text, tmp_path):
    found = placed(text, tmp_path)
    assert found["share_failing"].to_series().to_dict() == {"high": 1, "low": 0.5}
    np.testing.assert_allclose(found["projected_mean"], [-0.125, 0.05, -0.15])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace(".", ","), "more cells than its header"),
        (PLAIN.replace("0.05", "inf"), "Projection 2 has 'inf'"),
        (PLAIN.replace("0.05", "5%"), "Projection 2 has '5%'"),
        (PLAIN + ",-0.225\n", "Projection 4 has no scenario"),
        ("mean,Mean\n0,0.1\n", "once each"),
        ("scenario,mean\n", "no rows"),
    ],
)
def test_a_fault_is_named(text, message, tmp_path):
    with pytest.raises(jh.InputError, match=message):
        placed(text, tmp_path)
