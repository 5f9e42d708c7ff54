"""The default sampler, at one site or many: conditional quantiles, then quantile mapping.

A step finds each site's index, looks up the quantile of its kernel density there, and maps that to
the record's distribution. The history holds the values as they were drawn, before mapping.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.quantiles import NODES, KernelMixture
from jaxhydro.models.markov import rows
from jaxhydro.models.markov.kernels import Season, mixture_of
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.markov.pilot import map_from, pilot_run
from jaxhydro.models.quantile_mapping import QuantileMap, Sample
from jaxhydro.models.scan import Plan, in_season
from jaxhydro.models.sites import Signs
from jaxhydro.numerics import cell, flow_scale, look_up_pairs, normal, safe_divide, uniform

_LEVELS = 128  # normal scores in a table; between them a quantile is linear to 0.1% of its spread
_FURTHEST = 4.5  # of those scores; float32 cannot invert a CDF nearer to 1


class Regression(NamedTuple):
    """An index of each site's own lags and sums."""

    slopes: Array  # [lags + windows, site]

    def __call__(self, given: Sequence[Array]) -> Array:
        first, *rest = (x * slope for x, slope in zip(given, self.slopes, strict=True))
        return sum(rest, first)


class Independent(NamedTuple):
    """The normal score of a lone site. `joint.coupling.Coupling` is that of several."""

    @property
    def bits(self) -> int:
        return 1

    def draw(self, bits: tuple[Array, ...]) -> Array:
        return normal(uniform(bits[0]))[None]

    def cdf(self, score: Array) -> Array:
        return jax.scipy.special.ndtr(score)


class _Step(NamedTuple):
    """What a step needs of its season."""

    index: Any  # called with the square roots of the lags and sums
    scores: Any  # `Independent` or a coupling
    origin: Array  # [site]: the index at the first node
    density: Array  # [site]: nodes to a unit of the index
    durations: Array  # [memory]
    exact: KernelMixture | None = None  # for the exact sampler


class QuantileSampler(NamedTuple):
    """A `scan.Sampler`. Each site's history is in units of its `flow_scale`."""

    by_season: _Step
    quantiles: Array  # [season, site, NODES, _LEVELS]
    mapping: QuantileMap | None  # [season * site]; None in the pilot run
    means: Array  # [memory, site], the history to start from
    structure: Structure
    signs: Signs

    @property
    def plan(self) -> Plan:
        seasons, sites = self.quantiles.shape[:2]
        fallbacks = ("boundary", "direct", "capped", "off_grid")
        warm_up = self.structure.warm_up(seasons)
        return Plan(seasons, self.by_season.scores.bits, fallbacks, (1, sites), warm_up)

    @property
    def shifts(self) -> bool:
        return True

    def start(self, key: Array) -> rows.History:
        return tuple(self.means)

    def step(
        self, history: rows.History, season: Array, bits: tuple[Array, ...], _: None
    ) -> tuple[rows.History, Array, tuple[Array, ...]]:
        now, sites = in_season(self.by_season, season), len(self.signs)
        spans = rows.lags_and_sums(history, now.durations, self.structure)
        index = now.index([self.signs.to_roots(span) for span in spans])
        along = jax.lax.optimization_barrier((index - now.origin) * now.density)
        node, scores = jnp.clip(along, 0, NODES - 1), now.scores.draw(bits)
        which = (season * sites + jnp.arange(sites)).astype(jnp.int32)
        if now.exact is None:
            drawn = self._look_up(which, node, jax.lax.optimization_barrier(scores))
        else:
            probabilities = jax.vmap(now.scores.cdf)(scores).astype(node.dtype)
            drawn = jax.vmap(KernelMixture.quantile)(now.exact, node, probabilities)
        drawn = jax.lax.optimization_barrier(drawn)
        latest = self.signs.either(drawn, jnp.maximum(drawn, 0) ** 2)
        flows = drawn if self.mapping is None else self.mapping(drawn, which)
        # The map gives no flow below zero or near a ceiling, so those two counts stay zero.
        none, off_grid = jnp.int32(0), (along != node).sum(dtype=jnp.int32)
        exact = none if now.exact is None else jnp.int32(sites)
        return (latest, *history[:-1]), flows, (none, exact, none, off_grid)

    def scores(self, season: Array, bits: tuple[Array, ...]) -> Array:
        return in_season(self.by_season.scores, season).draw(bits)

    def states_for(self, season: Array, flows: Array) -> tuple[Array, Array]:
        assert self.mapping is not None
        which = season * len(self.signs) + jnp.arange(len(self.signs))
        drawn = (each.T for each in jax.vmap(self.mapping.inverse)(flows, which))
        least, most = (self.signs.either(x, jnp.maximum(x, 0) ** 2).T for x in drawn)
        return least, most

    def _look_up(self, which: Array, node: Array, scores: Array) -> Array:
        """Bilinear interpolation, so that a draw is continuous in the index and the table."""
        below = jnp.minimum(node.astype(jnp.int32), NODES - 2)
        level, up = cell((scores + _FURTHEST) * ((_LEVELS - 1) / (2 * _FURTHEST)), _LEVELS)
        corner = (which * NODES + below) * _LEVELS + level
        a, b, c, d = look_up_pairs(self.quantiles.ravel(), corner, (0, _LEVELS))
        low, high = a + up * (b - a), c + up * (d - c)
        return low + (node - below) * (high - low)


def sampler_of(
    model: Any, signs: Signs, index: Any, scores: Any, kernels: Season, direct: bool
) -> QuantileSampler:
    """For a `Markov` or a `Joint`. The leaves of `kernels` lead with `[season, site]`."""
    flows, observed = jnp.atleast_3d(model.flows), jnp.atleast_3d(model.observed)
    scale, memory = jax.vmap(flow_scale, in_axes=2)(flows), model.structure.memory
    flows, seasons = flows / scale[None, None], flows.shape[1]
    mixtures, per_unit = mixture_of(kernels), kernels.components.transform[..., 0, 0]
    first, spacing = jax.vmap(jax.vmap(KernelMixture.grid))(mixtures)
    origin = kernels.components.origin[..., 0] + safe_divide(first, per_unit)
    step = _Step(
        index, scores, origin, per_unit / spacing, rows.steps_before(model.durations, memory)
    )

    def tables(season: tuple[KernelMixture, Any]) -> Array:
        levels = jnp.linspace(-_FURTHEST, _FURTHEST, _LEVELS, dtype=flows.dtype)
        probabilities = jax.vmap(season[1].cdf)(levels)
        return jax.lax.map(lambda site: site.table(probabilities), season[0])

    quantiles = jax.lax.map(tables, (mixtures, scores))
    means = rows.steps_before(rows.season_means(flows, observed.any(axis=2)), memory)[0]
    unmapped = QuantileSampler(step, quantiles, None, means, model.structure, signs)

    # Estimates count too: infilling gives a site's own distribution to all its years together.
    known = jnp.broadcast_to(observed.any(axis=2, keepdims=True), flows.shape)
    recorded, known = (each.reshape(len(each), -1).T for each in (flows, known))
    records = Sample(recorded, known, jnp.asarray(signs * seasons), model.bandwidth.ravel())
    mapping = jax.lax.map(lambda each: map_from(*each), (pilot_run(unmapped), records))
    mapping = mapping._replace(flows=mapping.flows * jnp.tile(scale, seasons)[:, None])
    step = step._replace(exact=mixtures if direct else None)
    return unmapped._replace(by_season=step, mapping=mapping)
