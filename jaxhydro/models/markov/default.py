"""The default sampler, at one site or many: conditional quantiles, then quantile mapping.

A step finds each site's index, takes the quantile of its kernel density there, and maps that to the
record's distribution. The history holds the values as they were drawn, before mapping. Both
functions are splines, so a step is arithmetic alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.kde.quantiles import KernelMixture, Spline
from jaxhydro.models.markov.kernels import (
    History,
    Season,
    lags_and_sums,
    mixture_of,
    season_means,
    steps_before,
)
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.quantile_mapping import (
    FURTHEST,
    Quantiles,
    SeasonRecord,
    SplineMap,
    spline_map,
)
from jaxhydro.numerics import at_least, flow_scale, matmul, normal, normal_cdf, once, ordered
from jaxhydro.stages.random_bits import normal_variates, threefry
from jaxhydro.stages.scan import Plan, in_season
from jaxhydro.stages.sites import Signs, by_site

# 25,000 stratified years give a season's mean to 0.002 standard deviations. Lanes are a prime.
_LANES, _YEARS = 509, 50
# Of all multipliers, this one spreads the lanes most evenly over pairs of steps that are near in
# time: it has the least P2 criterion of Korobov lattices, weighted by 0.8 to the power of the lag.
_MULTIPLIER = 49
_RENEWED = 60  # steps, after which each site takes another stride, so that no two stay in step
_KNOTS = np.linspace(-3.5, 3.5, 57, dtype="f4")  # normal scores; six years lie beyond each end
_PER_SCORE = 8  # knots

_FURTHEST = 4.5  # normal scores; the exact sampler cannot invert a CDF nearer to 1 in float32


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


class Regression(NamedTuple):
    """An index of each site's own lags and sums."""

    slopes: Array  # [lags + windows, site]

    def __call__(self, given: Sequence[Array]) -> Array:
        first, *rest = (x * slope for x, slope in zip(given, jnp.unstack(self.slopes), strict=True))
        return sum(rest, first)


class Independent(NamedTuple):
    """The normal score of a lone site. `joint.sampling.Coupling` gives those of several."""

    def __call__(self, variates: Array) -> Array:
        return variates


class _Step(NamedTuple):
    """What a step needs of its season."""

    index: Any  # called with the square roots of the lags and sums
    scores: Any  # called with independent normal variates
    origin: Array  # [site]: the index at place zero
    density: Array  # [site]: bandwidths to a unit of the index
    durations: Any  # [memory]
    quantile: Spline
    mapping: SplineMap | None = None  # None in the pilot run
    exact: KernelMixture | None = None  # for the exact sampler


class QuantileSampler(NamedTuple):
    """A `StageSampler`. Its history holds square roots, of flows over each site's `flow_scale`."""

    by_season: _Step
    means: Array  # [memory, site], the history to start from
    structure: Structure
    signs: Signs

    @property
    def plan(self) -> Plan:
        seasons, sites = self.by_season.origin.shape
        fallbacks = ("boundary", "direct", "capped", "off_grid")
        warm_up = self.structure.warm_up(seasons)
        return Plan(seasons, 0, fallbacks, (1, sites), warm_up, variates=sites)

    @property
    def shifts(self) -> bool:
        return True

    def start(self, key: Array) -> History:
        return jnp.unstack(self.means)

    def step(
        self, history: History, season: Array, variates: Array, _: None
    ) -> tuple[History, Array, tuple[Array, ...]]:
        now = in_season(self.by_season, season)
        lags, past = self.structure.lags, [self.signs.from_roots(each) for each in history]
        sums = lags_and_sums(past, jnp.unstack(now.durations), self.structure)[len(lags) :]
        index = now.index([*(history[lag - 1] for lag in lags), *map(self.signs.to_roots, sums)])
        scores, own = self.scores(season, variates), now._replace(index=(), scores=(), durations=())
        if now.exact is None:
            drawn, roots, off_grid = by_site(_draw, own, index, scores)
        else:
            drawn, roots, off_grid = _draw(own, index, scores)
        flows = drawn if now.mapping is None else self.signs.from_roots(roots)
        # The map gives no flow below zero or near a ceiling, so those two counts stay zero.
        none, exact = jnp.int32(0), jnp.int32(0 if now.exact is None else len(self.signs))
        counts = none, exact, none, off_grid.sum(dtype=jnp.int32)
        return (self._state_of(drawn), *history[:-1]), flows, counts

    def scores(self, season: Array, variates: Array) -> Array:
        return in_season(self.by_season.scores, season)(variates.astype(self.means.dtype))

    def states_for(self, season: Array, flows: Array) -> tuple[Array, Array]:
        inverse = jax.vmap(SplineMap.inverse, (1, 1), 1)
        mapping, roots = in_season(self.by_season.mapping, season), self.signs.to_roots(flows.T)
        least, most = inverse(mapping, roots)
        # A dry river may have been drawn any distance below the point at which it dries.
        least = self.signs.either(least, jnp.where(roots > 0, least, 0))
        return self._state_of(least).T, self._state_of(most).T

    def _state_of(self, drawn: Array) -> Array:
        return self.signs.either(drawn, at_least(drawn, 0))


def _draw(now: _Step, index: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The value as drawn, and as mapped; and whether the index had to be clipped."""
    place = once((index - now.origin) * now.density)
    low, high = now.quantile.knots[0], now.quantile.knots[-1]
    if now.exact is None:
        drawn = once(now.quantile(place, scores))
    else:
        below = jax.scipy.special.ndtr(jnp.clip(scores, -_FURTHEST, _FURTHEST))
        drawn = jax.vmap(KernelMixture.quantile)(now.exact, jnp.clip(place, low, high), below)
    mapped = drawn if now.mapping is None else now.mapping(drawn)
    return drawn, mapped, (place < low) | (place > high)


def sampler_of(
    model: Any, signs: Signs, index: Any, scores: Any, kernels: Season, direct: bool
) -> QuantileSampler:
    """For a `Markov` or a `Joint`. The leaves of `kernels` lead with `[season, site]`."""
    flows, observed = jnp.atleast_3d(model.flows), jnp.atleast_3d(model.observed)
    scale, memory = jax.vmap(flow_scale, in_axes=2)(flows), model.structure.memory
    mixtures, components = mixture_of(kernels), kernels.components
    placing = components.origin[..., 0], components.transform[..., 0, 0]
    durations = steps_before(model.durations, memory)
    splines = _each(KernelMixture.spline, placing[0].shape, mixtures)
    step = _Step(index, scores, *placing, durations, splines)
    means = steps_before(season_means(flows / scale[None, None], observed.any(axis=2)), memory)[0]
    unmapped = QuantileSampler(step, signs.to_roots(means), model.structure, signs)
    mapping = record_maps(pilot_run(unmapped), model, signs)
    step = step._replace(mapping=mapping, exact=mixtures if direct else None)
    return unmapped._replace(by_season=step)


def record_maps(drawn: Quantiles, model: Any, signs: Signs) -> SplineMap:
    """From what a pilot run has `drawn` to the model's record, over `[season, knot, site]`."""
    flows, observed = jnp.atleast_3d(model.flows), jnp.atleast_3d(model.observed)
    scale = jax.vmap(flow_scale, in_axes=2)(flows)
    # Estimates count too: with them a short record has the moments that its neighbour implies.
    known = jnp.broadcast_to(observed.any(axis=2, keepdims=True), flows.shape)
    flows, known = (jnp.moveaxis(each, 0, 2) for each in (flows / scale[None, None], known))
    signed = jnp.asarray(np.tile(signs, (len(flows), 1)))
    records = SeasonRecord(flows, known, signed, model.bandwidth.reshape(signed.shape))
    return _each(spline_map, signed.shape, drawn, records).times(signs.to_roots(scale))


def _each(function: Any, shape: tuple[int, ...], *arguments: Any) -> Any:
    """From `[season, site, ...]` to `[season, knot, site]`, one at a time to save memory."""
    flat = jax.tree.map(lambda x: x.reshape(shape[0] * shape[1], *x.shape[2:]), arguments)
    results = jax.lax.map(lambda one: function(*one), flat)
    return jax.tree.map(lambda x: x.reshape(*shape, -1).mT, results)
