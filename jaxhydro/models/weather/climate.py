"""A changed climate for weather: warming, evaporation, and mean and extreme precipitation."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.spells.sampling import STEPS_AT_ONCE
from jaxhydro.models.weather.model import QUANTILES, Kind, Kinds
from jaxhydro.stages.runoff.equations import OUDIN_ZERO
from jaxhydro.stages.scan import Plan

CHANGES = ("temperature", "precipitation", "extreme_precipitation")
_EXTREME = QUANTILES // 100  # the wettest 1% of wet days
_LOG_POWERS = math.log(0.3), math.log(3.0)  # beyond these, storms are all alike or hold all rain
_NEWTON_STEPS = 6  # few are needed, as the log of their share is nearly linear in the log power


@jax.tree_util.register_static
@dataclass(frozen=True)
class Columns:
    sites: tuple[int, ...]  # the number of each column's site
    evaporation: tuple[
        tuple[int, ...], ...
    ]  # each such column, and two whose mean is its temperature
    celsius: tuple[float, float]  # the degrees Celsius in a unit of those, and at their zero


class ClimateSampler(NamedTuple):
    """A `StageSampler` of days that draws nothing. Its tables lead with `[year * season]`."""

    degrees: Array  # [..., column]
    factors: Array  # [..., gauge]
    powers: Array  # [..., gauge]
    means: Array  # [..., gauge]: of a wet day
    kinds: Kinds
    columns: Columns

    @property
    def plan(self) -> Plan:
        return Plan(1, 0, (), (1, len(self.kinds)), steps_at_once=STEPS_AT_ONCE)

    def start(self, key: Array) -> tuple[()]:
        return ()

    def step(
        self, state: tuple[()], _: Array, bits: tuple[Array, ...], given: tuple[Array, Array]
    ) -> tuple[tuple[()], Array, tuple[Array, ...]]:
        (values, row), gauges = given, self.kinds.of(Kind.PRECIPITATION)
        wet = values[gauges] > 0
        raised = jnp.where(wet, values[gauges] / self.means[row], 1) ** self.powers[row]
        rain = jnp.where(wet, self.factors[row] * raised, 0)
        warmer = values + self.degrees[row] * np.equal(self.kinds, Kind.TEMPERATURE)
        if self.columns.evaporation:
            # In proportion to Oudin's formula. That vanishes in frost, which counts as 0 degrees.
            (own, low, high), (size, zero) = (
                np.transpose(self.columns.evaporation),
                self.columns.celsius,
            )
            warmth = jnp.maximum((values[low] + values[high]) / 2 * size + zero, 0) - OUDIN_ZERO
            rise = jnp.maximum(1 + size * self.degrees[row][low] / warmth, 0)
            warmer = warmer.at[own].set(values[own] * rise)
        return state, warmer.at[gauges].set(rain) if len(gauges) else warmer, ()


@compiled(effort=Effort.LEAST, remember=True)
def prepare(
    amounts: Array, changes: dict[str, Array], kinds: Kinds, columns: Columns
) -> ClimateSampler:
    """Amounts become a * amount^b, with each season's and gauge's a and b set on its wet days."""
    seasons, gauges = len(amounts), kinds.of(Kind.PRECIPITATION)
    # Each `[year * season, column]`.
    changes = {
        name: x.reshape(-1, x.shape[-1])[:, np.array(columns.sites) % x.shape[-1]].astype(
            amounts.dtype
        )
        for name, x in changes.items()
    }
    none = jnp.zeros_like(next(iter(changes.values())))
    mean = 1 + changes.get("precipitation", none)[:, gauges]
    extreme = 1 + changes[CHANGES[2]][:, gauges] if CHANGES[2] in changes else mean
    means = amounts.mean(axis=2)
    relative = amounts / means[..., None]

    def of_row(row: tuple[Array, ...]) -> tuple[Array, Array]:
        season, mean, extreme = row
        wanted = jnp.log(jnp.maximum(extreme, 1e-6) / jnp.maximum(mean, 1e-6))
        powers = jax.vmap(_power)(relative[season], wanted)
        return mean * means[season] / (relative[season] ** powers[:, None]).mean(axis=1), powers

    rows = jnp.arange(len(mean)) % seasons
    factors, powers = jax.lax.map(of_row, (rows, mean, extreme))
    degrees = changes.get("temperature", none)
    return ClimateSampler(degrees, factors, powers, means[rows], kinds, columns)


def _power(amounts: Array, wanted: Array) -> Array:
    """The power that adds `wanted` to the log of the wettest days' share of all precipitation."""

    def share(log_power: Array) -> Array:
        raised = amounts ** jnp.exp(log_power)
        return jnp.log(raised[-_EXTREME:].sum() / raised.sum())

    none = jnp.zeros_like(wanted)
    target = share(none) + wanted

    def improve(_: int, log_power: Array) -> Array:
        found, slope = jax.value_and_grad(share)(log_power)
        # Where all wet days are alike, no power changes their shares.
        return jnp.clip(log_power - (found - target) / jnp.maximum(slope, 0.2), *_LOG_POWERS)

    return jnp.exp(jax.lax.fori_loop(0, _NEWTON_STEPS, improve, none))
