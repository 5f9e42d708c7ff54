"""Conditional quantiles, tabled and solved, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxhydro.kde.quantiles import NODES, KernelMixture
from jaxhydro.kde.weights import Kernels


@pytest.mark.parametrize("seed", range(3))
def test_quantiles_solved_and_tabled_invert_the_mixture(seed):
    rng, slope = np.random.default_rng(seed), 0.3
    positions, valid = 2 * rng.normal(size=50), np.arange(50) != 20
    centres, spreads = rng.gamma(2, size=50), rng.uniform(0.1, 0.6, 50)
    mixture = KernelMixture(Kernels(positions[:, None], valid), centres, spreads, slope)
    mixture = jax.tree.map(jnp.asarray, mixture)
    probabilities = np.linspace(0.001, 0.999, 40, dtype=np.float32)
    table = jax.jit(KernelMixture.table)(mixture, probabilities)
    solve = jax.jit(jax.vmap(KernelMixture.quantile, (None, None, 0)))
    first, spacing = map(float, mixture.grid())
    assert first < positions[valid].min() < positions[valid].max() < first + spacing * (NODES - 1)
    for node in (0, 20, 31, NODES - 1):
        place = first + spacing * node
        weights = special.softmax(np.where(valid, -((place - positions) ** 2) / 2, -np.inf))
        solved = solve(mixture, float(node), probabilities)
        for values, error in [(solved, 1e-4), (table[node], 2e-3)]:
            below = stats.norm.cdf(np.asarray(values)[:, None], centres + slope * place, spreads)
            np.testing.assert_allclose(below @ weights, probabilities, atol=error)
