"""A short record beside a long one: MOVE.3, and what a model and its uncertainty make of it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.data.infilling import infill
from jaxhydro.data.move import improved_moments, move3, years_gained
from rivers import basin, correlation

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")


def short_beside_long(seed=0):
    record = basin(seed=seed)
    record.iloc[:-156, 1] = np.nan
    return record


def pairs(r, concurrent, further, count):
    rng = np.random.default_rng(0)
    long, own = rng.normal(size=(2, count, concurrent + further))
    short = r * long + np.sqrt(1 - r**2) * own
    short[:, concurrent:] = np.nan
    return short, long


@pytest.mark.parametrize("r", [0.85, 0.95])
def test_the_effective_lengths_are_those_that_simulation_finds(r):
    """The mean of n values has a variance of 1 / n, and their variance one of 2 / (n - 1)."""
    means, variances = np.transpose([*map(improved_moments, *pairs(r, 25, 40, 3000))])
    assert (means.mean(), variances.mean()) == pytest.approx((0, 1), abs=0.02)
    found = 1 / means.var(), 2 / variances.var() + 1
    assert found == pytest.approx(25 + years_gained(25, 40, r), rel=4 * np.sqrt(2.5 / 3000))


def test_a_weak_or_negative_correlation_gains_nothing():
    assert not years_gained(13, 47, [0.1, -0.9, np.nan]).any()
    assert years_gained(13, 47, 1.0) == pytest.approx([47, 47])
    assert not years_gained(5, 47, 0.99).any()


def test_the_extended_series_has_the_improved_moments():
    (short,), (long,) = pairs(0.9, 20, 50, 1)
    whole = np.append(short[:20], move3(short, long, long[-15:]))
    assert (whole.mean(), whole.var(ddof=1)) == pytest.approx(improved_moments(short, long))


def test_the_example_of_bulletin_17c(shared_data):
    table = pd.read_csv(shared_data / "records/move_example.csv", index_col=0)
    table.index = pd.to_datetime(table.index.astype(str))
    moments = improved_moments(*np.log10(table[["suwanee", "etowah"]].values.T))
    assert moments == pytest.approx((3.3024, 0.08105), abs=5e-5)
    found = jh.extend(table[["etowah", "suwanee"]], method="move3", units="cfs").sel(site="suwanee")
    assert found["correlation"] == pytest.approx(0.8519, abs=5e-5)
    np.testing.assert_allclose(found.where(found["estimated"]), table["suwanee_move3"], atol=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_no_measurement_is_changed_and_no_estimate_is_out_of_bounds(seed):
    rng, flows = np.random.default_rng(seed), basin(seed=seed).values.reshape(-1, 12, 3).copy()
    flows[..., 1] = np.maximum(flows[..., 1] - np.quantile(flows[..., 1], 0.3), 0)
    flows[..., 2] -= np.median(flows[..., 2])
    flows[:, 3, 0] = 7.0
    for site in range(3):
        first = rng.integers(30)
        flows[first : first + rng.integers(25), :, site] = np.nan
    flows[rng.random(flows.shape) < 0.05] = np.nan
    filled, known = infill(flows), ~np.isnan(flows)
    np.testing.assert_array_equal(filled[known], flows[known])
    np.testing.assert_array_equal(np.isnan(filled).all(axis=2), ~known.any(axis=2))
    np.testing.assert_array_equal(np.isnan(filled).any(axis=2), ~known.any(axis=2))
    assert np.nanmin(filled[..., 0]) > 0 <= np.nanmin(filled[..., 1])
    assert np.nanmax(abs(filled)) < 10 * np.nanmax(abs(flows))


def test_estimates_follow_the_neighbour_into_a_drier_time_and_keep_their_correlation():
    errors = []
    for seed in range(12):
        whole = basin(seed=seed).values.reshape(-1, 12, 3)[..., :2].copy()
        whole[:27] *= [0.7, 0.7**1.3]  # as the fork follows the main river
        flows = whole.copy()
        flows[:27, :, 1] = np.nan
        both = infill(flows), whole
        logs = [np.log(x / x.mean(axis=0)).reshape(-1, 2).T for x in both]
        means = [x[..., 1].mean() for x in both]
        errors.append([means[0] / means[1] - 1, correlation(*logs[0]) - correlation(*logs[1])])
    assert (abs(np.mean(errors, axis=0)) < [0.03, 0.02]).all()  # alone, the mean is 33% too high


@pytest.fixture(scope="module")
def extended():
    return jh.fit(short_beside_long(), units="acre-ft")


@pytest.mark.slow
def test_a_model_holds_the_measurements_and_says_what_the_neighbour_adds(extended):
    record, about = short_beside_long(), extended.summary()["extended"]["fork"]
    np.testing.assert_allclose(extended._record().values, record, rtol=1e-6)
    np.testing.assert_allclose(extended.model.flows.reshape(-1, 3), jh.extend(record), rtol=1e-6)
    annual = np.log(record.values.reshape(-1, 12, 3).sum(axis=1))[-13:]
    assert (about["neighbour"], about["measured_years"]) == ("main", 13)
    assert about["correlation"] == pytest.approx(correlation(*annual.T[:2]), abs=1e-5)
    assert f"effective length is {about['effective_years']:.0f} years" in str(extended)


@pytest.mark.slow
def test_uncertainty_follows_the_effective_length(extended):
    def spread(years):
        effective = np.array(extended._annual["effective_years"])
        effective[:, 1] = years
        annual = {"effective_years": effective, "long_memory": np.float32(0)}
        flows = jh.generate(replace(extended, _annual=annual), 1, 4000, uncertainty=True)
        own = flows["drawn_deviation"][:, 1].median()  # which those years estimate, too
        return [float(flows[x][:, 1].std() / own) for x in ("drawn_mean", "drawn_deviation")]

    ratios = np.divide(spread(13), spread(40))
    assert (ratios > 0.9 * np.sqrt(40 / 13)).all()  # and the process too is less well known
    assert (ratios < 1.5 * np.sqrt(40 / 13)).all()


def test_a_model_that_an_earlier_release_infilled_opens_and_asks_to_be_fitted_again(
    extended, tmp_path
):
    old = replace(extended, _annual={}, _labels=replace(extended._labels, method_version=2))
    jh.save(old, tmp_path / "old.npz")
    with pytest.warns(jh.InputWarning, match="changed measured flows.*Fit the record again"):
        opened = jh.load(tmp_path / "old.npz")
    assert "Fit the record again" in str(opened)
    np.testing.assert_array_equal(opened.model.flows, old.model.flows)
    with pytest.raises(jh.InputError, match="does not hold its record as it was measured"):
        opened._record()


def test_the_command_writes_a_record_that_is_marked_and_can_be_read(tmp_path, capsys):
    record = short_beside_long().rename(columns={"spring": "=1+1"})
    record.rename_axis("date").to_csv(given := tmp_path / "basin.csv")
    with pytest.raises(SystemExit):
        main(["extend", str(given), "--units", "ML", "-o", str(tmp_path / "out.csv"), "--json"])
    about = json.loads(capsys.readouterr().out)
    assert (about["estimates"], about["extended"]["fork"]["neighbour"]) == (324, "main")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table) == ["date", "main (ML)", "fork (ML)", "fork flag", "'=1+1 (ML)"]
    np.testing.assert_array_equal(table["fork flag"] == "e", record["fork"].isna())
    again = jh.read(tmp_path / "out.csv")
    assert again.attrs["units"] == "ML"
    np.testing.assert_allclose(again, jh.extend(record), rtol=1e-9)


def test_what_cannot_be_extended_is_refused_and_estimates_are_not_fitted_in_silence():
    with pytest.raises(jh.InputError, match="no neighbour"):
        jh.extend(basin()["main"])
    with pytest.raises(jh.InputError, match="Unknown method"):
        jh.extend(basin(), method="move1")
    with pytest.warns(jh.InputWarning, match="Nothing was estimated"):
        jh.extend(basin())
    with pytest.warns(jh.InputWarning, match="estimates count as measurements"):
        jh.fit(jh.extend(short_beside_long(), units="ML"))
