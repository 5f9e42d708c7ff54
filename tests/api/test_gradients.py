"""Gradients of ensemble means against central differences. scripts/gradients is the slow form."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhydro as jh
from rivers import busy, monthly

pytestmark = pytest.mark.slow

BATCHES = 20


def with_model(fitted, **leaves):
    return replace(fitted, model=fitted.model._replace(**leaves))


def dry_years(fitted, x):
    flows = fitted.model.flows
    totals = flows.sum(axis=range(1, flows.ndim), keepdims=True)
    return with_model(fitted, flows=flows * jnp.exp(x * (totals < jnp.median(totals))))


def assert_unbiased(mean, count, step, precision):
    """`mean(x, keys)`. The batches run in one call, so that the model is prepared once for all."""
    keys = jnp.stack([jh.keys(seed, count // BATCHES) for seed in range(BATCHES)])
    means = jax.vmap(mean, (None, 0))
    both = busy(lambda x, keys: jax.jvp(lambda x: means(x, keys), (x,), (1.0,)))
    # Only a long run repays compiling a second program, which is faster for having no slope.
    value = busy(means) if count > 100_000 else lambda x, keys: both(x, keys)[0]
    gradients = np.float64(both(0.0, keys)[1])
    differences = np.float64(value(step, keys) - value(-step, keys)) / (2 * step)
    error = np.sqrt((np.var(gradients) + np.var(differences)) / (BATCHES - 1))
    assert error < precision * abs(np.mean(differences))
    assert np.mean(gradients) == pytest.approx(np.mean(differences), abs=4 * error)


def storage(flows):
    return jh.sequent_peak(flows[:, 0], 80.0)


def test_plain_grad_of_the_default_model_by_its_record(fitted):
    def mean(x, keys):
        model = dry_years(fitted, x).model
        flows = jax.vmap(lambda key: jh.markov.simulate(key, model, 10).flows)(keys)
        return jh.sequent_peak(flows, 80.0).mean()

    assert_unbiased(mean, 3000, 0.05, 0.05)


@pytest.mark.parametrize(("windows", "score"), [((), False), ((2,), False), ((2,), True)])
@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_published_models_at_the_boundary_and_the_zero_state(windows, score):
    annual = monthly().resample("YS-OCT").sum()
    fitted = jh.fit((annual - 950).clip(lower=0), paper=True, windows=windows)
    fitted = with_model(fitted, bandwidth=jnp.array([0.7]))

    def mean(x, keys):
        changed = dry_years(with_model(fitted, bandwidth=fitted.model.bandwidth * (1 + x)), x)
        return jh.expectation(
            lambda x: jnp.sqrt(100 + x).mean(), keys, changed, 10, score=score, direct=True
        )

    assert_unbiased(mean, 300_000, 0.1, 0.05)


@pytest.mark.parametrize("direct", [False, True])
def test_several_sites_by_either_sampler(joint, direct):
    def mean(x, keys):
        return jh.expectation(storage, keys, dry_years(joint, x), 10, direct=direct)

    assert_unbiased(mean, 600, 0.05, 0.1)


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_npd_by_its_score():
    fitted = jh.fit(monthly(), "npd", step="quarterly")

    def mean(x, keys):
        return jh.expectation(
            lambda x: jnp.minimum(x, 240).mean(), keys, dry_years(fitted, x), 8, direct=True
        )

    assert_unbiased(mean, 40_000, 0.05, 0.06)
    with pytest.raises(NotImplementedError, match="expectation"):
        jax.grad(lambda x: jh.simulate(jh.keys(0, 1)[0], dry_years(fitted, x), 2).sum())(0.0)


def test_spell_lengths_by_their_score(rainy):
    def mean(x, keys):
        scenario = jh.Scenario(amounts=x / 3, wet_spells=x, dry_spells=-x)
        return jh.expectation(lambda x: jnp.sqrt(1 + x).mean(), keys, rainy, 1, scenario)

    assert_unbiased(mean, 20_000, 0.1, 0.06)


def test_what_has_no_unbiased_derivative_raises(rainy, published):
    def by_bandwidth(x):
        changed = with_model(rainy, bandwidth=jax.tree.map(lambda b: x * b, rainy.model.bandwidth))
        return jh.expectation(jnp.mean, jh.keys(0, 2), changed, 1)

    def by_record(fitted):
        return lambda x: jh.expectation(jnp.mean, jh.keys(0, 2), dry_years(fitted, x), 1)

    def by_spells(x):
        return jh.expectation(jnp.mean, jh.keys(0, 2), rainy, 1, jh.Scenario(dry_spells=x))

    for function, message in (
        (by_bandwidth, "only record the fit"),
        (by_record(published), "published npd"),
        (by_record(jh.fit(monthly(), "knn")), "A baseline"),
        (jax.jacfwd(by_spells), "first derivatives only"),
    ):
        with pytest.raises(NotImplementedError, match=message):
            jax.eval_shape(jax.jacfwd(function), 1.0)
