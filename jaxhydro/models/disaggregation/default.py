"""The default split: one kernel for all parts, in the space of their square roots.

Each part slides along its own regression, so that no matrix is as wide as the parts, and there may
be more of them than years. It is regressed on its total, on the flow just before, and on the next
total: a wet December foretells a wet year, so a December before a wet year must be wet too.

A draw is mapped from the kernels' marginal distribution to the part's recorded one, and the parts
are then rescaled to the total. Only what lies above a part's least recorded flow is rescaled, since
low flows would otherwise come out too low; unless the total is too small to hold those least flows.
The kernel's noise is two more rows of residuals turned through a random angle, which has their
covariance. The bandwidth is the geometric mean of the parts' own, since one for all dimensions is
too wide for any one part.

Where the drawn parts make under a quarter of their total, mean proportions top them up to a quarter
before rescaling; otherwise a river that was dry in the chosen year would hand its flow to a brook.
Signed parts are not transformed, and share what rescaling leaves over by their mean size.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import residuals, tables
from jaxhydro.kde.conditional import Components, Conditional, components_of
from jaxhydro.kde.residuals import Residuals, residuals_of
from jaxhydro.kde.weights import log_weights
from jaxhydro.models.disaggregation.balance import balance, top_up
from jaxhydro.models.disaggregation.model import TIME, Parts, Split
from jaxhydro.models.markov.kernels import (
    Rows,
    Season,
    bandwidth_sample,
    keep_variance,
    mixture_of,
    season_of,
)
from jaxhydro.models.markov.model import Structure, each_site
from jaxhydro.models.quantile_mapping import QuantileMap, SeasonRecord, quantile_map
from jaxhydro.numerics import (
    look_up,
    masked_mean,
    normal,
    normal_cdf,
    once,
    safe_divide,
    safe_sqrt,
    uniform,
)
from jaxhydro.stages.scan import Plan, Scored, in_season
from jaxhydro.stages.sites import Signs

_NODES, _REACH = 256, 4.0  # of a quantile map, and the spreads that it reaches past the kernels


class RootDensity(NamedTuple):
    """The kernels of one step of the year. Their `given` is sqrt(total, before, after)."""

    lowest: Array  # [3, site]; beyond the record a split keeps the proportions at its edge
    highest: Array
    weights: Array  # [1 or 2, site], from each site's first givens to those of the basin
    basin: Components  # of the basin's givens
    slopes: Array  # [3, time, site]
    intercepts: Array  # [n, time, site]
    spreads: Array  # [time, site]
    residuals: Residuals
    usual: Array  # [time, site]
    least: Array  # [time, site]
    usual_after: Array  # [total]
    largest: Array  # [total]


class DefaultSampler(NamedTuple):
    """A `StageSampler`, whose state is the latest flow at each site."""

    densities: RootDensity  # [step of the year]
    mapping: QuantileMap  # [step of the year * time * site]
    tables: tables.Tables
    starts: Array  # [n, site]
    scale: Array
    split: Split
    signs: Signs
    scored: Scored = Scored(False)

    @property
    def plan(self) -> Plan:
        seasons, times, sites = self.densities.usual.shape
        bits = residuals.BITS + tables.bits_needed(self.tables)
        plan = Plan(seasons, bits, ("scaled", "direct"), (times, sites), stream=self.split.stream)
        return plan._replace(scored=bool(self.scored))

    def start(self, key: Array) -> Array:
        bits = jax.random.bits(key, dtype=jnp.uint32)
        return self.starts[(uniform(bits) * self.densities.residuals.size[0]).astype(jnp.int32)]

    def step(
        self, before: Array, season: Array, bits: tuple[Array, ...], given: tuple[Array, Array]
    ) -> tuple[Array, Any, tuple[Array, ...]]:
        """Split totals into `[time, site]`. `given` holds them, and the next ones or NaN."""
        density, table = in_season((self.densities, self.tables), season)
        axis = self.split.axis
        total, after = (totals / self.scale for totals in given)
        after = jnp.where(jnp.isnan(after), density.usual_after, after)
        roots = jnp.clip(_given(total, before, after, self.signs), density.lowest, density.highest)
        place = density.basin.locate((roots[: len(density.weights)] * density.weights).sum(axis=1))
        weighed = density.basin.kernels, place
        kernels, at = jax.lax.stop_gradient(weighed) if self.scored else weighed
        row, direct = tables.sample_index(kernels, table, at, bits[residuals.BITS :])

        spreads, noise = density.spreads, density.residuals.noise(bits)
        slid = sum(slopes * x[None] for slopes, x in zip(density.slopes, roots, strict=True))
        parts = look_up(density.intercepts, row) + slid + spreads * noise.reshape(spreads.shape)
        which = (season * parts.size + jnp.arange(parts.size)).astype(jnp.int32)
        parts = once(self.mapping(parts, which.reshape(parts.shape)))
        parts, scaled = top_up(parts, jnp.minimum(total, density.largest), density.usual, axis)
        # Only what lies above the record's least flow is rescaled, or low flows would fall too low.
        base = self.signs.either(0, jnp.minimum(parts, density.least))
        held = base.sum(axis=axis, keepdims=True)
        share = jnp.clip(safe_divide(total[None], held), 0, 1)
        rest = jnp.where((share > 0) & (share < 1), 0, total[None] - share * held)
        parts = share * base + balance(parts - base, rest, density.usual, self.signs, axis)
        flows = parts * self.scale
        made = (flows, jax.nn.log_softmax(log_weights(*weighed))[row]) if self.scored else flows
        return parts[-1], made, (scaled.sum(dtype=jnp.int32), direct * len(total))


def samples(rows: Parts, split: Split, signs: Signs) -> tuple[Array, Array]:
    """The points that bandwidths are cross-validated on, `[step, 1, part, year, 2]`, and masks."""

    def of_step(step: Parts) -> tuple[Array, Array]:
        return each_site(bandwidth_sample, Structure(), *_columns(step, split, signs))

    return jax.tree.map(lambda leaf: leaf[:, None], jax.vmap(of_step)(rows))


def prepare(
    rows: Parts, bandwidth: Array, scale: Array, split: Split, signs: Signs, direct: bool
) -> DefaultSampler:
    densities, maps = jax.vmap(partial(_density, split=split, signs=signs))(rows, bandwidth[:, 0])
    mapping = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), maps)
    kernels = jax.lax.stop_gradient(densities.basin.kernels)
    grids = None if direct else jax.lax.map(tables.build, kernels)
    starts = rows.before[0][jnp.argsort(~rows.valid[0])]
    return DefaultSampler(densities, mapping, grids, starts, scale, split, signs)


def _given(total: Array, before: Array, after: Array, signs: Signs) -> Array:
    return signs.to_roots(jnp.stack(jnp.broadcast_arrays(total, before, after)))


def _givens(rows: Parts, split: Split, signs: Signs) -> Array:
    """`[year, 3, site]`: the square roots of the total, the flow before and the next total."""
    totals = rows.parts.sum(axis=1 + split.axis)
    return jax.vmap(partial(_given, signs=signs))(totals, rows.before, rows.after)


def _columns(rows: Parts, split: Split, signs: Signs) -> tuple[Signs, Rows]:
    """Each part as a response of its own, with the parts along the leading axis."""
    years, times, _ = rows.parts.shape
    response = signs.to_roots(rows.parts).reshape(years, -1).T
    given = jnp.tile(_givens(rows, split, signs).transpose(2, 0, 1), (times, 1, 1))
    return Signs(signs * times), Rows(response, given, jnp.tile(rows.valid, (len(response), 1)))


def _density(
    rows: Parts, bandwidth: Array, split: Split, signs: Signs
) -> tuple[RootDensity, QuantileMap]:
    def column(part: Rows, structure: Structure) -> tuple[Any, ...]:
        season = season_of(part, bandwidth, structure)
        components = season.components
        intercepts, slope = components.intercepts[:, 0], components.slope[0, 0]
        at_zero = intercepts - slope * components.origin[0]
        mapping = _map(part, season, bandwidth, structure)
        return slope * season.projection[:, 0], at_zero, components.cholesky[0, 0], mapping

    columns = _columns(rows, split, signs)
    slopes, intercepts, spreads, maps = each_site(column, Structure(), *columns)
    given, valid = _givens(rows, split, signs), rows.valid
    # Between sites, what went before says little of the shares that the regressions do not.
    predictors = given[:, : 2 if split.axis == TIME else 1]
    variances = masked_mean((predictors - masked_mean(predictors, valid)[None]) ** 2, valid)
    weights = safe_divide(1.0, safe_sqrt(variances))
    basin = (predictors * weights[None]).sum(axis=2)
    density = RootDensity(
        lowest=given.min(axis=0, where=valid[:, None, None], initial=jnp.inf),
        highest=given.max(axis=0, where=valid[:, None, None], initial=-jnp.inf),
        weights=weights,
        basin=components_of(keep_variance(Conditional(basin[:, :0], basin, valid, bandwidth))),
        slopes=slopes.T.reshape(-1, *rows.parts.shape[1:]),
        intercepts=intercepts.T.reshape(rows.parts.shape),
        spreads=spreads.reshape(rows.parts.shape[1:]),
        residuals=residuals_of(intercepts.T, valid),
        usual=masked_mean(jnp.abs(rows.parts), valid),
        least=rows.parts.min(axis=0, where=valid[:, None, None], initial=jnp.inf),
        usual_after=masked_mean(rows.after, valid),
        largest=rows.parts.sum(axis=1 + split.axis).max(axis=0, where=valid[:, None], initial=0),
    )
    return density, maps


def _map(part: Rows, season: Season, bandwidth: Array, structure: Structure) -> QuantileMap:
    """The quantile map from the marginal distribution of a part's kernels to its record."""
    (kernels, centres, spreads, slope), valid = mixture_of(season), part.valid
    # A kernel's marginal also has its width along the regression, which is one unit of place.
    centres, spreads = centres + slope * kernels.positions[:, 0], safe_sqrt(spreads**2 + slope**2)
    low = (centres - _REACH * spreads).min(where=valid, initial=jnp.inf)
    high = (centres + _REACH * spreads).max(where=valid, initial=-jnp.inf)
    nodes = jnp.linspace(low, high, _NODES)
    cdf = masked_mean(
        normal_cdf(safe_divide(nodes[None] - centres[:, None], spreads[:, None])), valid
    )
    flows = part.response if structure.signed else part.response**2
    record = SeasonRecord(flows, valid, jnp.asarray(structure.signed), bandwidth)
    return quantile_map(nodes, normal(jnp.clip(cdf, 1e-6, 1 - 1e-6)), record)
