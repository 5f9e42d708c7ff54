"""How far a forecast can trust the default model's index, by cross-validation on its record.

The index is fitted to each season's few years. On those it is right by construction, which is what
an ensemble's statistics need. On a new history part of it is noise, and its residuals are too
small. So a forecast shrinks the index toward what the last flow alone predicts, and widens the
draws, each by as much as held-out years call for.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.models.markov.default import QuantileSampler
from jaxhydro.models.markov.rows import Rows
from jaxhydro.numerics import safe_divide, safe_sqrt

_FOLDS = 10  # each is then fitted to nearly the whole record, as the model is
_WIDEST = 1.5  # beyond this one flood in a held-out year has set the error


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
