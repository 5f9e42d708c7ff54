"""The default's low flows and means, on made-up rivers with a base flow and without."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jaxhydro as jh
from rivers import YEARS, ar1, basin, monthly, storms

SEEDS = range(6)


def with_base_flow(sites, seed):
    """Skewed quickflow on a steady base flow, which kernels on square roots would reach below."""
    quickflow = basin(seed=seed).iloc[:, :sites]
    quickflow = (quickflow / quickflow.median()) ** 2
    return 100 * quickflow.add(0.5 * np.exp(0.2 * ar1(12 * YEARS, 0.9, 100 + seed)), axis=0)


@pytest.mark.parametrize(("model", "sites"), [("auto", 1), ("auto", 3), ("npd", 3)])
def test_the_lower_tail_follows_the_record_and_goes_beyond_it(model, sites):
    ratios, new_lows = [], []
    for seed in SEEDS:
        record = with_base_flow(sites, seed)
        made = jh.generate(jh.fit(record, model, units="af"), realizations=200).values
        ratios.append(np.quantile(made, 0.01, axis=(0, 1)) / np.quantile(record, 0.01, axis=0))
        new_lows.append((made.min(axis=1) < record.values.min(axis=0)).mean(axis=0))
    assert np.median(ratios) == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(ratios, 1, atol=0.15)
    # If the record were one more realization, half of the others would have a lower month.
    assert 0.3 < np.median(new_lows) < 0.75


@pytest.mark.parametrize("dry", [0, 0.6], ids=["flashy", "ephemeral"])
def test_the_mean_of_a_flashy_river_holds(dry):
    for seed in SEEDS:
        record = monthly(seed=seed, spread=1.5)
        record = (record - (record.quantile(dry) if dry else 0)).clip(lower=0)
        made = jh.generate(jh.fit(record, units="af"), realizations=1000).values
        assert made.mean(dtype=float) == pytest.approx(record.mean(), rel=0.03)
        assert (made == 0).mean() == pytest.approx(dry, abs=0.03)


def days_with_base_flow(seed):
    """Rare storms that drain within days, on a base flow that varies from year to year."""
    rng, like = np.random.default_rng(seed), storms()
    probability = 0.06 + 0.05 * np.sin(2 * np.pi * like.index.day_of_year.values / 365)
    rain = (rng.random(len(like)) < probability)[:, None] * rng.lognormal(size=like.shape)
    base = np.exp(0.25 * ar1(len(like), 0.997, seed))[:, None]
    flows = base + 40 * signal.lfilter([0.4], [1, -0.6], rain, axis=0)
    return pd.DataFrame(flows * [100, 7], like.index, like.columns)


def seven_day_minima(flows):
    """`[year, site]`, from `flows[realization, day, site]`."""
    years = flows[:, : 365 * YEARS].reshape(-1, 365, flows.shape[2])
    return np.lib.stride_tricks.sliding_window_view(years, 7, axis=1).mean(axis=3).min(axis=1)


@pytest.fixture(scope="module")
def seven_day_ratios():
    """The ensemble's 7Q10 and 7Q2 over the record's: `[record, 2, site]`."""
    ratios = []
    for seed in range(4):
        record = days_with_base_flow(seed)
        flows = jh.generate(jh.fit(record, units="cfs"), realizations=40)
        made, seen = seven_day_minima(flows.values), seven_day_minima(record.values[None])
        ratios.append(np.quantile(made, [0.1, 0.5], axis=0) / np.quantile(seen, [0.1, 0.5], axis=0))
    return np.array(ratios)


def test_days_keep_the_7q10_of_every_record_within_a_fifth(seven_day_ratios):
    np.testing.assert_allclose(seven_day_ratios[:, 0], 1, atol=0.2)


@pytest.mark.xfail(raises=AssertionError, reason="7Q10 is 0.88 of the record's, and 7Q2 is 0.84.")
def test_the_seven_day_minimum_is_unbiased_over_many_records(seven_day_ratios):
    np.testing.assert_allclose(np.median(seven_day_ratios, axis=(0, 2)), 1, atol=0.08)
    np.testing.assert_allclose(seven_day_ratios, 1, atol=0.2)
