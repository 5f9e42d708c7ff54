"""Sampling by table against the exact weights."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxhydro import kde
from jaxhydro.kde import tables
from jaxhydro.kde.conditional import components_of
from jaxhydro.kde.weights import Kernels
from rivers import busy

TOLERANCE = 0.01

build = jax.jit(tables.build)


def probabilities_in(table):
    """The exact distribution that an alias table encodes."""
    table = np.asarray(table)
    own = table % tables.LEVELS / tables.LEVELS
    return (own + np.bincount(table // tables.LEVELS, 1 - own, len(table))) / len(table)


def exact_weights(kernels, place):
    apart = np.asarray(kernels.positions, float) - np.asarray(place, float)
    return special.softmax(np.where(kernels.valid, -(apart**2).sum(axis=1) / 2, -np.inf))


def variation(a, b):
    return abs(a - b).sum() / 2


def kernels_of(kind, dimensions, count=80):
    rng = np.random.default_rng(0)
    shape = (count, dimensions + 1)
    points = {
        "normal": rng.normal(size=shape),
        "outliers": rng.lognormal(0, 2.5, shape),
        "mostly zero": rng.gamma(1, size=shape) * (rng.random(shape) < 0.2),
        "constant": np.ones(shape),
    }[kind]
    valid = np.arange(count) % 9 != 4
    return jax.jit(components_of)(kde.fit_conditional(points[:, :1], points[:, 1:], valid)).kernels


def test_alias_tables_encode_their_weights():
    rng = np.random.default_rng(0)
    weights = np.concatenate([rng.dirichlet(np.full(50, a), 40) for a in (0.01, 0.3, 1, 1000)])
    weights = np.r_[weights, np.eye(50)[[0, 49]], np.full((1, 50), 0.02)].astype(np.float32)
    for wanted, table in zip(weights, jax.jit(jax.vmap(tables.alias_table))(weights), strict=True):
        assert variation(probabilities_in(table), wanted) < 2e-5
        assert (probabilities_in(table)[wanted == 0] == 0).all()


KINDS = ["normal", "outliers", "mostly zero", "constant"]


@pytest.mark.parametrize(("kind", "count"), [*((kind, 80) for kind in KINDS), ("outliers", 1000)])
def test_every_cell_that_serves_is_within_tolerance(kind, count):
    kernels = kernels_of(kind, 1, count)
    kernels, grid = jax.device_get((kernels, build(kernels)))
    nodes = np.array([probabilities_in(table) for table in np.asarray(grid.tables)])
    worst = max(
        variation(
            (1 - part) * nodes[cell] + part * nodes[cell + 1],
            exact_weights(kernels, grid.first + (cell + part) * grid.spacing),
        )
        for cell in np.flatnonzero(grid.serves)
        for part in (0, 0.2, 0.5, 0.8)
    )
    assert worst < TOLERANCE


@jax.jit
def draws(key, kernels, table, places):
    bits = jax.random.bits(key, (tables.bits_needed(table), len(places)), jnp.uint32)
    return jax.vmap(tables.sample_index, (None, None, 0, 0))(kernels, table, places, tuple(bits))


@busy
def many_draws(seed, kernels, table, place):
    keys = jax.random.split(jax.random.key(seed, impl="philox4x32"), 500)
    return jax.lax.map(lambda key: draws(key, kernels, table, jnp.tile(place, (1000, 1)))[0], keys)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_draws_match_the_exact_weights_near_and_far(kind, dimensions):
    """With 500,000 draws among 80 kernels, sampling alone gives at most about 0.005."""
    kernels = kernels_of(kind, dimensions)
    table, positions = build(kernels), np.asarray(kernels.positions)
    furthest = positions[np.argsort((positions**2).sum(axis=1))[-2:]]
    places = [positions[0], positions[1] + 0.3, furthest.mean(axis=0), furthest[1] + 2]
    places += [positions[2] - 40, positions[3] + 1e4]
    for number, place in enumerate(places):
        rows = many_draws(number, kernels, table, place)
        seen = np.bincount(np.ravel(rows), minlength=80) / rows.size
        assert variation(seen, exact_weights(kernels, place)) < TOLERANCE
        assert not seen[~np.asarray(kernels.valid)].any()


@pytest.mark.slow
@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("count", [80, 1000])
def test_few_draws_need_the_whole_record_however_long_it_is(dimensions, count):
    kernels = kernels_of("normal", dimensions, count)
    rng = np.random.default_rng(0)
    places = rng.choice(kernels.positions, 20_000) + rng.normal(size=(20_000, dimensions))
    _, direct = draws(jax.random.key(0), kernels, build(kernels), places)
    assert direct.mean() < 0.01


@pytest.mark.slow
def test_a_sample_is_the_same_alone_in_a_batch_and_in_nested_batches():
    kernels = kernels_of("outliers", 1)
    table = build(kernels)
    places = jnp.linspace(-30, 90, 60)[:, None]
    bits = (jax.random.bits(jax.random.key(0), (60,), jnp.uint32),)

    def sample(place, bits, kernels=kernels):
        return tables.sample_index(kernels, table, place, bits)

    alone = [jax.jit(sample)(place, (each,)) for place, each in zip(places, bits[0], strict=True)]
    rows, direct = np.array(alone).T
    assert 0 < direct.sum() < 60
    np.testing.assert_array_equal(jax.vmap(sample)(places, bits)[0], rows)
    nested = jax.vmap(jax.vmap(sample))(places.reshape(4, 15, 1), (bits[0].reshape(4, 15),))
    np.testing.assert_array_equal(nested[0].ravel(), rows)
    stacked = Kernels(*(jnp.stack([leaf] * 60) for leaf in kernels))
    np.testing.assert_array_equal(jax.vmap(sample)(places, bits, stacked)[0], rows)
