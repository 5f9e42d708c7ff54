"""Bandwidths that the user states."""

import jax
import numpy as np
import pytest

import jaxhydro as jh
from rivers import basin, monthly


@pytest.mark.slow
@pytest.mark.parametrize(
    ("record", "model"), [(monthly(), "npl"), (basin(), "npl"), (monthly(), "npd")]
)
def test_a_factor_multiplies_the_chosen_bandwidths_and_is_recorded(record, model, tmp_path):
    chosen, wider = (jh.fit(record, model, units="ML", bandwidth_factor=x) for x in (None, 1.5))
    for own, other in zip(
        *(jax.tree.leaves(x.model.bandwidth) for x in (chosen, wider)), strict=True
    ):
        np.testing.assert_allclose(other, 1.5 * own, rtol=1e-6)
    jh.save(wider, tmp_path / "model.npz")
    assert "times a given factor" in str(jh.load(tmp_path / "model.npz"))
    assert len({jh.generate(x, 1, 1).attrs["model_hash"] for x in (chosen, wider)}) == 2


def test_a_bandwidth_is_one_number_or_one_for_each_season():
    given = np.linspace(0.3, 0.8, 12)
    np.testing.assert_allclose(
        jh.fit(basin(), units="ML", bandwidth=given).model.bandwidth[:, 1], given
    )
    for arguments, message in (
        ({"bandwidth": [0.3, 0.4]}, "one for each season"),
        ({"bandwidth": 0}, "from 0.01 to 100"),
        ({"bandwidth": 1, "bandwidth_factor": 2}, "not both"),
        ({"bandwidth": 1, "model": "ar1"}, "has no bandwidth"),
    ):
        with pytest.raises(jh.InputError, match=message):
            jh.fit(monthly(), units="ML", **arguments)
