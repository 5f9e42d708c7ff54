"""The spell model on real rain gauges. See docs/fidelity.md."""

import jax
import numpy as np
import pytest

import jaxhydro as jh
import rains

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")


@pytest.mark.parametrize("name", ["fort_collins", "alta", "los_angeles"])
def test_the_default_keeps_quarters_the_spread_of_years_and_maxima(shared_data, name):
    record = rains.real(shared_data, name)
    made = jh.generate(jh.fit(record), 50, 300, seed=1)
    values, dates = made.values[..., 0], made.get_index("time")
    for cut in (True, False):
        seen = rains.by_quarter(record.values[None], record.index, cut)
        np.testing.assert_allclose(rains.by_quarter(values, dates, cut), seen, rtol=0.1)
    recorded = rains.annual_deviation(record.values[None], record.index)
    assert rains.annual_deviation(values, dates) == pytest.approx(recorded, rel=0.1)
    years = record.groupby(record.index.year)
    maxima = years.max()[years.count() > 0.9 * 365]
    drawn = made.groupby("time.year").max().mean()
    assert float(drawn) == pytest.approx(maxima.mean(), abs=maxima.sem())


def test_as_published_alta_lies_inside_most_of_the_ranges(shared_data):
    record = rains.real(shared_data, "alta")
    made = jh.generate(jh.fit(record, paper=True), 40, 300, seed=1).values[:, : len(record), 0]

    def measures(values):
        return jh.spells.measures(values, record.index.quarter.values - 1, 4)

    found = jax.lax.map(measures, made)
    pairs = zip(jax.tree.leaves(measures(record.values)), jax.tree.leaves(found), strict=True)
    ranges = [
        (own, np.quantile(each, [0.05, 0.95], axis=0)) for own, each in pairs if own.ndim == 1
    ]
    assert np.mean([(low <= own) & (own <= high) for own, (low, high) in ranges]) > 0.5


def test_sheather_jones_agrees_with_r(shared_data):
    flows = jh.read(shared_data / "records/beaver.csv").sel(time=slice("1914-10", "1998-09"))
    july = flows.values[flows["time.month"] == 7, 0]
    assert jh.kde.sheather_jones(july) == pytest.approx(531.0, rel=0.01)
    assert jh.kde.sheather_jones(np.log(july)) == pytest.approx(0.1540, rel=0.01)
