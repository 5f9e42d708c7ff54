"""The model, and its sampler. `jaxhydro.linear` describes the method."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.whitening import whiten
from jaxhydro.metrics.arrays import centred
from jaxhydro.models.baselines import autoregression
from jaxhydro.models.baselines.autoregression import Marginal, scores_of
from jaxhydro.models.disaggregation.balance import balance
from jaxhydro.models.disaggregation.model import Split, annual_totals, parts_of
from jaxhydro.models.disaggregation.sampling import Splitter
from jaxhydro.numerics import combine, flow_scale, masked_mean, matmul, safe_divide
from jaxhydro.stages import correlated_noise
from jaxhydro.stages.pipeline import traced
from jaxhydro.stages.scan import Plan, Realization
from jaxhydro.stages.sites import Signs, as_fitted, recorded

_FURTHEST = 6.0  # bounds a total's normal score, so that an outlier cannot overflow its parts


class Linear(NamedTuple):
    """A fitted model. Flows are volumes, since they are added.

    Attributes:
        flows: The record, `[year, season, site]`, with zero in gaps.
        observed: Whether each of those flows is known.
        signs: For each site, whether its flows may be negative.
    """

    flows: Array
    observed: Array
    signs: Signs


class _Regression(NamedTuple):
    of_totals: Marginal  # [total]
    of_parts: Marginal  # [time, site]
    slope: Array  # [total, part]
    factor: Array  # [rank, part]
    usual: Array  # [time, site]


class LinearSampler(NamedTuple):
    """A `StageSampler`."""

    by_step: _Regression
    scale: Array
    split: Split
    signs: Signs

    @property
    def plan(self) -> Plan:
        steps, times, sites = self.by_step.usual.shape
        return Plan(
            steps, correlated_noise.BITS, ("negative",), (times, sites), stream=self.split.stream
        )

    def start(self, key: Array) -> None:
        return None

    def step(
        self, _: None, season: Array, bits: tuple[Array, ...], given: tuple[Array, Array]
    ) -> tuple[None, Array, tuple[Array, ...]]:
        fit, totals = jax.tree.map(lambda leaf: leaf[season], self.by_step), given[0] / self.scale
        known = jnp.clip(fit.of_totals.to_scores(totals), -_FURTHEST, _FURTHEST)
        scores = combine(known, fit.slope) + correlated_noise.draw(bits, fit.factor)
        parts = fit.of_parts.from_scores(scores.reshape(fit.usual.shape))
        negative = self.signs.either(0, parts) < 0
        parts = balance(parts, totals[None], fit.usual, self.signs, self.split.axis)
        return None, parts * self.scale, (negative.sum(),)


def fit(flows: ArrayLike, signed: ArrayLike = False) -> Linear:
    """Fit the linear disaggregation model of Valencia and Schaake (1973).

        x = A z + B e

    Here x and z are the normal scores of the parts and of their totals, A is the least-squares
    slope, B B^T is the covariance of the residuals, and e is standard normal noise.

    Args:
        flows: The record in volumes, `[year, season, site]`. A gap is NaN.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.

    Returns:
        The model, for `simulate` and `split`.

    Example:
        >>> fit(record.values.reshape(-1, 12, 1)).flows.shape
        (40, 12, 1)
    """
    return Linear(*recorded(flows, signed))


@compiled("direct", effort=Effort.LEAST, remember=True)
def _prepare_index(model: Linear, direct: bool) -> autoregression.AutoregressionSampler:
    totals, whole = (each[..., None] for each in annual_totals(model))
    index = autoregression.Autoregression(totals, whole, Signs([any(model.signs)]))
    return autoregression.prepare(index)


@compiled("direct", effort=Effort.LEAST, remember=True)
def _prepare(model: Linear, split: Split, direct: bool) -> LinearSampler:
    rows = parts_of(as_fitted(model), split)
    by_step = jax.vmap(partial(_regression, axis=split.axis))(rows.parts, rows.valid)
    return LinearSampler(by_step, flow_scale(model.flows), split, model.signs)


def _regression(parts: Array, valid: Array, axis: int) -> _Regression:
    known = jnp.where(valid[:, None, None], parts, jnp.nan)
    (of_parts, scores), (of_totals, totals) = scores_of(known), scores_of(known.sum(axis=1 + axis))
    scores, totals = (_standard(each.reshape(len(parts), -1), valid) for each in (scores, totals))
    given, freedom = whiten(totals, valid), valid.sum() - 1
    shares = matmul(given.points.T, scores) / freedom
    residuals = scores - matmul(given.points, shares)
    factor = correlated_noise.factor_of(
        matmul(residuals.T, residuals) / freedom, min(residuals.shape)
    )
    usual = masked_mean(jnp.abs(parts), valid)
    return _Regression(of_totals, of_parts, matmul(given.transform, shares), factor, usual)


def _standard(scores: Array, valid: Array) -> Array:
    """Give normal scores the mean of 0 and standard deviation of 1 that the marginals assume."""
    departures = centred(scores.T, jnp.broadcast_to(valid, scores.T.shape))[0].T
    return safe_divide(departures, jnp.sqrt((departures**2).sum(axis=0) / (valid.sum() - 1))[None])


SPLITTER = Splitter(_prepare_index, _prepare)


@jax.jit
def split(key: Array, model: Linear, totals: ArrayLike) -> Realization:
    """Split one series of totals into the record's seasons and sites.

    Args:
        key: A JAX random key.
        model: The result of `fit`.
        totals: `[year, season, site]`, with a length of 1 along each axis that is to be split; or
            `[year]`, to split both.

    Returns:
        `flows[years * seasons, site]`, and counts of fallbacks, such as parts first drawn negative.
    """
    return SPLITTER.split(key, model, totals, False)


@partial(jax.jit, static_argnames="years")
def simulate(key: Array, model: Linear, years: int) -> Realization:
    """Draw one realization: annual totals, which are then split into seasons and sites.

    Args:
        key: A JAX random key.
        model: The result of `fit`.
        years: The number of years to make.

    Returns:
        `flows[years * seasons, site]`, and counts of fallbacks, such as parts first drawn negative.
    """
    return traced(key, SPLITTER.stages(model, False), years)
