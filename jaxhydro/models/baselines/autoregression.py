"""Each site's normal score is a seasonal AR(1) process, with noise correlated between sites."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.metrics import correlation, correlation_matrix, lag_correlations, moments
from jaxhydro.numerics import flow_scale, normal, safe_divide, safe_sqrt
from jaxhydro.stages import correlated_noise
from jaxhydro.stages.scan import Plan, Realization, realize
from jaxhydro.stages.sites import Signs, as_fitted, recorded

FAMILIES = ("normal", "lognormal", "three-parameter lognormal", "gamma")
_LEAST_SKEW = 0.01  # below it the skewed families are the normal one, and lose their digits
_MOST_GAMMA_SKEW = 3.0  # where Wilson and Hilferty's approximation breaks down
_FURTHEST = 3.5  # normal score below a lognormal's bound; finite, so correlations survive


class Marginal(NamedTuple):
    """A fitted distribution. Its leaves are scalars, or all of one shape."""

    family: Array
    mean: Array
    deviation: Array
    shape: Array  # the deviation of a lognormal's logarithm, or a sixth of a gamma's skew

    def from_scores(self, scores: Array) -> Array:
        shape = self.shape
        logged = jnp.expm1(shape * scores - shape**2 / 2) / jnp.sqrt(jnp.expm1(shape**2))
        step = scores - shape
        gamma = step * (1 + shape * step + (shape * step) ** 2 / 3)
        return self.mean + self.deviation * self._either(scores, logged, gamma)

    def to_scores(self, flows: Array) -> Array:
        shape, plain = self.shape, safe_divide(flows - self.mean, self.deviation)
        grown = jnp.maximum(plain * jnp.sqrt(jnp.expm1(shape**2)), 1e-6 - 1)
        logged = jnp.log1p(grown) / shape + shape / 2
        gamma = (jnp.cbrt(1 + 3 * shape * plain) - 1) / shape + shape
        return self._either(plain, jnp.maximum(logged, -_FURTHEST), gamma)

    def _either(self, normal: Array, logged: Array, gamma: Array) -> Array:
        return jnp.where(self.family == 0, normal, jnp.where(self.family == 3, gamma, logged))


def candidates(sample: Array) -> tuple[Marginal, Array]:
    """Return each family's fit to `sample[n]`, and its Filliben statistic. A gap is NaN.

    A lognormal's skew is 3 v + v^3, where v is its standard deviation over its mean above the
    bound. The plotting positions are Filliben's medians of uniform order statistics.
    """
    mean, deviation, skew = moments(sample)
    skew = jnp.nan_to_num(skew)
    variations = jnp.stack([safe_divide(deviation, mean), 2 * jnp.sinh(jnp.arcsinh(skew / 2) / 3)])
    gamma = jnp.clip(skew, -_MOST_GAMMA_SKEW, _MOST_GAMMA_SKEW) / 6
    shapes = jnp.hstack([1, safe_sqrt(jnp.log1p(variations**2)), gamma])
    possible = jnp.hstack([True, variations > _LEAST_SKEW / 3, jnp.abs(skew) > _LEAST_SKEW])
    spread = [jnp.full(len(FAMILIES), each) for each in (mean, deviation)]
    fits = Marginal(jnp.arange(len(FAMILIES)), spread[0], spread[1], jnp.where(possible, shapes, 1))

    count, rank = (~jnp.isnan(sample)).sum(), jnp.arange(1, len(sample) + 1)
    last = 0.5 ** (1 / count)
    inner = (rank - 0.3175) / (count + 0.365)
    scores = normal(jnp.select([rank == 1, rank >= count], [1 - last, last], inner))
    expected = jax.vmap(lambda fit: fit.from_scores(scores.astype(sample.dtype)))(fits)
    statistics = correlation(jnp.broadcast_to(jnp.sort(sample), expected.shape), expected)
    return fits, jnp.where(possible, jnp.nan_to_num(statistics), -1)


def scores_of(flows: Array) -> tuple[Marginal, Array]:
    """The best marginal of each column of `flows[year, ...]`, and the flows as normal scores."""

    def best(sample: Array) -> tuple[Marginal, Array]:
        fits, statistics = candidates(sample)
        chosen = jax.tree.map(lambda leaf: leaf[statistics.argmax()], fits)
        return chosen, jnp.where(jnp.isnan(sample), jnp.nan, chosen.to_scores(sample))

    marginals, scores = jax.vmap(best, 1, (0, 1))(flows.reshape(len(flows), -1))
    marginals = jax.tree.map(lambda leaf: leaf.reshape(flows.shape[1:]), marginals)
    return marginals, scores.reshape(flows.shape)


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
    """A `StageSampler`, whose state is the last normal scores."""

    marginals: Marginal  # [season, site]
    slopes: Array  # [season, site]
    factors: Array  # [season, rank, site]
    scale: Array
    signs: Signs

    @property
    def plan(self) -> Plan:
        seasons, sites = self.slopes.shape
        return Plan(seasons, correlated_noise.BITS, ("boundary",), (1, sites), warm_up=1)

    def start(self, key: Array) -> Array:
        return jax.random.normal(key, self.slopes.shape[1:], self.slopes.dtype)

    def step(
        self, scores: Array, season: Array, bits: tuple[Array, ...], _: None
    ) -> tuple[Array, Array, tuple[Array, ...]]:
        marginal, slopes, factor = jax.tree.map(lambda leaf: leaf[season], self[:3])
        scores = slopes * scores + correlated_noise.draw(bits, factor)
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
    factors = jax.vmap(partial(correlated_noise.factor_of, rank=sites))(shared - carried)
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
