"""Published figures and the scorecard, on real records."""

import numpy as np
import pytest
from scipy import stats

import jaxhydro as jh
from reproduction.kirsch import kirsch
from reproduction.score import Scorecard
from rivers import calendar_years, correlation

RIVERS = [
    ("beaver.csv", "flow"),
    ("san_juan.csv", "flow"),
    ("los_gatos.csv", "flow"),
    *(("colorado_total.csv", gauge) for gauge in ("09251000", "09380000", "09402000", "09415000")),
]


@pytest.fixture(scope="module")
def beaver(shared_data):
    return jh.read(shared_data / "records/beaver.csv").sel(time=slice("1914-10", "1998-09"))


def by_year(flows):
    return flows.values.reshape(len(flows), -1, 12).astype(float)


@pytest.mark.parametrize("method", ["golden", "optax"])
def test_july_bandwidth_is_that_of_r(beaver, method):
    july = beaver.values[9::12]
    width = jh.kde.lscv_bandwidth(july, method=method) * july.std(ddof=1)
    assert width == pytest.approx(512.4, rel=0.01)  # bw.ucv in R 4.2


@pytest.mark.parametrize(("model", "published"), [("np", 0.081), ("npl", 0.306)])
def test_annual_persistence_is_as_published(beaver, model, published):
    flows = jh.generate(jh.fit(beaver, model, paper=True), realizations=2000, seed=1)
    annual = by_year(flows).sum(axis=2)
    assert np.median(correlation(annual[:, 1:], annual[:, :-1])) == pytest.approx(
        published, abs=0.06
    )
    assert flows.attrs["boundary_draws"] < 0.01 * flows.size


def test_monthly_moments_are_near_appendix_b(beaver):
    """Not exactly: a month's kernels are smoothed differently as response and as given."""
    fitted = jh.fit(beaver, "np", paper=True)
    made = by_year(jh.generate(fitted, realizations=2000, seed=1)).reshape(-1, 12)
    moments = jh.markov.moments(fitted.model)
    np.testing.assert_allclose(made.mean(axis=0), moments.mean, rtol=0.02)
    np.testing.assert_allclose(made.std(axis=0), moments.sd, rtol=0.05)
    np.testing.assert_allclose(stats.skew(made), moments.skew, atol=0.2)
    lagged = correlation(made[:, 1:], made[:, :-1], axis=0)
    np.testing.assert_allclose(lagged, moments.correlation[1:], atol=0.03)


@pytest.fixture(scope="module")
def rivers(shared_data):
    records = {}
    for file, column in RIVERS:
        record = calendar_years(jh.read(shared_data / "records" / file, column).clip(min=0))
        records[file, column] = record, jh.fit(record)
    return records


def test_the_default_beats_kirsch_on_every_river(rivers):
    scores = {}
    for river, (record, fitted) in rivers.items():
        made = by_year(jh.generate(fitted, realizations=1000, seed=1))
        seen = record.values.reshape(-1, 12, 1)
        card = Scorecard(seen[..., 0])
        scores[river] = card.score(made)
        assert scores[river] < card.score(kirsch(seen, 1000)[..., 0]), river
        assert card.replay(made) < 0.05, river
    assert np.mean(list(scores.values())) <= 0.45


def test_a_thousand_years_neither_drift_nor_blow_up(rivers):
    for river, (record, fitted) in rivers.items():
        flows = jh.generate(fitted, years=1000, realizations=1000, seed=1)
        annual = by_year(flows).sum(axis=2)
        assert annual[:, 800:].mean() == pytest.approx(annual[:, :200].mean(), rel=0.03), river
        assert annual[:, 800:].std() == pytest.approx(annual[:, :200].std(), rel=0.05), river
        assert flows.values.mean() == pytest.approx(record.values.mean(), rel=0.08), river
        assert flows.max() < 10 * record.max(), river
