"""The stationary distribution of a sampler, from a pilot run that is the same for every seed."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.models.quantile_mapping import FURTHEST, QuantileMap, Sample, quantile_map
from jaxhydro.models.scan import DECADE
from jaxhydro.numerics import matmul, normal, normal_cdf, ordered

# 25,000 stratified years give a flashy river's mean to about 1%. The lattice needs a prime.
_LANES, _YEARS = 509, 50
_KNOTS = np.linspace(-3.5, 3.5, 57, dtype="f4")  # normal scores; six years lie beyond each end
_PER_SCORE = 8  # knots
_NODES = 1024  # of a map; one flood can squeeze all other flows into a tenth of its range


def pilot_run(sampler: Any) -> Array:
    """`[season * site, knot]`: the quantiles of what the sampler draws.

    At each step the lanes take the points of a randomly shifted lattice. So each lane alone has
    independent random bits, and together they are stratified.
    """
    plan, lanes = sampler.plan, jnp.arange(_LANES, dtype=jnp.uint32)
    steps = (plan.warm_up * DECADE + _YEARS) * plan.seasons
    key = jax.random.key(0, impl="threefry2x32")
    lattices = jax.random.bits(key, (steps, plan.bits, 2), jnp.uint32)

    def points(stride: Array, shift: Array) -> Array:
        return lanes * (1 + stride % (_LANES - 1)) % _LANES * (2**32 // _LANES) + shift

    @jax.checkpoint
    def step(state: Any, inputs: tuple[Array, Array]) -> tuple[Any, Array]:
        bits = tuple(points(*lattice) for lattice in inputs[1])
        return jax.vmap(sampler.step, (0, None, 0, None))(state, inputs[0], bits, None)[:2]

    start = jax.vmap(lambda _: sampler.start(key))(lanes)
    drawn = jax.lax.scan(step, start, (jnp.arange(steps) % plan.seasons, lattices))[1]
    drawn = drawn[-_YEARS * plan.seasons :].reshape(_YEARS, plan.seasons, _LANES, -1)
    return _quantiles(drawn.transpose(1, 3, 0, 2).reshape(-1, _YEARS * _LANES))


def map_from(knots: Array, record: Sample) -> QuantileMap:
    """The quantile map from one season's pilot quantiles to its record."""
    # Beyond the last knots the slope of the outermost normal score goes on.
    beyond = FURTHEST - float(_KNOTS[-1])
    low = knots[0] - (knots[_PER_SCORE] - knots[0]) * beyond
    high = knots[-1] + (knots[-1] - knots[-1 - _PER_SCORE]) * beyond
    nodes, levels = jnp.linspace(low, high, _NODES), np.hstack([-FURTHEST, _KNOTS, FURTHEST])
    scores = jnp.interp(nodes, jnp.hstack([low, knots, high]), levels.astype(knots.dtype))
    return quantile_map(nodes, scores, record)


def _quantiles(drawn: Array) -> Array:
    """At `_KNOTS`. Each averages its neighbours, or its derivative would be one lane's alone."""
    count = drawn.shape[1]
    edges = normal(jnp.clip(jnp.arange(count + 1) / count, 1e-7, 1 - 1e-7))
    gaps = (edges[:, None] - _KNOTS[None]) * _PER_SCORE
    weights, rising = jnp.diff(normal_cdf(gaps.astype(drawn.dtype)), axis=0), ordered(drawn)
    least = rising[:, :1]
    return least + matmul(rising - least, weights) / weights.sum(axis=0, keepdims=True)
