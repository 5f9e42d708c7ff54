"""Disaggregation, several sites and days, on real records."""

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.models.disaggregation.model import index_model
from reproduction.kirsch import kirsch
from reproduction.score import Scorecard, required_storage
from rivers import calendar_years, correlation, ensemble, in_years, site_correlations


@pytest.fixture(scope="module")
def read(shared_data):
    return lambda name: jh.read(shared_data / "records" / f"{name}.csv")


def test_san_juan_storage_is_that_of_table_2(read):
    record = read("san_juan")[:960].clip(min=0)
    flows = jh.generate(jh.fit(record, "npd", paper=True), realizations=2000, seed=1)
    for share, bias, error in [(0.5, -0.387, 0.520), (0.9, 0.284, 0.395)]:
        demand = share * float(record.mean())
        needed = required_storage(record.values[:, 0], demand)
        misses = 1 - required_storage(flows.values[..., 0].astype(float), demand) / needed
        assert misses.mean() == pytest.approx(bias, abs=0.15)
        assert np.sqrt(np.mean(misses**2)) == pytest.approx(error, abs=0.15)
    assert flows.attrs["redrawn_splits"] > flows.attrs["scaled_splits"] > 0
    assert flows.min() >= 0


@pytest.mark.parametrize("years", [calendar_years, lambda record: record[:-12]])
@pytest.mark.parametrize("river", ["san_juan", "beaver"])
def test_the_default_npd_keeps_the_year_boundary_and_beats_kirsch(read, river, years):
    record = years(read(river).clip(min=0))
    made = in_years(jh.generate(jh.fit(record, "npd"), realizations=400, seed=1))[..., 0]
    seen = record.values.reshape(-1, 12)
    across = np.median(correlation(made[:, 1:, 0], made[:, :-1, -1]))
    assert across == pytest.approx(correlation(seen[1:, 0], seen[:-1, -1]), abs=0.1)
    card = Scorecard(seen)
    assert card.score(made) < card.score(kirsch(seen[..., None], 400)[..., 0])
    assert card.replay(made) < 0.05


def test_29_gauges_beat_kirsch_alone_and_together(read):
    record = calendar_years(read("colorado_total").clip(min=0))
    with pytest.warns(jh.InputWarning, match="nested gauges"):
        made = in_years(jh.generate(jh.fit(record), realizations=200, seed=1))
    seen = record.values.reshape(-1, 12, 29)
    baseline = kirsch(seen, 200)
    cards = [Scorecard(seen[..., site]) for site in range(29)]

    def score(flows):
        return np.mean([card.score(flows[..., site]) for site, card in enumerate(cards)])

    def correlation_error(flows):
        return abs(np.median(site_correlations(flows), axis=0) - site_correlations(seen)).mean()

    assert score(made) < min(score(baseline), 0.58)
    assert max(card.replay(made[..., site]) for site, card in enumerate(cards)) < 0.05
    assert correlation_error(made) < min(correlation_error(baseline), 0.071)


@pytest.mark.filterwarnings("ignore:.*negative value")
def test_the_gains_above_lees_ferry_add_up_to_their_generated_total(read):
    fitted = jh.fit(read("colorado_intervening")[:, :20], "npd")
    parts = in_years(jh.generate(fitted, realizations=100, seed=1))
    totals, _ = ensemble(index_model(fitted.model), years=115, realizations=100, seed=1)
    np.testing.assert_allclose(parts.sum(axis=(2, 3)), totals[..., 0], rtol=1e-5)
    assert ((parts.min(axis=(0, 1, 2)) < 0) == fitted.model.signs).all()


def test_a_creek_that_dries_up_has_no_jump_at_month_ends(read):
    record = read("los_gatos_daily").assign_attrs(units="mm")
    flows = jh.generate(jh.fit(record), realizations=40, seed=1)

    def jumps(days):
        changes = abs(np.diff(np.log(days.values[..., 0] + 0.01 * float(record.mean()))))
        return changes[..., days["time.day"].values[1:] == 1]

    seen = jumps(record)
    assert jumps(flows).mean() < seen.mean() + 3 * seen.std() / np.sqrt(len(seen))
    assert float((flows == 0).mean()) == pytest.approx(float((record == 0).mean()), abs=0.05)


@pytest.mark.parametrize("count", [20, 30])
def test_the_total_of_many_gauges_varies_and_persists_as_the_records_does(shared_data, count):
    record = pd.read_parquet(shared_data / "rivers/daily_flows.parquet").resample("MS").sum()
    record = record.iloc[:, :count]
    flows = jh.generate(jh.fit(record, units="mm"), realizations=200, seed=2)
    made, seen = (x.values.reshape(-1, 52, 12 * count).sum(axis=2) for x in (flows, record))
    assert made.std() == pytest.approx(seen.std(), rel=0.1)
    lagged = [correlation(x[:, 1:], x[:, :-1]).mean() for x in (made, seen)]
    assert lagged[0] == pytest.approx(lagged[1], abs=0.1)


@pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")
@pytest.mark.parametrize("uncertainty", [False, True])
def test_nested_colorado_gauges_keep_their_order_and_their_low_flows(read, uncertainty):
    record, parts = (read(f"colorado_{x}")[:, :20] for x in ("total", "intervening"))
    sites, matrix = record["site"].values, np.linalg.lstsq(record.values, parts.values)[0]
    downstream = {sites[upper]: sites[lower] for upper, lower in np.argwhere(matrix < -0.5)}
    np.testing.assert_allclose(jh.gains(record, downstream), parts, atol=2)

    fitted = jh.fit(record, downstream=downstream)
    flows = jh.generate(fitted, realizations=100, seed=1, uncertainty=uncertainty)
    lower = {"site": sorted(set(downstream.values()))}
    made, seen = ((x.sel(lower) < 0).mean("time") for x in (jh.gains(flows), parts))
    error = np.sqrt(seen * (1 - seen) / 115)  # as if a year's months were one
    assert (abs(made.mean("realization") - seen) <= error).all()
    ferry = [x.sel(site="09380000") for x in (flows, record)]
    assert ferry[0].min() > 0.25 * ferry[1].min()
    assert ferry[0].quantile(0.01) == pytest.approx(float(ferry[1].quantile(0.01)), rel=0.1)
