"""Each site's normal score is a seasonal AR(1) process, with noise correlated between sites."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.metrics import correlation_matrix, lag_correlations
from jaxhydro.models.parametric import noise
from jaxhydro.models.parametric.marginals import Marginal, scores_of
from jaxhydro.models.scan import Plan, Realization, realize
from jaxhydro.models.sites import Signs, as_fitted, recorded
from jaxhydro.numerics import flow_scale


class Autoregression(NamedTuple):
    """A fitted model. Its parameters are derived from the record when it is simulated.

    Attributes:
        flows: The record, `[year, season, site]`, with zero in gaps.
        observed: Whether each of those flows is known.
        signs: For each site, whether its flows may be negative.
    """

    flows: Array
    observed: Array
    signs: Signs


class AutoregressionSampler(NamedTuple):
    """A `scan.Sampler`, whose state is the last normal scores."""

    marginals: Marginal  # [season, site]
    slopes: Array  # [season, site]
    factors: Array  # [season, rank, site]
    scale: Array
    signs: Signs

    @property
    def plan(self) -> Plan:
        seasons, sites = self.slopes.shape
        return Plan(seasons, noise.BITS, ("boundary",), (1, sites), warm_up=1)

    def start(self, key: Array) -> Array:
        return jax.random.normal(key, self.slopes.shape[1:], self.slopes.dtype)

    def step(
        self, scores: Array, season: Array, bits: tuple[Array, ...], _: None
    ) -> tuple[Array, Array, tuple[Array, ...]]:
        marginal, slopes, factor = jax.tree.map(lambda leaf: leaf[season], self[:3])
        scores = slopes * scores + noise.draw(bits, factor)
        flows = marginal.from_scores(scores) * self.scale
        kept = self.signs.either(flows, jnp.maximum(flows, 0))
        return scores, kept, ((kept != flows).sum(),)


def fit(flows: ArrayLike, signed: ArrayLike = False) -> Autoregression:
    """Fit the seasonal Thomas-Fiering model to the normal scores z of the flows.

        z[t] = r z[t - 1] + sqrt(1 - r^2) e[t]

    Here r is the lag-1 autocorrelation of the season and site, and e is standard normal noise that
    is correlated between sites. Each marginal is the normal, lognormal, three-parameter lognormal
    or gamma distribution with the best Filliben statistic. This is the baseline of Sharma et al.
    (1997).

    Args:
        flows: The record, `[year, season, site]`. A gap is NaN.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.

    Returns:
        The model, for `simulate`.

    Example:
        >>> fit(record.values.reshape(-1, 12, 1)).flows.shape
        (40, 12, 1)
    """
    return Autoregression(*recorded(flows, signed))


@compiled(effort=Effort.LEAST, remember=True)
def families(model: Autoregression) -> Array:
    """Return `[season, site]`: the index of each marginal in `marginals.FAMILIES`."""
    return scores_of(in_scale(model.flows, model.observed))[0].family


def in_scale(flows: Array, observed: Array) -> Array:
    return jnp.where(observed, flows / flow_scale(flows), jnp.nan)


@compiled("direct", effort=Effort.LEAST, remember=True)
def prepare(model: Autoregression, direct: bool = False) -> AutoregressionSampler:
    model = as_fitted(model)
    marginals, scores = scores_of(in_scale(model.flows, model.observed))
    slopes = jnp.nan_to_num(lag_correlations(jnp.moveaxis(scores, 2, 0))).T
    sites = scores.shape[2]
    shared = jnp.nan_to_num(correlation_matrix(jnp.moveaxis(scores, 0, 2)))
    shared = jnp.where(jnp.eye(sites, dtype=bool)[None], 1, shared)
    carried = slopes[:, :, None] * slopes[:, None] * jnp.roll(shared, 1, axis=0)
    factors = jax.vmap(partial(noise.factor_of, rank=sites))(shared - carried)
    return AutoregressionSampler(marginals, slopes, factors, flow_scale(model.flows), model.signs)


@partial(jax.jit, static_argnames="years")
def simulate(key: Array, model: Autoregression, years: int) -> Realization:
    """Draw one realization.

    Args:
        key: A JAX random key.
        model: The result of `fit`.
        years: The number of years to make.

    Returns:
        `flows[years * seasons, site]`, and the count of those raised to zero (`boundary`).
    """
    return realize(key, prepare(model), years * model.flows.shape[1])
