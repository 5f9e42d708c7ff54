"""The stationary distribution of a sampler, from a pilot run that is the same for every seed."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.models.quantile_mapping import FURTHEST, Quantiles
from jaxhydro.models.random_bits import normal_variates, threefry
from jaxhydro.numerics import matmul, normal, normal_cdf, ordered

# 25,000 stratified years give a season's mean to 0.002 standard deviations. Lanes are a prime.
_LANES, _YEARS = 509, 50
# Of all multipliers, this one spreads the lanes most evenly over pairs of steps that are near in
# time: it has the least P2 criterion of Korobov lattices, weighted by 0.8 to the power of the lag.
_MULTIPLIER = 49
_RENEWED = 60  # steps, after which each site takes another stride, so that no two stay in step
_KNOTS = np.linspace(-3.5, 3.5, 57, dtype="f4")  # normal scores; six years lie beyond each end
_PER_SCORE = 8  # knots


def pilot_run(sampler: Any) -> Quantiles:
    """The quantiles of what the sampler draws, over `[season, site, score]`.

    At each step the lanes take the points of a randomly shifted lattice. So each lane alone has
    independent variates, and together they are stratified.
    """
    plan, lanes = sampler.plan, np.arange(_LANES, dtype=np.uint32)
    steps, zero = _YEARS * plan.seasons - plan.first, np.zeros(1, np.uint32)
    counters = np.arange(steps * plan.variates, dtype=np.uint32).reshape(steps, -1)
    firsts, shifts = threefry((zero, zero), zero, counters)
    powers = np.array([[pow(_MULTIPLIER, step, _LANES)] for step in range(steps)], np.uint32)
    strides = (1 + firsts[np.arange(steps) // _RENEWED] % (_LANES - 1)) * powers % _LANES

    @jax.checkpoint
    def step(state: Any, inputs: tuple[Array, ...]) -> tuple[Any, Array]:
        season, stride, shift = inputs
        points = jax.lax.rem(lanes[:, None] * stride[None], np.uint32(_LANES))
        variates = normal_variates(points * (2**32 // _LANES) + shift[None])
        return jax.vmap(sampler.step, (0, None, 0, None))(state, season, variates, None)[:2]

    start = jax.vmap(lambda _: sampler.start(None))(lanes)
    inputs = np.arange(steps) % plan.seasons, strides, shifts
    drawn = jax.lax.scan(step, start, inputs)[1][-plan.first :]
    drawn = drawn.reshape(_YEARS, plan.seasons, _LANES, -1).transpose(1, 3, 0, 2)
    knots = _quantiles(drawn.reshape(-1, _YEARS * _LANES)).reshape(*drawn.shape[:2], -1)

    # Beyond the last knots the slope of the outermost normal score goes on.
    ends, inner = knots[..., [0, -1]], knots[..., [_PER_SCORE, -1 - _PER_SCORE]]
    ends += (ends - inner) * (FURTHEST - float(_KNOTS[-1]))
    values = jnp.concatenate([ends[..., :1], knots, ends[..., 1:]], axis=-1)
    scores = np.hstack([-FURTHEST, _KNOTS, FURTHEST]).astype(values.dtype)
    return Quantiles(jnp.broadcast_to(scores, values.shape), values)


def _quantiles(drawn: Array) -> Array:
    """At `_KNOTS`. Each averages its neighbours, or its derivative would be one lane's alone."""
    count = drawn.shape[1]
    edges = normal(jnp.clip(jnp.arange(count + 1) / count, 1e-7, 1 - 1e-7))
    gaps = (edges[:, None] - _KNOTS[None]) * _PER_SCORE
    weights, rising = jnp.diff(normal_cdf(gaps.astype(drawn.dtype)), axis=0), ordered(drawn)
    least = rising[:, :1]
    smooth = matmul(rising - least, weights) / weights.sum(axis=0, keepdims=True)
    # Averaging raises a curve by a half of its second difference, and interpolation by a twelfth.
    bends = jnp.pad(jnp.diff(smooth, 2), ((0, 0), (1, 1)))
    return least + jax.lax.cummax(smooth - 7 / 12 * bends, axis=1)
