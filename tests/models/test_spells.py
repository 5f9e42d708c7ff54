"""The spell model on plain arrays."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rains
from jaxhydro import spells
from jaxhydro.engine import blocks
from jaxhydro.models.spells import calendar, rounding, sampling
from jaxhydro.models.spells.model import LONGEST_PIECE
from jaxhydro.models.spells.runs import find_runs, pieces_of, states_of
from jaxhydro.stages.pipeline import Steps
from rivers import here, keys

pytestmark = pytest.mark.slow

DATES = pd.date_range("2001", "2020-12-31")
ONE_SEASON = {paper: spells.Structure((0,), paper) for paper in (False, True)}
both = pytest.mark.parametrize("paper", [False, True])


def fit(record, structure=None, **choices):
    return spells.fit(record.values, structure, first_year=record.index[0].year, **choices)


def ensemble(model, realizations=1000, direct=False):
    sampler = sampling.prepare(model, {}, calendar.day_number(2001, 1), direct)
    made = blocks.generate(sampler, Steps(range(len(DATES))), np.arange(realizations), 1, here())
    return made.values[..., 0], made.counts


def successive_lengths(values):
    """Correlations of wet spells' lengths with the dry ones before, and of dry with wet."""
    runs = find_runs(states_of(values.ravel(), 1e-9))
    chosen = [runs.follows & (runs.state == state) for state in (1, 0)]
    return np.array([np.corrcoef(runs.before[x], runs.length[x])[0, 1] for x in chosen])


def spells_of(values, length):
    return np.array(
        [x for _, x in rains.spells_in(values.ravel()) if x[0] > 0 and len(x) == length]
    )


def test_the_calendar_is_the_real_one():
    dates = pd.date_range("1896-02-20", "2104-03-10")
    first, starts = (dates[0] - pd.Timestamp("1970")).days, (45, 60, 300)
    day = 100 * dates.month + dates.day
    expected = np.select([day < 215, day < 301, day < 1027], [2, 0, 1], 2)
    np.testing.assert_array_equal(calendar.seasons_of(starts, first, len(dates)), expected)


def test_a_gap_ends_a_spell_and_is_not_dry():
    runs = find_runs(states_of(np.array([0, 0, np.nan, 0, 2, 2, np.nan, 2, 0.1]), 1.0))
    assert runs.state.tolist() == [0, 0, 1, 1, 0]
    assert runs.length.tolist() == [2, 1, 2, 1, 1]
    assert runs.follows.tolist() == [False, False, True, False, True]
    assert runs.ended.tolist() == [False, True, False, True, False]


def test_long_spells_are_cut_into_pieces_of_like_size():
    days = np.concatenate([[*np.ones(length), 0] for length in (10, 11, 19, 20, 33)])
    sizes = pieces_of(find_runs(states_of(days, 1.0)))[1]
    assert sizes.tolist() == [10, 6, 5, 10, 9, 10, 10, 10, 10, 7, 6]


def test_rounded_amounts_get_the_bandwidth_of_unrounded_ones():
    exact = rains.chain(0.3, 0.5, resolution=1e-6)
    exact[exact < 0.25] = 0
    rounded = (2 * exact).round() / 2
    assert rounding.resolution(rounded[rounded > 0].values) == 0.5
    assert rounding.resolution(exact[exact > 0].values) == 0
    widths = [
        fit(x, ONE_SEASON[p]).bandwidth["amounts"][0] for x, p in ((rounded, 0), (rounded, 1))
    ]
    assert widths[0] > 0.2 > 2 * widths[1]


@both
def test_a_markov_chain_comes_back_with_its_laws(paper):
    record = rains.chain(0.25, 0.6, resolution=1e-4)
    model = fit(record, ONE_SEASON[paper], conditional=False, split=False)
    made = ensemble(model, 200)[0]
    found = rains.by_quarter(made, DATES, cut=False).mean(axis=1)
    # About 2,200 spells of each kind and 5,600 wet days leave errors of 2%.
    np.testing.assert_allclose(found, [0.25 / 0.65, 8, 2.5, 4], rtol=0.07)
    assert stats.kstest(made[made > 0][:100_000], stats.gamma(0.7, scale=8 / 0.7).cdf)[0] < 0.03
    assert np.isin(made[made > 0], record.values.astype("f4")).mean() < 0.01


@both
@pytest.mark.parametrize("planted", ["wet on dry", "dry on wet"])
def test_lengths_depend_on_the_spell_before_where_the_record_shows_it(paper, planted):
    rng = np.random.default_rng(0)
    laws = [lambda _: rng.geometric(0.3), lambda before: rng.geometric(0.7 if before < 3 else 0.2)]
    dry, wet = laws if planted == "wet on dry" else laws[::-1]
    record = rains.from_spells(dry, wet, lambda days: 0.1 + rng.exponential(size=days))
    recorded, model = successive_lengths(record.values), fit(record, ONE_SEASON[paper])
    assert model.occurrence.conditional.all()
    assert recorded[int(planted == "dry on wet")] > 0.3
    np.testing.assert_allclose(successive_lengths(ensemble(model, 100)[0]), recorded, atol=0.08)
    overridden = ensemble(fit(record, ONE_SEASON[paper], conditional=False), 100)[0]
    assert abs(successive_lengths(overridden)).max() < 0.03


@both
def test_split_spells_keep_their_shape_and_their_totals_by_length(paper):
    rng = np.random.default_rng(0)

    def storm(days):
        heaviness = 5 * days * rng.lognormal(sigma=0.6)
        return 0.01 + heaviness * 0.6 ** np.arange(days) * rng.lognormal(sigma=0.3, size=days)

    record = rains.from_spells(lambda _: rng.geometric(0.3), lambda _: rng.integers(1, 5), storm)
    model = fit(record, ONE_SEASON[paper])
    assert model.amounts.split.all()
    made = ensemble(model, 20)[0]
    for length in (2, 3):
        seen, drawn = spells_of(record.values, length), spells_of(made, length)
        # The published totals are smoothed over lengths and logs, which biases them.
        np.testing.assert_allclose(
            drawn.mean(axis=0), seen.mean(axis=0), rtol=0.25 if paper else 0.06
        )
        shares = [(x / x.sum(axis=1, keepdims=True)).mean(axis=0) for x in (drawn, seen)]
        np.testing.assert_allclose(*shares, atol=0.02)
        assert np.corrcoef(np.log(drawn).T)[0, 1] == pytest.approx(0.8, abs=0.1)
    assert spells_of(made, 4).mean() > 1.6 * spells_of(made, 1).mean()
    independent = spells_of(ensemble(fit(record, ONE_SEASON[paper], split=False), 20)[0], 3)
    np.testing.assert_allclose(independent.mean(axis=0), record[record > 0].mean(), rtol=0.08)


def test_tests_of_dependence_seldom_see_what_is_not_there():
    structure = spells.Structure(paper=True)
    model = fit(rains.chain(0.3, 0.6), structure)
    # Each of 12 seasons is chosen wrongly once in 20 times.
    assert max(model.occurrence.conditional.sum(), model.amounts.split.sum()) <= 4


@pytest.mark.parametrize("direct", [False, True])
def test_days_add_up_to_their_total_at_any_length(direct):
    model = fit(rains.chain(0.3, 0.85), ONE_SEASON[True], split=True, threshold=1.0)
    totals = np.broadcast_to(7.0 * np.arange(1, 11)[:, None], model.amounts.totals.shape)
    model = model._replace(amounts=model.amounts._replace(totals=totals.astype("f4")))
    made = jax.vmap(lambda key: spells.simulate(key, model, 8, direct=direct))(keys(20))
    found = [x for row in np.asarray(made.flows) for _, x in rains.spells_in(row)[1:-1] if x[0]]
    np.testing.assert_allclose([x.mean() for x in found], 7, rtol=1e-5)
    assert made.flows.shape == (20, 2922)
    assert min(map(min, found)) >= 1
    long = sum(len(x) > LONGEST_PIECE for x in found)
    assert 0 < long <= made.counts["pieced_spells"].sum() <= long + 20
    assert made.counts["wet_days"].sum() == (made.flows > 0).sum()
    assert made.counts["raised_days"].sum() == pytest.approx((made.flows == 1).sum(), abs=3)


def test_the_table_of_shares_has_the_distribution_of_fresh_draws():
    model = fit(rains.temperate(), spells.Structure((0,), paper=True), split=True)
    samples = [spells_of(ensemble(model, 40, direct)[0], 3) for direct in (False, True)]
    for day in range(3):
        table, fresh = (x[:, day] / x.sum(axis=1) for x in samples)
        assert stats.ks_2samp(table, fresh).statistic < 0.05  # 1,024 cells of uneven weight


STATIONS = {
    "temperate": lambda: rains.temperate(swing=0.15),
    "monsoon": rains.monsoon,
    "desert": rains.desert,
}


@pytest.mark.parametrize("name", STATIONS)
def test_one_rule_keeps_the_statistics_of_any_climate(name):
    record = STATIONS[name]()
    made = ensemble(fit(record))[0]
    seen = rains.by_quarter(record.values[None], record.index, cut=True)
    np.testing.assert_allclose(rains.by_quarter(made, DATES, cut=True), seen, rtol=0.1)
    recorded = rains.annual_deviation(record.values[None], record.index)
    assert rains.annual_deviation(made, DATES) == pytest.approx(recorded, rel=0.1)


def test_years_that_vary_less_than_independent_storms_are_kept_so():
    record = rains.temperate()
    totals = record.groupby(record.index.year).transform("sum")
    record *= (totals.mean() / totals) ** 0.2
    model, recorded = fit(record), rains.annual_deviation(record.values[None], record.index)
    assert model.wetness.feedback.min() > 0
    assert rains.annual_deviation(ensemble(model)[0], DATES) == pytest.approx(recorded, rel=0.1)


def test_only_the_published_model_makes_a_dry_season_too_wet():
    record = rains.chain(np.repeat([0.2, 0.03, 0.005, 0.1], 3), 0.4)
    quarters, summer = calendar.MONTH_STARTS[::3], record.index.quarter == 3
    for paper, (least, most) in ((False, (0.9, 1.1)), (True, (1.4, 5))):
        made = ensemble(fit(record, spells.Structure(quarters, paper)))[0]
        assert least < (made[:, DATES.quarter == 3] > 0).mean() / (record[summer] > 0).mean() < most


def test_a_draw_refuses_to_be_differentiated(rainy):
    def total(scales):
        model = rainy.model._replace(amounts=rainy.model.amounts._replace(scales=scales))
        return spells.simulate(keys(1)[0], model, 1).flows.sum()

    with pytest.raises(NotImplementedError, match="cannot be differentiated"):
        jax.grad(total)(rainy.model.amounts.scales)


def test_it_runs_with_64_bits_enabled(rainy):
    with jax.enable_x64(True):
        made = jax.vmap(lambda key: spells.simulate(key, rainy.model, 5).flows)(keys(200))
        assert np.mean(made) == pytest.approx(rainy._labels.means[0], rel=0.05)


@pytest.mark.xfail(
    raises=AssertionError, reason="The maxima are 4.8% high, just over one standard error."
)
def test_heavy_storms_keep_their_even_shares_and_years_their_maxima():
    rng = np.random.default_rng(0)

    def storm(days):
        total = rng.gamma(0.8, 8 * days)
        return 0.01 + total * rng.dirichlet(np.full(days, 0.3 + total / 20))

    record = rains.from_spells(lambda _: rng.geometric(0.2), lambda _: rng.integers(1, 5), storm)
    made = ensemble(fit(record, split=True), 200)[0]
    seen = record.groupby(record.index.year).max()
    drawn = pd.DataFrame(made.T).groupby(DATES.year).max().to_numpy()
    assert drawn.mean() == pytest.approx(seen.mean(), abs=seen.sem())
