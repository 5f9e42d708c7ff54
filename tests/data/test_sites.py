"""Records of several sites: what is computed, what is left out, and what is said."""

import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.data.infilling import infill
from jaxhydro.data.sums import find_sums
from rivers import basin, correlation, in_years, monthly

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("model", ["auto", "npd"])
def test_a_copy_and_a_sum_stay_exact(model):
    record = basin().round(2)
    record.insert(0, "outlet", record.sum(axis=1))
    record["again"] = record["fork"]
    fitted = jh.fit(record, model, units="af")
    assert "'outlet' is the sum of 'main', 'fork', 'spring'" in str(fitted)
    assert "'again' is the same as 'fork'" in str(fitted)
    flows = jh.generate(fitted, realizations=200)
    np.testing.assert_allclose(flows[..., 0], flows[..., 1:4].sum("site"), rtol=1e-6)
    np.testing.assert_array_equal(flows[..., 4], flows[..., 2])
    np.testing.assert_allclose(flows.mean(["realization", "time"]), record.mean(), rtol=0.03)
    np.testing.assert_allclose(flows["record_mean"], record.mean())
    if model == "npd":
        parts = jh.disaggregate(fitted, [4000.0, 5000.0])
        np.testing.assert_allclose(in_years(parts).sum(axis=(2, 3)), [[4000, 5000]], rtol=1e-5)


def test_only_true_sums_are_found():
    a, b, c = basin().values.T
    late = np.where(np.arange(480) < 100, np.nan, 1)
    assert find_sums(np.c_[a + b, a, b * late]) == ((0,), (1,), (2,))
    assert find_sums(np.c_[(a + b) * late, a, b]) == ((1, 2), (1,), (2,))
    assert find_sums(np.c_[a, 2 * a, a + 0.1 * c, 0 * a, 0 * a]) == tuple((k,) for k in range(5))
    assert find_sums(np.random.default_rng(0).random((10, 40))).modelled == [*range(40)]


def test_estimates_for_scattered_gaps_are_near_the_truth_and_change_nothing_else():
    truth = basin(100).values.reshape(-1, 12, 3)
    missing = np.random.default_rng(0).random(truth.shape) < [[[0, 0.03, 0]]]
    missing[50, 3] = True
    extended = infill(np.where(missing, np.nan, truth))
    assert np.isnan(extended).sum() == np.isnan(extended[50, 3]).sum() == 3
    np.testing.assert_array_equal(extended[~missing], truth[~missing])
    misses = np.log(extended / truth)[missing & ~np.isnan(extended)]
    assert misses.std() < 0.5 * np.log(truth[..., 1]).std(axis=0).mean()


def test_a_late_site_takes_the_early_climate_from_its_neighbours_and_keeps_its_persistence():
    truth = basin(100).values.reshape(-1, 12, 3).copy()
    truth[:50] *= 1.5
    gappy = truth.copy()
    gappy[:50, :, 1] = np.nan
    fork, own = infill(gappy)[..., 1], truth[50:, :, 1]
    np.testing.assert_array_equal(fork[50:], own)
    error = truth[..., 1].std(axis=0) / np.sqrt(50)
    assert (abs(fork.mean(axis=0) - truth[..., 1].mean(axis=0)) < 3 * error).all()
    assert fork[:50].mean() > 1.2 * fork[50:].mean()
    estimated, withheld = np.log(fork[:50]), np.log(truth[:50, :, 1])
    lagged = [correlation(x[:, 1:], x[:, :-1], axis=0).mean() for x in (estimated, withheld)]
    assert lagged[0] == pytest.approx(lagged[1], abs=1 / np.sqrt(50))


def test_a_site_that_is_too_short_is_left_out_by_name(joint):
    record = basin().assign(empty=np.nan, brief=monthly(5))
    with pytest.warns(jh.InputWarning, match="Left out 'empty', 'brief': a site needs 8 years"):
        fitted = jh.fit(record, units="acre-ft")
    assert jh.generate(fitted, 2, 2).equals(jh.generate(joint, 2, 2))


def test_sites_are_named_even_if_none_has_consecutive_flows():
    record = basin().iloc[:, :2]
    record[np.arange(len(record)) // 12 % 2 != np.arange(len(record)) % 2] = np.nan
    with pytest.warns(jh.InputWarning) as caught:
        fitted = jh.fit(record, "np", lags=[24], units="acre-ft")
    assert fitted.summary()["sites"] == ["main"]
    assert any("Left out 'fork'" in str(each.message) for each in caught)


def test_a_constant_site_and_sites_that_never_meet_are_reported():
    record = basin().assign(spring=0.0)
    record.loc[:"1970-09", "main"] = record.loc["1970-10":, "fork"] = np.nan
    with pytest.warns(jh.InputWarning) as caught:
        flows = jh.generate(jh.fit(record, units="af"), realizations=200)
    messages = " ".join(str(each.message) for each in caught)
    assert "in common ('main' with 'fork')" in messages
    assert "September (0) at 'spring'" in messages
    np.testing.assert_allclose(flows.mean(["realization", "time"]), record.mean(), rtol=0.05)


def test_a_signed_site_beside_others():
    record = basin()
    record["spring"] -= record["spring"].median()
    with pytest.warns(jh.InputWarning, match="'spring' has 240 negative values.*signed"):
        flows = jh.generate(jh.fit(record, units="af"), realizations=200)
    assert flows[..., :2].min() >= 0
    assert float((flows[..., 2] < 0).mean()) == pytest.approx(0.5, abs=0.06)


def test_npd_says_which_years_it_left_out():
    record = basin()
    record.loc["1960-03", "fork"] = np.nan
    with pytest.warns(jh.InputWarning) as caught:
        fitted = jh.fit(record, "npd", units="af")
    assert "left out 1 year that some site lacks in part, namely water year 1960" in str(
        caught[-1].message
    )
    assert np.isfinite(jh.generate(fitted, 5, 50)).all()


@pytest.mark.parametrize("kind", ["joint", "staged", "published", "daily"])
def test_a_realization_depends_on_the_model_the_seed_and_its_number_alone(kind, request):
    fitted = request.getfixturevalue(kind)
    whole = jh.generate(fitted, years=12, realizations=1010, seed=7)
    for first, count, years in [(0, 1, 12), (997, 6, 1), (30, 950, 10)]:
        part = jh.generate(fitted, years, count, seed=7, first=first)
        assert part.equals(whole[first : first + count, : part.sizes["time"]])
    assert len(np.unique(whole.values[:, :400], axis=0)) == 1010
    assert not jh.generate(fitted, 1, 1, seed=8).equals(jh.generate(fitted, 1, 1, seed=7))


def test_counts_cover_just_the_values_returned(staged):
    about = jh.generate(staged, 13, 7, direct=True).attrs
    assert (about["draws"], about["direct_draws"]) == (13 * 7, 13 * 7)
    assert (about["splits"], about["direct_splits"]) == (13 * 7 * 4, 13 * 7 * 4)
