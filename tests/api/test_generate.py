"""`generate`: what depends on what, and what is recorded."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.engine import blocks
from jaxhydro.models.markov.sampling import prepare
from jaxhydro.stages.pipeline import Steps
from rivers import here, monthly


@pytest.mark.parametrize("options", [{}, {"paper": True}, {"paper": True, "model": "np"}])
def test_a_realization_depends_on_the_model_the_seed_and_its_number_alone(options):
    fitted = jh.fit(monthly(), **options)
    whole = jh.generate(fitted, years=23, realizations=5100, seed=7)
    for first, count, years in [(0, 1, 23), (2497, 6, 1), (5099, 1, 10), (40, 5000, 11)]:
        part = jh.generate(fitted, years, count, seed=7, first=first)
        assert part.equals(whole[first : first + count, : 12 * years])
    for threads in (1, 3):
        request = Steps(range(23 * 12))
        made = blocks.generate(
            prepare(fitted._draws.padded({}).model),
            request,
            np.arange(5100),
            7,
            here(),
            threads=threads,
        )
        np.testing.assert_array_equal(made.values, whole)
    assert len(np.unique(whole.values, axis=0)) == 5100


def test_seeds_and_numbers_use_all_their_bits(fitted):
    seeds = [0, 1, 2**32, 2**32 + 1, 2**64 - 1]
    made = [jh.generate(fitted, 1, 1, seed).values for seed in seeds]
    made.append(jh.generate(fitted, 1, 1, 0, first=3_999_999_999).values)
    assert len(np.unique(made, axis=0)) == 6


def test_neighbouring_realizations_and_decades_are_independent(fitted):
    made = jh.generate(fitted, 30, 4000).values[..., 0]
    pairs = [(made[1:, 5], made[:-1, 5]), (made[1000:, 5], made[:-1000, 5]), made[:, [5, 125]].T]
    assert all(abs(np.corrcoef(a, b)[0, 1]) < 5 / np.sqrt(3000) for a, b in pairs)


def test_generate_is_the_core_simulate(fitted):
    keys = jh.keys(5, 200)
    core = jax.vmap(lambda key: jh.markov.simulate(key, fitted.model, 2))(keys).flows
    # Another batch shape may round differently, and so flip a rare pick.
    assert np.isclose(core, jh.generate(fitted, 2, 200, 5)[..., 0], rtol=1e-3).mean() > 0.97


def test_the_ensemble_says_how_it_was_made(fitted):
    flows = jh.generate(fitted, realizations=3, seed=9, first=4)
    assert (flows.name, flows.dims) == ("flow", ("realization", "time", "site"))
    assert (flows.shape, flows.dtype) == ((3, 480, 1), np.float32)
    assert flows["realization"].values.tolist() == [4, 5, 6]
    assert flows["record_mean"].item() == pytest.approx(monthly().mean())
    expected = {"seed": 9, "model": "npl", "units": "acre-ft", "sampler": "tables", "draws": 1440}
    expected |= {"jaxhydro_version": jh.__version__, "jax_version": jax.__version__}
    assert expected.items() <= flows.attrs.items()
    other = jh.generate(jh.fit(monthly(seed=1)), 1, 1).attrs
    assert other["record_hash"] != flows.attrs["record_hash"]
    assert other["model_hash"] != flows.attrs["model_hash"]


@pytest.mark.slow
def test_counts_cover_just_the_values_returned(fitted):
    assert jh.generate(fitted, 13, 7, first=996, direct=True).attrs["direct_draws"] == 13 * 12 * 7
    about = jh.generate(fitted, 13, 1000).attrs
    assert about["direct_draws"] == about["boundary_draws"] == about["capped_draws"] == 0
    assert about["off_grid_draws"] < 0.002 * 13 * 12 * 1000


def test_changed_leaves_never_meet_stale_tables(fitted):
    before = jh.generate(fitted, 5, 500)
    other = jh.fit(monthly(seed=3), units="acre-ft")
    swapped = jax.tree.unflatten(jax.tree.structure(fitted), jax.tree.leaves(other))
    np.testing.assert_array_equal(jh.generate(swapped, 5, 500), jh.generate(other, 5, 500))

    editable = jax.tree.map(np.array, fitted)
    assert jh.generate(editable, 5, 500).equals(before)
    editable.model.flows[:] *= 4
    np.testing.assert_allclose(jh.generate(editable, 5, 500), 4 * before, rtol=1e-6)
    editable.model.bandwidth[:] = 0
    with pytest.raises(jh.InputError, match="bandwidth"):
        jh.generate(editable)


def test_an_unstable_model_is_capped_counted_and_reported():
    fitted = jh.fit(monthly(), "np", paper=True)
    wild = dataclasses.replace(fitted, model=fitted.model._replace(bandwidth=jnp.full(12, 1e3)))
    with pytest.warns(jh.InputWarning, match="Capped"):
        flows = jh.generate(wild, 5, 10)
    assert flows.attrs["capped_draws"] == (flows == flows.max()).sum() > 0
    assert flows.max() == pytest.approx(100 * monthly().max())


@pytest.mark.parametrize("units", ["acre-ft", "cfs"])
def test_annual_output_sums_volumes_and_weights_rates(units):
    fitted = jh.fit(monthly(), units=units)
    months, years = (jh.generate(fitted, 8, 2, step=step) for step in (None, "annual"))
    series = months[1, :, 0].to_pandas()
    days = pd.Series(series.index.days_in_month, series.index)
    expected = series.resample("YS-OCT").sum()
    if units == "cfs":
        expected = (series * days).resample("YS-OCT").sum() / days.resample("YS-OCT").sum()
    np.testing.assert_allclose(years[1, :, 0], expected, rtol=1e-6)
    np.testing.assert_array_equal(years["time"], expected.index)
    assert years["record_mean"] / months["record_mean"] == (1 if units == "cfs" else 12)


def test_long_ensembles_can_be_selected_by_year(fitted):
    assert jh.generate(fitted, 1100, 1).sel(time="3001").shape == (1, 12, 1)


def test_progress_adds_up(fitted):
    done = []
    jh.generate(fitted, 1, 2500, first=10, progress=done.append)
    assert sum(done) == 2500


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"years": 0}, "years must be"),
        ({"years": 2.5}, "years must be"),
        ({"realizations": -1}, "realizations must be"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 2**64}, "seed must be"),
        ({"seed": None}, "seed must be"),
        ({"first": 2**32}, "first must be"),
        ({"step": "daily"}, "cannot split"),
        ({"years": 10_000, "realizations": 10**9}, "would take 480.0 TB"),
    ],
)
def test_bad_arguments_are_refused(fitted, arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.generate(fitted, **arguments)


def test_a_record_is_not_a_model():
    with pytest.raises(jh.InputError, match="from fit or load, got a Series"):
        jh.generate(monthly())
