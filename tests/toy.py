"""A whole model in one file: independent lognormal flows."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxhydro.models.flow_spec import FlowSpec
from jaxhydro.numerics import normal, uniform
from jaxhydro.stages.scan import Plan
from jaxhydro.stages.sites import Signs


class Lognormal(NamedTuple):
    flows: Array  # [year, season, site], zero in gaps
    observed: Array
    signs: Signs


class LognormalSampler(NamedTuple):
    mean: Array  # [season, site], of logarithms
    deviation: Array

    @property
    def plan(self):
        seasons, sites = self.mean.shape
        return Plan(seasons, 1, (), (1, sites))

    def start(self, key):
        return None

    def step(self, state, season, bits, given):
        score = normal(uniform(bits[0]))
        return None, jnp.exp(self.mean[season] + self.deviation[season] * score), ()


class LognormalSpec(FlowSpec[Lognormal]):
    kind, pytree, names = "lognormal", Lognormal, ("lognormal",)

    @staticmethod
    def prepare(model, direct):
        logs = jnp.log(jnp.where(model.observed, model.flows, 1))
        return LognormalSampler(
            logs.mean(0, where=model.observed), logs.std(0, where=model.observed)
        )
