"""Simulating a Markov model, and calibrating its forecasts by cross-validation on its record.

The index is fitted to each season's few years. On those it is right by construction, which is what
an ensemble's statistics need. On a new history part of it is noise, and its residuals are too
small. So a forecast shrinks the index toward what the last flow alone predicts, and widens the
draws, each by as much as held-out years call for.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.markov import default, published
from jaxhydro.models.markov.default import QuantileSampler
from jaxhydro.models.markov.kernels import Rows, project, season_of, season_rows
from jaxhydro.models.markov.model import Markov
from jaxhydro.numerics import safe_divide, safe_sqrt
from jaxhydro.stages.scan import Realization, StageSampler, realize
from jaxhydro.stages.sites import Signs

_FOLDS = 10  # each is then fitted to nearly the whole record, as the model is
_WIDEST = 1.5  # beyond this one flood in a held-out year has set the error


@compiled("direct", effort=Effort.LEAST, remember=True)
def prepare(model: Markov, direct: bool = False) -> StageSampler:
    """Derive the kernels and their splines or tables."""
    if model.structure.paper:
        return published.prepare(model, direct)
    each_season = jax.vmap(partial(season_of, structure=model.structure))
    kernels = each_season(season_rows(model), model.bandwidth)
    index, signs = default.Regression(kernels.projection), Signs([model.structure.signed])
    at_one_site = jax.tree.map(lambda leaf: leaf[:, None], kernels)
    return default.sampler_of(model, signs, index, default.Independent(), at_one_site, direct)


@partial(jax.jit, static_argnames=("years", "direct"))
def simulate(key: Array, model: Markov, years: int, *, direct: bool = False) -> Realization:
    """One realization of `years` years. Under `vmap` over keys, it is prepared once.

    Derivatives with respect to the model are unbiased for means over keys.

    Args:
        key: A JAX random key.
        model: The model from `fit`.
        years: The length of the realization.
        direct: Use the exact sampler, which computes every weight and is the slow reference.

    Returns:
        `flows[years * seasons]`, and counts of the steps whose first draw fell below zero
        (`boundary`), that used the exact sampler (`direct`), or that met the ceiling
        (`capped`). The default meets neither bound, and also counts the steps whose index lay
        beyond its spline (`off_grid`).
    """
    made = realize(key, prepare(model, direct), years * model.flows.shape[1])
    return made._replace(flows=made.flows.ravel())


class _Shrunk(NamedTuple):
    index: Any
    trust: Array  # [site]
    line: Array  # [2, site]: the index's intercept and slope on the last flow

    def __call__(self, given: Sequence[Array]) -> Array:
        plain = self.line[0] + self.line[1] * given[0]
        return plain + self.trust * (self.index(given) - plain)


class _Widened(NamedTuple):
    scores: Any
    factor: Array  # [site]

    def __call__(self, variates: Array) -> Array:
        return self.factor * self.scores(variates)


class Calibration(NamedTuple):
    trust: Array  # [site]: the weight of what the index adds to the last flow, from 0 to 1
    widening: Array  # [site]: the factor on normal scores
    line: Array  # [season, 2, site]

    def applied(self, sampler: QuantileSampler, share: Array) -> QuantileSampler:
        """With this `share` of the calibration, from 0 to 1."""
        trust, widening = (
            jnp.tile(1 + share * (each - 1), (len(self.line), 1)) for each in self[:2]
        )
        step = sampler.by_season
        index, scores = _Shrunk(step.index, trust, self.line), _Widened(step.scores, widening)
        return sampler._replace(by_season=step._replace(index=index, scores=scores))


def calibration_of(rows: Rows, index_of: Callable[[Rows], Array]) -> Calibration:
    """Of rows `[site, season, year]`, `index_of` fits the valid ones and predicts all."""
    last, flows, valid = rows.given[..., 0], rows.response, rows.valid
    folds = jnp.arange(valid.shape[2])[None, None] % _FOLDS

    def predicted(by: Array, fitted: Array) -> Array:
        intercept, slope = _line(by, flows, fitted)
        return intercept + slope * by

    def held_out(fold: Array) -> Array:
        others = valid & (folds != fold)
        by = last, index_of(rows._replace(valid=others))
        return jnp.stack([jnp.where(folds == fold, predicted(x, others), 0) for x in by])

    plain, whole = jax.lax.map(held_out, jnp.arange(_FOLDS)).sum(axis=0)
    index = index_of(rows)
    # Seasons are pooled in units of their residuals, so that each has the same say.
    spread = safe_sqrt(_mean((flows - predicted(index, valid)) ** 2, valid))
    used = valid & (spread > 1e-5)
    left, added = (safe_divide(x - plain, spread) * used for x in (flows, whole))
    trust = jnp.clip(safe_divide((left * added).sum((1, 2)), (added**2).sum((1, 2))), 0, 1)
    errors = ((left - trust[:, None, None] * added) ** 2).sum(axis=2)
    widening = safe_sqrt(jnp.nanmedian(errors / used.sum(axis=2), axis=1))
    line = jnp.concatenate(_line(last, index, valid), axis=2).transpose(1, 2, 0)
    return Calibration(trust, jnp.clip(jnp.nan_to_num(widening), 1, _WIDEST), line)


def _mean(values: Array, valid: Array) -> Array:
    count = jnp.maximum(valid.sum(axis=-1, keepdims=True), 1)
    return jnp.where(valid, values, 0).sum(axis=-1, keepdims=True) / count


def _line(x: Array, y: Array, valid: Array) -> tuple[Array, Array]:
    """The least-squares intercept and slope along the last axis."""
    apart, level = x - _mean(x, valid), _mean(y, valid)
    variance = _mean(apart**2, valid)
    slope = safe_divide(_mean(apart * (y - level), valid), jnp.where(variance > 1e-12, variance, 0))
    return level - slope * _mean(x, valid), slope


@compiled(effort=Effort.LEAST, remember=True)
def calibration(model: Markov) -> Calibration | None:
    """A published model is continued as it is."""
    if model.structure.paper:
        return None
    index = jax.vmap(jax.vmap(lambda rows: project(rows, model.structure)[1].given[:, 0]))
    return calibration_of(jax.tree.map(lambda leaf: leaf[None], season_rows(model)), index)
