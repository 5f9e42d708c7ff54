"""A changed climate for flows, as a stage after any model.

Flows are changed once they are drawn, so all scenarios share their random numbers and no component
index depends on them. The stage is calibrated on the record: changed in the same way, that has just
the mean and coefficient of variation that were asked for.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.numerics import flow_scale, masked_mean, once, safe_divide, safe_sqrt
from jaxhydro.stages.scan import Plan, in_season
from jaxhydro.stages.sites import Recorded, Signs, Values

CHANGES = ("mean", "variability", "persistence")
_NEARLY_DRY = 0.2  # of the mean square-root flow; the filter fades below it, so zeros stay zero
_MOST_CARRIED = 0.95  # the filter is stable only below 1
# Near a power of 0 flows are constant. Above 3 the few that exceed the record would set the mean.
_LEAST_POWER, _MOST_POWER = 1e-3, 3.0
_NEWTON_STEPS = 6  # few are needed, as log CV is nearly linear in the log of the power


class _Filter(NamedTuple):
    """Carries a share of each step's anomaly, in square roots, into the next."""

    centre: Array  # [season, site]
    spread: Array  # [season, site]
    growth: Array  # [season, site]: the deviation of filtered anomalies
    carried: Array  # [site]
    signs: Signs

    def step(self, last: Array, season: Array, flows: Array) -> tuple[Array, Array]:
        roots, centre, spread = self.signs.to_roots(flows), self.centre[season], self.spread[season]
        anomaly = once(safe_divide(roots - centre, spread))
        filtered = anomaly + self.carried * last
        wet = self.signs.either(1, jnp.minimum(safe_divide(roots, _NEARLY_DRY * centre), 1))
        roots += wet * spread * (filtered / self.growth[season] - anomaly)
        return filtered, self.signs.from_roots(self.signs.either(roots, jnp.maximum(roots, 0)))


class ChangeSampler(NamedTuple):
    """A `StageSampler` that draws nothing. Its state is the last filtered anomaly."""

    filter: _Filter
    usual: Array  # [season, site]: the mean of filtered flows
    power: Array  # [season, site]; for a signed site, a factor on anomalies
    level: Array  # [season, site]: the new mean, over that of the flows raised to their power
    scale: Array  # [site]

    @property
    def plan(self) -> Plan:
        return Plan(len(self.usual), 0, (), (1, len(self.scale)))

    def start(self, key: Array) -> Array:
        return jnp.zeros_like(self.scale)

    def step(
        self, last: Array, season: Array, bits: tuple[Array, ...], given: Array
    ) -> tuple[Array, Array, tuple[Array, ...]]:
        last, flows = self.filter.step(last, season, given / self.scale)
        usual, power, level = in_season((self.usual, self.power, self.level), season)
        raised = level * _raised(once(safe_divide(flows, usual)), power)
        changed = self.filter.signs.either(level + power * (flows - usual), raised)
        return last, changed * self.scale, ()


class ChangeOverTime(NamedTuple):
    """A `StageSampler` that has a `ChangeSampler` for each year."""

    years: ChangeSampler  # whose leaves lead with the years
    lead_in: Array  # steps before the first year, which take its changes too

    @property
    def plan(self) -> Plan:
        _, seasons, sites = self.years.usual.shape
        return Plan(seasons, 0, (), (1, sites), timed=True)

    def start(self, key: Array) -> Array:
        return jnp.zeros_like(self.years.scale[0])

    def step(
        self, last: Array, number: Array, bits: tuple[Array, ...], given: Array
    ) -> tuple[Array, Array, tuple[Array, ...]]:
        years, seasons = self.years.usual.shape[:2]
        year = jnp.clip((number - self.lead_in) // seasons, 0, years - 1)
        return in_season(self.years, year).step(last, number % seasons, bits, given)


def sampler_of(
    model: Recorded, signs: Signs, changes: Mapping[str, Values], lead_in: int | None
) -> ChangeSampler | ChangeOverTime:
    """With a `lead_in`, the changes lead with the years."""
    arrays = (model.flows, model.observed), signs, dict(changes)
    return _constant(*arrays) if lead_in is None else _over_time(*arrays, np.int32(lead_in))


@compiled(effort=Effort.LEAST, remember=True)
def _constant(
    record: tuple[Array, Array], signs: Signs, changes: dict[str, Array]
) -> ChangeSampler:
    flows, known = map(jnp.atleast_3d, record)
    none = jnp.zeros_like(flows[0, :, :1])
    given = (changes.get(name, none).astype(flows.dtype) for name in ("mean", "variability"))
    persistence = changes.get("persistence", none[0]).astype(flows.dtype)
    return prepare((flows, known), signs, next(given), next(given), persistence)


@compiled(remember=True)
def _over_time(
    record: tuple[Array, Array], signs: Signs, changes: dict[str, Array], lead_in: Array
) -> ChangeOverTime:
    return ChangeOverTime(jax.lax.map(partial(_constant, record, signs), changes), lead_in)


def prepare(
    record: tuple[Array, Array], signs: Signs, mean: Array, variability: Array, persistence: Array
) -> ChangeSampler:
    """Calibrate the stage on a record, which is `flows[year, season, site]` and their mask.

    `mean` and `variability` are `[season, site]`: relative changes in the mean and in the
    coefficient of variation. `persistence` is added to the lag-1 autocorrelation of the steps.
    """
    flows, known = record
    scale = jax.vmap(flow_scale, in_axes=2)(flows)
    flows = flows / scale[None, None]
    filtered, changed = _fit_filter(flows, known, signs, persistence)
    (level, spread), (usual, changed_spread) = _moments(flows, known), _moments(changed, known)
    spread *= jnp.maximum(1 + variability, _LEAST_POWER)

    relative = signs.either(1.0, safe_divide(changed, usual[None]))
    power = _power(relative, known, signs.either(0.0, safe_divide(spread, level)))
    raised = safe_divide(level, _moments(_raised(relative, power[None]), known)[0])
    power = signs.either(safe_divide(spread, changed_spread), power)
    level = signs.either(level, raised)
    # A signed site's departures grow with its mean, as the others' do.
    factor = 1 + mean
    power = signs.either(power * factor, power)
    return ChangeSampler(filtered, usual, power, level * factor, scale)


def _moments(values: Array, known: Array) -> tuple[Array, Array]:
    """`[season, site]`: means and deviations over the years."""
    each = jax.vmap(jax.vmap(masked_mean, 1), 1)
    mean = each(values, known)
    spread = safe_sqrt(each((values - mean[None]) ** 2, known))
    return mean, jnp.where(spread > 1e-6 * jnp.abs(mean), spread, 0)


def _fit_filter(flows: Array, known: Array, signs: Signs, change: Array) -> tuple[_Filter, Array]:
    """The filter, and the record after it.

    Carrying a share c turns a lag-1 autocorrelation r into (r + c) / (1 + r c).
    """
    years, seasons, sites = flows.shape
    centre, spread = _moments(signs.to_roots(flows), known)
    flows = jnp.where(known, flows, signs.from_roots(centre)[None])
    anomalies = safe_divide(signs.to_roots(flows) - centre[None], spread[None]).reshape(-1, sites)
    now = safe_divide((anomalies[1:] * anomalies[:-1]).sum(axis=0), (anomalies**2).sum(axis=0))
    carried = change / jnp.maximum(1 - now * (now + change), 1e-3)
    carried = jnp.clip(carried, -_MOST_CARRIED, _MOST_CARRIED)
    plain = _Filter(centre, spread, jnp.ones_like(spread), carried, signs)

    def run(chosen: _Filter) -> tuple[Array, Array]:
        def step(last: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            both = chosen.step(last, *inputs)
            return both[0], both

        inputs = jnp.tile(jnp.arange(seasons), years), flows.reshape(-1, sites)
        both = jax.lax.scan(step, jnp.zeros_like(carried), inputs)[1]
        return both[0].reshape(flows.shape), both[1].reshape(flows.shape)

    growth = _moments(run(plain)[0], known)[1]
    scaled = plain._replace(growth=jnp.where(spread > 0, jnp.maximum(growth, 0.1), 1))
    return scaled, run(scaled)[1]


def _raised(values: Array, power: Array) -> Array:
    """By a logarithm, since a power does not vectorize on a CPU."""
    return jnp.where(values > 0, jnp.exp(jnp.log(jnp.where(values > 0, values, 1)) * power), 0)


def _power(values: Array, known: Array, wanted: Array) -> Array:
    """`[season, site]`: the powers that give `values` the `wanted` deviation over their mean."""

    bounds = math.log(_LEAST_POWER), math.log(_MOST_POWER)

    def misfit(log_power: Array) -> Array:
        mean, spread = _moments(_raised(values, jnp.exp(log_power)[None]), known)
        ratio = safe_divide(spread, mean * wanted)
        return jnp.log(jnp.where(ratio > 0, ratio, 1))

    def improve(_: int, log_power: Array) -> Array:
        error, slope = jax.jvp(misfit, (log_power,), (jnp.ones_like(log_power),))
        # Where a season is nearly always dry, no power changes its spread by much.
        return jnp.clip(log_power - error / jnp.maximum(slope, 0.2), *bounds)

    return jnp.exp(jax.lax.fori_loop(0, _NEWTON_STEPS, improve, jnp.zeros_like(wanted)))
