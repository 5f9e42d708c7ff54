"""The published sampler: choose a component by its weight, then perturb it.

The 1997 paper redraws a negative flow from the same component until it is positive. Inverting the
truncated normal gives that distribution with no loop; for a centre over 3.5 standard deviations
below zero, it is within 0.01 of exact. The square in its equation B7 belongs on the bandwidth
alone.

The long-term paper's text lacks its weights, which are taken as the Gaussian kernel in the
Mahalanobis distance of the lags and sums. Nor does it say how to narrow kernels near zero. Here a
component is narrowed until at most 5% of it lies across zero from its centre, and what is below
zero is cut, so that the density has no jump as a centre passes zero. A kernel on a zero gives zero
in `npl`, and `np` has no such state.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import tables
from jaxhydro.kde.reparameterization import Mixture, alone, reparameterize
from jaxhydro.kde.whitening import whiten
from jaxhydro.models.markov.kernels import (
    History,
    Season,
    conditioning,
    histories,
    season_means,
    season_of,
    season_rows,
    spreads_of,
    steps_before,
    usable,
)
from jaxhydro.models.markov.model import Markov, Structure
from jaxhydro.numerics import (
    combine,
    flow_scale,
    look_up,
    normal,
    normal_cdf,
    once,
    safe_divide,
    uniform,
)
from jaxhydro.stages.scan import Plan, Scored, in_season

_LEAK_DISTANCE = 1.6448536  # the normal quantile that leaves 5% of a narrowed kernel below it
_DEEPEST = 3.5  # float32 cannot invert the normal distribution much further out

CEILING = 100.0  # times the record's largest flow; only an unstable fit comes near it


def cut_at_zero(centre: Array, spread: Array, variate: Array) -> tuple[Array, Array]:
    """A draw from a Gaussian cut at zero and renormalised, and whether it needed the cut.

    This has the distribution of the paper's redraw until positive, without a loop: a uniform
    variate that lands below zero is still uniform over the cut part, and is stretched over the
    rest.
    """
    depth = -centre * safe_divide(1.0, spread)
    cut_at = jnp.minimum(depth, _DEEPEST)
    below = normal_cdf(cut_at)
    cut = variate < below
    stretched = below + (1 - below) * safe_divide(variate, below)
    noise = normal(jnp.where(cut, jnp.minimum(stretched, 1 - 2.0**-24), variate))
    deep = spread * _deepen(noise - _DEEPEST, jnp.maximum(depth, _DEEPEST))
    value = jnp.where(depth > _DEEPEST, deep, centre + spread * noise)
    return jnp.maximum(value, 0), jnp.where(spread > 0, cut, centre < 0)


def _deepen(excess: Array, depth: Array) -> Array:
    """The excess over a cut at `depth` that is as likely as `excess` over one at `_DEEPEST`.

    Out there the tail falls off at a rate close to depth + 1/4, which rises by one for each unit
    of excess. Matching the two tails on that basis is within 0.01 in distribution.
    """
    known, wanted = _DEEPEST + 0.25, depth + 0.25
    return excess * (known + excess / 2) * wanted / (wanted**2 + known * jnp.abs(excess) / 2)


def narrow(centre: Array, spread: Array) -> Array:
    """The spread at which at most 5% of a component lies across zero from its centre.

    Components on both sides are narrowed, so that the density has no jump as a centre passes zero.
    """
    return jnp.minimum(spread, jnp.abs(centre) / _LEAK_DISTANCE)


class Starts(NamedTuple):
    """A kernel density of the history before the first step."""

    histories: Array  # [n, memory]; the valid ones come first
    size: Array  # how many are valid
    cholesky: Array  # [memory, memory]


class PublishedSampler(NamedTuple):
    """A `StageSampler`. Flows are in units of `scale` until they leave it."""

    by_season: Season
    tables: tables.Tables
    durations: Array  # [season, memory]
    starts: Starts
    scale: Array
    ceiling: Array
    structure: Structure
    scored: Scored = Scored(False)

    @property
    def plan(self) -> Plan:
        seasons, bits = len(self.durations), 1 + tables.bits_needed(self.tables)
        warm_up = self.structure.warm_up(seasons)
        fallbacks = ("boundary", "direct", "capped")
        return Plan(seasons, bits, fallbacks, warm_up=warm_up, scored=bool(self.scored))

    @property
    def shifts(self) -> bool:
        return True

    def start(self, key: Array) -> History:
        """The mean flows; or equation 23, one lag at a time so that each can be cut at zero."""
        if self.structure.start == "warm-up":
            return tuple(self.starts.histories[0])
        histories, size, cholesky = self.starts
        bits = jax.random.bits(key, (1 + len(cholesky),), jnp.uint32)
        history = histories[(uniform(bits[0]) * size).astype(jnp.int32)]
        for lag, variate in enumerate(uniform(bits[1:])):
            own = history[lag], cholesky[lag, lag]
            flow = self._reparameterized(self._perturb(*own, variate)[0], alone(*own))
            history += safe_divide(flow - history[lag], cholesky[lag, lag]) * cholesky[lag]
        return tuple(history)

    def step(
        self, history: History, season: Array, bits: tuple[Array, ...], _: None
    ) -> tuple[History, Any, tuple[Array, ...]]:
        now, table, durations = in_season((self.by_season, self.tables, self.durations), season)
        projection, components, spreads = now
        given = combine(conditioning(history, durations, self.structure), projection)
        row, centre, direct = components.sample(table, given, bits[1:])
        centre = once(centre[0])
        spread = components.cholesky[0, 0] if spreads is None else look_up(spreads, row)
        value, crossed = self._perturb(centre, spread, uniform(bits[0]))
        # Unless a derivative is taken, nothing uses the components, and they are never computed.
        mixture = components.mixture(given, spreads_of(now))
        logs = mixture.log_weights
        mixture = alone(centre, spread) if self.scored else mixture
        flow = self._reparameterized(jnp.where(spread < 0, 0, value), mixture)
        flow = jnp.clip(flow, -self.ceiling, self.ceiling)
        flow = once(flow)
        met = (crossed & (spread >= 0), direct, (jnp.abs(flow) == self.ceiling) & (flow != 0))
        made: Any = flow * self.scale
        made = (made, jax.nn.log_softmax(logs)[row]) if self.scored else made
        return (flow, *history[:-1]), made, met

    def scores(self, season: Array, bits: tuple[Array, ...]) -> Array:
        return normal(uniform(bits[0]))[None]

    def states_for(self, season: Array, flows: Array) -> tuple[Array, Array]:
        state = jnp.clip(flows / self.scale, -self.ceiling, self.ceiling)
        return state, state

    def _perturb(self, centre: Array, spread: Array, variate: Array) -> tuple[Array, Array]:
        """A flow from one component, and whether it first fell below zero."""
        centre, spread = jax.lax.stop_gradient((centre, self._narrowed(centre, spread)))
        if self.structure.floor == "cut":
            return cut_at_zero(centre, spread, variate)
        value = centre + spread * normal(variate)
        return value, jnp.bool_(False)

    def _narrowed(self, centre: Array, spread: Array) -> Array:
        narrows = self.structure.floor == "cut" and self.structure.windows
        return narrow(centre, spread) if narrows else spread

    def _reparameterized(self, value: Array, mixture: Mixture) -> Array:
        """The flow, with its derivative."""
        mixture = mixture._replace(spreads=self._narrowed(mixture.centres, mixture.spreads))
        return reparameterize(value, mixture, jnp.zeros_like(value), self.structure.floor)


def prepare(model: Markov, direct: bool) -> PublishedSampler:
    """Derive the kernels, and unless `direct` their tables."""
    structure, scale = model.structure, flow_scale(model.flows)
    each_season = jax.vmap(partial(season_of, structure=structure))
    by_season = each_season(season_rows(model), model.bandwidth)
    kernels = jax.lax.stop_gradient(by_season.components.kernels)
    return PublishedSampler(
        by_season=by_season,
        # One season at a time, as building a table takes several times its size.
        tables=None if direct else jax.lax.map(tables.build, kernels),
        durations=steps_before(model.durations, structure.memory),
        starts=_starts(model, model.flows / scale),
        scale=scale,
        ceiling=CEILING * jnp.abs(model.flows).max() / scale,
        structure=structure,
    )


def _starts(model: Markov, flows: Array) -> Starts:
    memory, means = model.structure.memory, season_means(flows, model.observed)
    if model.structure.start == "warm-up":
        mean_history = steps_before(means, memory)[:1]
        return Starts(mean_history, jnp.float32(1), jnp.zeros((memory, memory), flows.dtype))
    pasts = histories(jnp.where(model.observed, flows, means[None]), means, memory)[0]
    valid = usable(model.observed, model.structure)[0]
    cholesky = model.bandwidth[0] * whiten(pasts, valid).cholesky
    return Starts(pasts[jnp.argsort(~valid)], valid.sum(dtype=jnp.float32), cholesky)
