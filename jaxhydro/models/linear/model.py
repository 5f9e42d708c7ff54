"""The model, and its sampler. `jaxhydro.linear` describes the method."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.whitening import whiten
from jaxhydro.metrics.arrays import centred
from jaxhydro.models.disaggregation.balance import balance
from jaxhydro.models.disaggregation.model import Split, annual_totals, parts_of
from jaxhydro.models.disaggregation.sampling import Splitter
from jaxhydro.models.parametric import autoregression, noise
from jaxhydro.models.parametric.marginals import Marginal, scores_of
from jaxhydro.models.pipeline import traced
from jaxhydro.models.scan import Plan, Realization
from jaxhydro.models.sites import Signs, as_fitted, recorded
from jaxhydro.numerics import combine, flow_scale, masked_mean, matmul, safe_divide

_FURTHEST = 6.0  # score of a total; one far outside the record must not overflow its parts


class Linear(NamedTuple):
    """A fitted model. Flows are volumes, since they are added."""

    flows: Array  # [year, season, site], zero in gaps
    observed: Array
    signs: Signs


class _Regression(NamedTuple):
    of_totals: Marginal  # [total]
    of_parts: Marginal  # [time, site]
    slope: Array  # [total, part]
    root: Array  # [rank, part]
    usual: Array  # [time, site]


class LinearSampler(NamedTuple):
    """A `scan.Sampler`."""

    by_step: _Regression
    scale: Array
    split: Split
    signs: Signs

    @property
    def plan(self) -> Plan:
        steps, times, sites = self.by_step.usual.shape
        return Plan(steps, noise.BITS, ("negative",), (times, sites), stream=self.split.stream)

    def start(self, key: Array) -> None:
        return None

    def step(
        self, _: None, season: Array, bits: tuple[Array, ...], given: tuple[Array, Array]
    ) -> tuple[None, Array, tuple[Array, ...]]:
        fit, totals = jax.tree.map(lambda leaf: leaf[season], self.by_step), given[0] / self.scale
        known = jnp.clip(fit.of_totals.to_scores(totals), -_FURTHEST, _FURTHEST)
        scores = combine(known, fit.slope) + noise.draw(bits, fit.root)
        parts = fit.of_parts.from_scores(scores.reshape(fit.usual.shape))
        negative = self.signs.either(0, parts) < 0
        parts = balance(parts, totals[None], fit.usual, self.signs, self.split.axis)
        return None, parts * self.scale, (negative.sum(),)


def fit(flows: ArrayLike, signed: ArrayLike = False) -> Linear:
    """From `flows[year, season, site]`, NaN in gaps. `signed` is for all sites, or for each."""
    return Linear(*recorded(flows, signed))


@partial(jax.jit, static_argnames=("direct", "scored"))
def _prepare_index(
    model: Linear, direct: bool, scored: bool
) -> autoregression.AutoregressionSampler:
    totals, whole = (each[..., None] for each in annual_totals(model))
    index = autoregression.Autoregression(totals, whole, Signs([any(model.signs)]))
    return autoregression.prepare(index)


@partial(jax.jit, static_argnames=("direct", "scored"))
def _prepare(model: Linear, split: Split, direct: bool, scored: bool) -> LinearSampler:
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
    root = noise.root_of(matmul(residuals.T, residuals) / freedom, min(residuals.shape))
    usual = masked_mean(jnp.abs(parts), valid)
    return _Regression(of_totals, of_parts, matmul(given.transform, shares), root, usual)


def _standard(scores: Array, valid: Array) -> Array:
    """With the mean of 0 and deviation of 1 that the marginals assume."""
    departures = centred(scores.T, jnp.broadcast_to(valid, scores.T.shape))[0].T
    return safe_divide(departures, jnp.sqrt((departures**2).sum(axis=0) / (valid.sum() - 1))[None])


SPLITTER = Splitter(_prepare_index, _prepare)


@jax.jit
def split(key: Array, model: Linear, totals: ArrayLike) -> Realization:
    """As `disaggregation.split`. It counts the parts that were first drawn `negative`."""
    return SPLITTER.split(key, model, totals, False)


@partial(jax.jit, static_argnames="years")
def simulate(key: Array, model: Linear, years: int) -> Realization:
    """One realization of `flows[years * seasons, site]`."""
    return traced(key, SPLITTER.stages(model, years, False, False))
