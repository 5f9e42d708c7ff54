"""Months into days."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.stages.days.analogues import choose
from jaxhydro.stages.days.sampling import prepare
from rivers import storms


@pytest.fixture(scope="module")
def days(daily):
    return jh.generate(daily, realizations=40, seed=3)


def test_days_follow_the_calendar_and_add_up_to_the_months_of_the_same_seed(daily, days):
    np.testing.assert_array_equal(days["time"], pd.date_range("1990-10-01", "2030-09-30"))
    months = jh.generate(daily, realizations=40, seed=3, step="monthly")
    np.testing.assert_allclose(days.resample(time="MS").mean(), months, rtol=1e-5)
    assert days.min() > 0
    assert days.attrs["daily_splits"] == months.size


def changes(flows):
    return abs(np.diff(np.log(flows), axis=-2))


def test_no_day_of_the_month_jumps_more_than_the_record_does(days):
    made, usual = changes(days.values), changes(storms().values).mean()
    by_day = [made[:, days["time.day"].values[1:] == day].mean() for day in range(1, 32)]
    np.testing.assert_allclose(by_day, usual, rtol=0.15)


def test_sites_share_their_storms(days):
    def together(flows):
        steps = np.diff(np.log(flows), axis=-2).reshape(-1, 2)
        return np.corrcoef(steps.T)[0, 1]

    assert together(days.values) == pytest.approx(together(storms().values), abs=0.03)


def test_the_kth_nearest_year_is_chosen_in_proportion_to_one_over_k(daily):
    sampler = prepare(daily.days)
    analogues = jax.tree.map(lambda leaf: leaf[3], sampler.analogues)
    record = storms() / np.asarray(sampler.scale)
    month = [
        record.loc["1961-01"].mean(),
        record.loc["1961-02"].mean(),
        record.loc["1960-12-31"],
    ]
    bits = np.random.default_rng(0).integers(2**32, size=20_000, dtype=np.uint32)
    chosen = jax.vmap(choose, (None, None, None, 0))(
        analogues, np.float32(month), sampler.signs, bits
    )
    starts, counts = np.unique(np.asarray(analogues.starts)[chosen], return_counts=True)
    assert record.index[starts[counts.argmax()]] == pd.Timestamp("1960-12-31")
    assert len(set((record.index[starts] + pd.Timedelta(days=15)).year)) == 6
    probabilities = 1 / np.arange(1, 7)
    np.testing.assert_allclose(
        np.sort(counts)[::-1] / 20_000, probabilities / probabilities.sum(), atol=0.015
    )


def test_a_users_months_are_split_from_any_month_and_through_dry_ones(daily):
    months = storms(5, seed=1)["1951-12":"1953-03"].resample("MS").mean()
    months.iloc[5] = 0
    parts = jh.disaggregate(daily, months, realizations=10)
    assert parts.sel(time="1952-02").shape == (10, 29, 2)
    np.testing.assert_allclose(parts.resample(time="MS").mean(), [months] * 10, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")
@pytest.mark.parametrize("seed", range(3))
def test_dry_gappy_records_give_sound_days(seed):
    rng, record = np.random.default_rng(seed), storms(seed=seed)
    record = (record - record.quantile([0.5, 0.9, 0.98][seed])).clip(lower=0)
    record = record.mask(rng.random(record.shape) < 0.003)
    fitted = jh.fit(record, "npl", units="mm")
    flows, months = (jh.generate(fitted, 10, 40, step=step) for step in (None, "monthly"))
    assert flows.min() == 0
    np.testing.assert_allclose(flows.resample(time="MS").sum(), months, rtol=1e-5, atol=1e-12)
    assert flows.attrs["even_splits"] < 0.02 * months.size


def test_a_signed_site_is_shifted_and_joined():
    record = storms() - [0, 4]
    starts = np.append(np.flatnonzero(record.index.day == 1), len(record))
    model = jh.daily.fit(record.values, starts, signed=[False, True])
    totals, lengths = (storms(seed=1) - [0, 4]).resample("MS").sum().values, np.diff(starts)
    flows = np.asarray(jh.daily.split(jax.random.key(0), model, totals, lengths).flows)
    np.testing.assert_allclose(flows.sum(axis=1), totals, rtol=1e-5, atol=1e-3)
    joins = flows[1:, 0, 1] - flows[np.arange(479), lengths[:-1] - 1, 1]
    assert abs(joins).mean() < 1.3 * record["fork"].diff().abs().mean()


def test_sites_that_never_overlap_make_months_but_no_days():
    record = storms()
    record.loc[:"1970-09", "main"] = record.loc["1970-10":, "fork"] = np.nan
    with pytest.warns(jh.InputWarning) as caught:
        fitted = jh.fit(record, units="cfs")
    assert any("can make months, but not days" in str(each.message) for each in caught)
    with pytest.raises(jh.InputError, match="--step monthly"):
        jh.generate(fitted)
    assert jh.generate(fitted, 1, 1, step="monthly").shape == (1, 12, 2)
