"""The spell model under a scenario that changes from year to year."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.changes import gains_for, length_factors
from jaxhydro.models.spells.model import Spells
from jaxhydro.models.spells.sampling import SpellSampler
from jaxhydro.stages.scan import Plan


class SpellsOverTime(NamedTuple):
    """A `scan.Sampler` that gives the model's own each year's changes."""

    sampler: SpellSampler
    firsts: Array  # [year]: the number of its first day
    gains: Array  # [year, season]
    odds: Array  # [year, state, season]
    usual: Array  # [year]: of recent rain

    @property
    def plan(self) -> Plan:
        return self.sampler.plan._replace(timed=True)

    def start(self, key: Array) -> Any:
        return self.sampler._replace(odds=self.odds).start(key)

    def step(
        self, state: Any, day: Array, bits: tuple[Array, ...], given: Any
    ) -> tuple[Any, Any, tuple[Array, ...]]:
        year = jnp.maximum(jnp.searchsorted(self.firsts, day, "right") - 1, 0)
        model = self.sampler.model
        model = model._replace(wetness=model.wetness._replace(usual=self.usual[year]))
        now = self.sampler._replace(model=model, gains=self.gains[year], odds=self.odds[year])
        return now.step(state, day % calendar.CYCLE, bits, given)


@compiled(effort=Effort.LEAST, remember=True)
def over_time(
    model: Spells, changes: dict[str, Any], firsts: Array, sampler: SpellSampler
) -> SpellsOverTime:
    """`changes` are `[year, season]`, and `sampler` has none."""

    def of_year(change: dict[str, Array]) -> tuple[Array, ...]:
        none = jnp.zeros(len(model.structure.seasons))
        lengths = jnp.stack([change.get(name, none) for name in ("dry_spells", "wet_spells")])
        found = gains_for(model, change.get("amounts", none)), *length_factors(model, lengths)
        return tuple(each.astype("float32") for each in found)

    return SpellsOverTime(sampler, firsts, *jax.lax.map(of_year, changes))
