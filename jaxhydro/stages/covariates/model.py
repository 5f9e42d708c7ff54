"""A regression of log flow on covariates, whose errors follow the flow model.

Under a path, the model draws from its record with the covariates' effect taken out, and a stage
then puts in the effect of the path. No discrete choice depends on it, so its derivative is plain.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.stages.pipeline import Flows, Link, Stage
from jaxhydro.stages.scan import Plan
from jaxhydro.stages.sites import Signs, Values


@jax.tree_util.register_static
class Names(tuple[str, ...]):
    """The covariates' names, which are static under `jit`."""


class Covariates(NamedTuple):
    """What `fit` keeps of its covariates.

    Attributes:
        means: `[season, covariate]`, from which anomalies are taken.
        anomalies: `[step, covariate]`, in the steps of the record. Gaps are zero.
        known: `[step, covariate]`, false in gaps.
        slopes: `[season, predictor, site]`: of log flow, or of flow itself at a signed site.
        explained: `[covariate, site]`, the share of variance that each explains out of sample.
    """

    means: Values
    anomalies: Values
    known: Values
    slopes: Values
    explained: Values
    names: Names


class Path(NamedTuple):
    """The covariates of a run."""

    covariates: Covariates
    anomalies: Values  # [step, covariate], or [realization, step, covariate], from the run's start


def predictors(anomalies: Any, seasons: int) -> Any:
    """`[..., step, 2 * covariate]`: each anomaly, and then each one's mean over the year before.

    The first anomaly stands in for those that precede it.
    """
    xp, steps = anomalies.__array_namespace__(), anomalies.shape[-2]
    padded = xp.concatenate([anomalies[..., :1, :]] * seasons + [anomalies], axis=-2)
    year = sum(padded[..., lag : lag + steps, :] for lag in range(seasons)) / seasons
    return xp.concatenate([anomalies, year], axis=-1)


def effects(covariates: Covariates, anomalies: Any) -> Any:
    """`[step, site]`: the change in log flow that `anomalies[step, covariate]` bring."""
    xp, seasons = anomalies.__array_namespace__(), len(covariates.slopes)
    slopes = xp.asarray(covariates.slopes)[np.arange(len(anomalies)) % seasons]
    return (predictors(anomalies, seasons)[..., None] * slopes).sum(axis=1)


def changed(flows: Values, effect: Values, signs: Signs) -> Array:
    return signs.either(flows + effect, flows * jnp.exp(signs.either(0.0, effect)))


@compiled(effort=Effort.LEAST, remember=True)
def without_effect(model: Any, covariates: Covariates, signs: Signs) -> Any:
    """The model of the flows that the record would have had at the covariates' means."""
    table = jnp.atleast_3d(model.flows)
    effect = effects(covariates, jnp.asarray(covariates.anomalies)).reshape(table.shape)
    known = jnp.atleast_3d(model.observed).any(axis=2, keepdims=True)
    flows = jnp.where(known, changed(table, -effect, signs), 0)
    return model._replace(flows=flows.reshape(model.flows.shape))


class EffectSampler(NamedTuple):
    """A `StageSampler` that draws nothing, and has no state."""

    slopes: Values  # [season, predictor, site]
    signs: Signs

    @property
    def plan(self) -> Plan:
        return Plan(len(self.slopes), 0, (), (1, len(self.signs)))

    def start(self, key: Array) -> tuple[()]:
        return ()

    def step(
        self, state: tuple[()], season: Array, bits: tuple[Array, ...], given: tuple[Array, Array]
    ) -> tuple[tuple[()], Array, tuple[Array, ...]]:
        flows, values = given
        effect = (values[:, None] * jnp.asarray(self.slopes)[season]).sum(axis=0)
        return state, changed(flows, effect, self.signs), ()


@dataclass(frozen=True, kw_only=True)
class _WithPath(Link):
    """The stage's inputs are the path's anomalies."""

    seasons: int

    def given(self, flows: Flows, inputs: Values) -> tuple[Flows, Values]:
        values = predictors(inputs, self.seasons)
        # Days look past the last step, where the path keeps its last values.
        values = values[..., np.minimum(np.arange(flows.shape[-2]), values.shape[-2] - 1), :]
        shape = (*flows.shape[:-1], values.shape[-1])
        return flows, values.__array_namespace__().broadcast_to(values, shape)


def stage(path: Path, signs: Signs) -> Stage:
    slopes = path.covariates.slopes
    return Stage(EffectSampler(slopes, signs), _WithPath(seasons=len(slopes)), path.anomalies)
