"""The quantile map, from normal values to records whose distribution is known."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxhydro.models.quantile_mapping import FURTHEST, SeasonRecord, quantile_map

YEARS = 200
POSITIONS = (np.arange(YEARS) + 0.5) / YEARS
EVENLY = (np.arange(20_000) + 0.5) / 20_000


@jax.jit
def _mapped(record, drawn):
    scores = np.linspace(-FURTHEST, FURTHEST, 1024, dtype=np.float32)
    mapping = quantile_map(jax.numpy.asarray(5 + 2 * scores), jax.numpy.asarray(scores), record)
    return jax.tree.map(lambda leaf: leaf[None], mapping)(drawn, 0)


def mapped(flows, probabilities, signed=False):
    """The quantiles of the mapped values. A NaN in `flows` is a gap."""
    record = SeasonRecord(np.nan_to_num(flows), ~np.isnan(flows), signed, 0.4)
    return np.asarray(_mapped(record, stats.norm.ppf(probabilities, 5, 2)), float)


@pytest.mark.parametrize("spread", [0.2, 0.5, 1.0])
def test_a_lognormal_record_gives_its_quantiles_and_a_lower_tail_beyond_it(spread):
    law = stats.lognorm(spread, scale=100)
    flows, probabilities = law.ppf(POSITIONS), [1e-5, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99]
    # In units of the spread, the sampling error of even the median is 0.09.
    errors = np.log(mapped(flows, probabilities) / law.ppf(probabilities)) / spread
    np.testing.assert_allclose(errors, 0, atol=0.09)
    made = mapped(flows, EVENLY)
    assert made.mean() == pytest.approx(flows.mean(), rel=2e-3)
    assert (np.diff(made) >= 0).all()
    assert made.max() > flows.max()


def test_a_signed_normal_record_gives_its_quantiles_in_both_tails():
    probabilities = [1e-5, 0.01, 0.5, 0.99, 1 - 1e-5]
    made = mapped(stats.norm.ppf(POSITIONS), probabilities, signed=True)
    np.testing.assert_allclose(made, stats.norm.ppf(probabilities), atol=0.09)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_zeros_keep_their_share_and_gaps_are_not_zeros(share):
    positions = (np.arange(100) + 0.5) / 100
    flows = np.maximum(stats.expon.ppf(positions) - stats.expon.ppf(share), 0)
    made = mapped(np.c_[flows, np.full(100, np.nan)].ravel(), EVENLY)
    assert (made == 0).mean() == pytest.approx(share, abs=0.005)
    assert made.mean() == pytest.approx(flows.mean(), rel=0.01)


@pytest.mark.parametrize(("value", "signed"), [(0.0, False), (7.0, False), (-7.0, True)])
def test_a_constant_record_stays_constant(value, signed):
    np.testing.assert_allclose(mapped(np.full(YEARS, value), EVENLY, signed), value, rtol=1e-5)
