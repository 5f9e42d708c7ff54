"""The model, and its sampler. `jaxhydro.neighbours` describes the method."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.weights import rank_weights
from jaxhydro.metrics import moments
from jaxhydro.numerics import flow_scale, safe_divide, uniform
from jaxhydro.stages.scan import Plan, Realization, realize
from jaxhydro.stages.sites import Signs, as_fitted, recorded


class Neighbours(NamedTuple):
    """A fitted model: the record. Only steps that are known at all sites are used.

    Attributes:
        flows: The record, `[year, season, site]`, with zero in gaps.
        observed: Whether each of those flows is known.
        signs: For each site, whether its flows may be negative.
    """

    flows: Array
    observed: Array
    signs: Signs


class NeighbourSampler(NamedTuple):
    """A `StageSampler`, whose state is the recorded year of the last flows."""

    flows: Array  # [year, season, site]
    successors: Array  # [season, year of the last flows, j]: the year to go on with
    cdf: Array  # [season, j]: the probability of choosing the j-th nearest or a nearer one
    known: Array  # [year]: whether its last season is known

    @property
    def plan(self) -> Plan:
        _, seasons, sites = self.flows.shape
        return Plan(seasons, 1, (), (1, sites), warm_up=1)

    def start(self, key: Array) -> Array:
        return jax.random.categorical(key, jnp.where(self.known, 0, -jnp.inf)).astype(jnp.int32)

    def step(
        self, year: Array, season: Array, bits: tuple[Array, ...], _: None
    ) -> tuple[Array, Array, tuple[Array, ...]]:
        year = self.successors[season, year, (uniform(bits[0]) > self.cdf[season]).sum()]
        return year, self.flows[year, season], ()


def fit(flows: ArrayLike, signed: ArrayLike = False) -> Neighbours:
    """Fit the nearest-neighbour bootstrap of Lall and Sharma (1996).

    The next flows are those that came after one of the k = sqrt(n) recorded steps most like the
    last. The j-th nearest is chosen with the probability

        p(j) = (1 / j) / (1 + 1 / 2 + ... + 1 / k)

    Args:
        flows: The record, `[year, season, site]`. A gap is NaN.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.

    Returns:
        The model, for `simulate`.

    Example:
        >>> fit(record.values.reshape(-1, 12, 1)).flows.shape
        (40, 12, 1)
    """
    return Neighbours(*recorded(flows, signed))


@compiled("direct", effort=Effort.LEAST, remember=True)
def prepare(model: Neighbours, direct: bool = False) -> NeighbourSampler:
    model = as_fitted(model)
    years, seasons, sites = model.flows.shape
    flows, known = model.flows / flow_scale(model.flows), model.observed.all(axis=2)
    before = jnp.roll(flows.reshape(-1, sites), 1, axis=0).reshape(flows.shape)
    valid = known & jnp.roll(known.ravel(), 1).at[0].set(False).reshape(years, seasons)
    most = round(years**0.5)
    # Equal distances, as between dry months, are ordered anew for each year.
    shuffled = jax.random.bits(jax.random.key(0), (years, years), "uint32")

    def nearest(season: Array) -> tuple[Array, Array]:
        last, candidates, usable = flows[:, season - 1], before[:, season], valid[:, season]
        spread = moments(jnp.where(usable[:, None], candidates, jnp.nan).T).deviation
        distances = (safe_divide(last[:, None] - candidates[None], spread[None, None]) ** 2).sum(2)
        order = jnp.lexsort((shuffled, jnp.where(usable[None], distances, jnp.inf)))
        sums = jnp.cumsum(rank_weights(most, jnp.round(jnp.sqrt(usable.sum()))))
        cdf = jnp.where(sums < sums[-1], sums / sums[-1], 1)
        return order[:, :most].astype(jnp.int32), cdf

    successors, cdf = jax.lax.map(nearest, jnp.arange(seasons))
    return NeighbourSampler(model.flows, successors, cdf, known[:, -1])


@partial(jax.jit, static_argnames="years")
def simulate(key: Array, model: Neighbours, years: int) -> Realization:
    """Draw one realization, which holds recorded values only.

    Args:
        key: A JAX random key.
        model: The result of `fit`.
        years: The number of years to make.

    Returns:
        `flows[years * seasons, site]`. The counts are empty, since the method has no fallback.
    """
    return realize(key, prepare(model), years * model.flows.shape[1])
