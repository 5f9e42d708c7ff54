"""Simulating the joint model."""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import quantiles
from jaxhydro.kde.conditional import Components
from jaxhydro.kde.quantiles import NODES, KernelMixture, Table
from jaxhydro.kde.reparameterization import Mixture
from jaxhydro.kde.weights import log_weights, undifferentiated
from jaxhydro.models.joint import coupling
from jaxhydro.models.joint.coupling import Coupling, coupling_of
from jaxhydro.models.joint.fitting import Index, Joint, basin_state, indexed_rows
from jaxhydro.models.markov import rows
from jaxhydro.models.markov.kernels import season_of, spreads_of
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.markov.sampling import CEILING, History
from jaxhydro.models.scan import Plan, Realization, in_season, realize
from jaxhydro.models.sites import Signs, each_site
from jaxhydro.numerics import flow_scale, look_up

_LEVELS = 128  # of the shared normal score; more would trade memory for precision
_FURTHEST = 4.0  # the levels span this much either side of zero, all but 6e-5 of a normal


class Season(NamedTuple):
    """All that a step needs. All leaves but those of `coupling` lead with the site."""

    regression: Index
    origin: Array  # the mean index
    slope: Array  # of the response on the index
    transform: Array  # from the index to bandwidths
    density: KernelMixture | Table
    coupling: Coupling
    durations: Array  # [memory]


class JointSampler(NamedTuple):
    """A `scan.Sampler`. Each site's flows are in units of its `scale` until they leave it."""

    by_season: Season
    means: Array  # [memory, site], the history to start from
    scale: Array  # [site]
    ceiling: Array  # [site]
    structure: Structure
    signs: Signs

    @property
    def plan(self) -> Plan:
        seasons, sites = self.by_season.origin.shape
        warm_up = self.structure.warm_up(seasons)
        fallbacks = ("boundary", "direct", "capped", "off_grid")
        return Plan(seasons, coupling.BITS, fallbacks, (1, sites), warm_up)

    def start(self, key: Array) -> History:
        return tuple(self.means)

    def step(
        self, history: History, season: Array, bits: tuple[Array, ...], _: None
    ) -> tuple[History, Array, tuple[Array, ...]]:
        now = in_season(self.by_season, season)
        spans = rows.lags_and_sums(history, now.durations, self.structure)
        given = jax.lax.optimization_barrier([self.signs.to_roots(span) for span in spans])
        outlooks = sum(x * share for x, share in zip(given, now.regression.share.T, strict=True))
        state = basin_state(outlooks - now.regression.offset)
        own = sum(x * slope for x, slope in zip(given, now.regression.own.T, strict=True))
        index = jax.lax.optimization_barrier(own + state * now.regression.basin - now.origin)
        place, scores = index * now.transform, now.coupling.draw(bits)

        tables = self.by_season.density
        if direct := not isinstance(tables, Table):
            levels, densities = jax.vmap(now.coupling.cdf)(scores), cast(KernelMixture, now.density)
            slide = index * now.slope
            roots = each_site(_solve, self.structure, self.signs, densities, place, slide, levels)
            off_grid = jnp.zeros(len(roots), bool)
        else:
            rest, off_grid = _look_up(tables, season, place, scores)
            roots = jnp.where(rest == -jnp.inf, 0, index * now.slope + rest)
        flows = jnp.clip(self.signs.from_roots(roots), -self.ceiling, self.ceiling)
        flows = jax.lax.optimization_barrier(flows)
        crossed = self.signs.either(False, roots < 0)
        capped = (jnp.abs(flows) == self.ceiling) & (flows != 0)
        met = (crossed, jnp.int32(direct * len(flows)), capped, off_grid)
        counts = tuple(each.astype(jnp.int32).sum() for each in met)
        return (flows, *history[:-1]), flows * self.scale, counts


def _solve(
    density: KernelMixture, place: Array, slide: Array, probability: Array, structure: Structure
) -> Array:
    """One site's square-root flow. Components are reflected first, so it leaves zero smoothly."""
    logs = log_weights(density.kernels, place[None])
    mixture = Mixture(logs, density.centres + slide, density.spreads)
    return quantiles.quantile(mixture, probability, structure.floor)


def _look_up(tables: Table, season: Array, place: Array, scores: Array) -> tuple[Array, Array]:
    """Each site's quantile at the nearest node and level, and whether it lay beyond the table."""
    along = (place - tables.first[season]) / tables.spacing[season]
    node = jnp.clip(along, 0, NODES - 1)
    level = jnp.clip((scores + _FURTHEST) * (_LEVELS / 2 / _FURTHEST), 0, _LEVELS - 1)
    table = season * len(place) + jnp.arange(len(place), dtype=jnp.int32)
    entry = (table * NODES + node.astype(jnp.int32)) * _LEVELS + level.astype(jnp.int32)
    off_grid = (along < 0) | (along > NODES) | (jnp.abs(scores) > _FURTHEST)
    return look_up(tables.quantiles.ravel(), entry), off_grid


@partial(jax.jit, static_argnames="direct")
def prepare(model: Joint, direct: bool = False) -> JointSampler:
    """Derive the kernels and their coupling, and unless `direct` their tables."""
    model = model if direct else undifferentiated(model)
    structure, scale = model.structure, jax.vmap(flow_scale, in_axes=2)(model.flows)
    index, site_rows = indexed_rows(model)
    by_site = each_site(_densities, structure, model.signs, site_rows, model.bandwidth.T)
    index, (components, density) = jax.tree.map(lambda x: x.swapaxes(0, 1), (index, by_site))
    couplings = jax.vmap(coupling_of, in_axes=(1, 0, 0))(site_rows, density, model.bandwidth)
    if not direct:
        density = jax.lax.map(lambda season: _tables(*season), (density, couplings))
    means = rows.season_means(model.flows, model.observed.any(axis=2))
    return JointSampler(
        by_season=Season(
            regression=index,
            origin=components.origin[..., 0],
            slope=components.slope[..., 0, 0],
            transform=components.transform[..., 0, 0],
            density=density,
            coupling=couplings,
            durations=rows.steps_before(model.durations, structure.memory),
        ),
        means=rows.steps_before(means / scale[None], structure.memory)[0],
        scale=scale,
        ceiling=CEILING * jnp.abs(model.flows).max(axis=(0, 1)) / scale,
        structure=structure,
        signs=model.signs,
    )


@partial(jax.jit, static_argnames=("years", "direct"))
def simulate(key: Array, model: Joint, years: int, *, direct: bool = False) -> Realization:
    """One realization of `years` years. Under `vmap` over keys, tables are built once.

    Args:
        key: A JAX random key.
        model: The model from `fit`.
        years: The length of the realization.
        direct: Solve for every quantile instead of looking it up. This is the slow reference,
            and has derivatives with respect to the model.

    Returns:
        `flows[years * seasons, site]`, the counts that `markov.simulate` gives, and that of the
        draws that lay beyond a table and took its edge (`off_grid`).
    """
    return realize(key, prepare(model, direct), years * model.flows.shape[1])


def _densities(
    site: rows.Rows, bandwidths: Array, structure: Structure
) -> tuple[Components, KernelMixture]:
    seasons = jax.vmap(partial(season_of, structure=structure))(site, bandwidths)
    components, spreads = seasons.components, jax.vmap(spreads_of)(seasons)
    return components, KernelMixture(components.kernels, components.intercepts[..., 0], spreads)


def _tables(sites: KernelMixture, coupled: Coupling) -> Table:
    levels = _FURTHEST * ((2 * jnp.arange(_LEVELS, dtype=sites.centres.dtype) + 1) / _LEVELS - 1)
    probabilities = jax.vmap(coupled.cdf)(levels)
    return jax.lax.map(lambda site: quantiles.build(site, probabilities), sites)
