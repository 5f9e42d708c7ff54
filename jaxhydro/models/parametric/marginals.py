"""Four distributions fitted by moments, and the choice among them by Filliben's statistic."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.metrics import correlation, moments
from jaxhydro.numerics import normal, safe_divide, safe_sqrt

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
