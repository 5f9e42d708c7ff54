import json

import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.answers.selection import stratified_sample
from jaxhydro.cli import main
from jaxhydro.io.ensembles import lazy_arrays
from rivers import monthly


@pytest.fixture(scope="module")
def flows(fitted):
    return jh.generate(fitted, realizations=100, first=7)


@pytest.fixture(scope="module")
def pair(flows):
    """Two sites that rank the realizations differently, as rates."""
    values = np.concatenate([flows.values, flows.values[::-1]], axis=2)
    coords = {"realization": flows["realization"], "time": flows["time"], "site": ["a", "b"]}
    return xr.DataArray(values, coords, flows.dims, attrs={"units": "cfs"})


@pytest.mark.parametrize("count", [1, 5, 29, 30])
@pytest.mark.parametrize("spread", [0, 2])
def test_each_items_expected_weight_is_its_own(count, spread):
    random, repeats = np.random.default_rng(0), 2000
    weights = random.lognormal(0, spread, 30)
    weights /= weights.sum()
    totals = np.zeros(30)
    for _ in range(repeats):
        drawn, shares = stratified_sample(weights, count, random)
        assert len(set(drawn)) == count
        totals[drawn] += shares
    assert shares.sum() == pytest.approx(1)
    # An item in a stratum of probability s has the variance w (s - w), which is below w s.
    error = np.sqrt(weights * shares.max() / repeats)
    assert (np.abs(totals / repeats - weights) < 5 * error).all()


def test_a_rare_failure_has_under_half_the_error_of_a_random_sample():
    """Even when the ranks are of another outcome, whose correlation with it is 0.9."""
    random = np.random.default_rng(0)
    measure = -np.sort(random.normal(size=10_000))
    outcome = 0.9 * measure + np.sqrt(1 - 0.9**2) * random.normal(size=10_000)
    fails = outcome > np.quantile(outcome, 0.99)
    samples = [stratified_sample(np.ones(10_000), 50, random) for _ in range(1000)]
    errors = [shares @ fails[drawn] - 0.01 for drawn, shares in samples]
    assert np.sqrt(np.mean(np.square(errors))) < np.sqrt(0.01 * 0.99 / 50) / 2


def test_realizations_keep_their_numbers_and_the_seed_decides(flows):
    few = jh.select(flows, 10, storage_yield=0.9, seed=3)
    xr.testing.assert_equal(
        few.drop_vars(["weight", "measure"]), flows.sel(realization=few["realization"].values)
    )
    deficit = np.cumsum(0.9 * float(flows["record_mean"][0]) - few.values[..., 0].astype(float), 1)
    needed = (deficit - np.minimum(np.minimum.accumulate(deficit, axis=1), 0)).max(axis=1)
    np.testing.assert_allclose(few["measure"], needed, rtol=1e-4)
    np.testing.assert_allclose(few["weight"][np.argsort(-needed)], np.arange(1, 20, 2) / 100)
    assert few.identical(jh.select(flows, 10, storage_yield=0.9, seed=3))
    assert not few.equals(jh.select(flows, 10, storage_yield=0.9, seed=4))


def test_drought_is_the_lowest_mean_weighted_by_days_at_the_site(pair):
    days = pair["time"].dt.days_in_month
    means = (pair * days).rolling(time=5).sum() / days.rolling(time=5).sum()
    lowest = means.min("time").sel(site="b")
    few = jh.select(pair, 10, "drought", duration=5, site="b")
    np.testing.assert_allclose(few["measure"], lowest.sel(realization=few["realization"]), 1e-5)
    assert few["realization"][few["weight"].argmin("realization")] == lowest.idxmin()
    assert few.sizes["site"] == 2


def test_an_array_a_labelled_array_and_a_function_agree(flows):
    def dryness(block):
        return -block.mean("time")

    expected = jh.select(flows, 10, dryness)
    for measure in (dryness(flows).values.ravel().tolist(), dryness(flows)[::-1]):
        assert jh.select(flows, 10, measure).identical(expected)


def test_the_weights_of_an_ensemble_are_allowed_for(flows):
    weighted = flows[:5].assign_coords(weight=("realization", [1, 0, 2, 4, 1]))
    few = jh.select(weighted, 2, [5, 4, 3, 2, 1])
    assert 8 not in few["realization"]
    assert few["weight"].values.tolist() in ([1 / 8, 7 / 8], [3 / 8, 5 / 8])
    assert jh.select(weighted, 4, np.arange(5))["weight"].values.tolist() == [
        1 / 8,
        0.25,
        0.5,
        1 / 8,
    ]


def test_a_file_is_read_in_blocks(flows, tmp_path, monkeypatch):
    jh.write(flows, tmp_path / "all.nc")
    sizes, read = [], lazy_arrays._OnDisk._part

    def counting(self, key):
        sizes.append((values := read(self, key)).size)
        return values

    monkeypatch.setattr(lazy_arrays._OnDisk, "_part", counting)
    monkeypatch.setattr("jaxhydro.answers.selection._BLOCK_VALUES", 4800)
    few = jh.select(jh.read_ensemble(tmp_path / "all.nc"), 10, "drought")
    assert max(sizes) == 4800
    xr.testing.assert_equal(few, jh.select(flows, 10, "drought"))
    xr.testing.assert_equal(few, jh.select(flows.chunk(realization=30), 10, "drought"))


def test_storage_carries_the_weights_and_uses_them_for_the_mean(flows):
    few = jh.select(flows, 10).drop_vars("record_mean")
    answers = jh.storage(few, 0.7)
    np.testing.assert_array_equal(answers["weight"], few["weight"])
    mean = 12 * few.mean(("time", "site")) @ few["weight"]
    assert answers["mean_annual_flow"].item() == pytest.approx(float(mean), rel=1e-5)


def test_validate_warns_that_it_ignores_weights(flows):
    with pytest.warns(jh.InputWarning, match="Weights are not used"):
        jh.validate(monthly(), jh.select(flows, 100, "drought"), units="acre-ft")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"count": 101}, "from 1 to 100"),
        ({"by": "flood"}, "Unknown measure"),
        ({"duration": 12}, "does not apply"),
        ({"storage_yield": [0.5, 0.6]}, "one yield"),
        ({"site": "nowhere"}, "no site"),
        ({"by": "drought", "duration": 481}, "shorter than"),
        ({"by": [1, 2]}, "one number for each"),
        ({"by": lambda block: block.mean()}, "one number for each"),
        ({"by": np.full(100, np.nan)}, "realization 7 is NaN"),
        ({"by": xr.DataArray(np.ones(100), {"realization": range(100)})}, "other realizations"),
    ],
)
def test_bad_requests_are_refused(flows, given, message):
    with pytest.raises(jh.InputError, match=message):
        jh.select(flows, **{"count": 5, **given})


def test_negative_weights_are_refused(flows):
    with pytest.raises(jh.InputError, match="none negative"):
        jh.select(flows[:2].assign_coords(weight=("realization", [2, -1])), 1)


def test_the_command_writes_and_prints_what_python_selects(flows, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jh.write(flows, "all.nc")
    command = "select all.nc -o few.csv --count 8 --yield 0.9 --seed 2 --json"
    with pytest.raises(SystemExit, match="0"):
        main(command.split())
    few, about = jh.select(flows, 8, storage_yield=0.9, seed=2), json.loads(capsys.readouterr().out)
    xr.testing.assert_equal(jh.read_ensemble("few.csv"), few)
    assert [row["weight"] for row in about["selected"]] == few["weight"].values.tolist()
    assert (about["yield"], about["realizations"]) == (0.9, 100)
