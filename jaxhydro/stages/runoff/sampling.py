"""Runoff as a stage after the weather: the water balance, its residuals, and a quantile map.

A calibrated model's bare output is no plausible flow (Farmer and Vogel 2016). It varies too
smoothly, and its low flows may be far off.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.numerics import at_least, combine, once
from jaxhydro.stages.runoff import equations
from jaxhydro.stages.runoff.calibration import Forcing
from jaxhydro.stages.scan import Plan
from jaxhydro.stages.sites import Values

POWER = 5  # residuals of fifth roots are about alike at all flows (McInerney and others 2017)
_STREAM = 7
_DAYS_AT_ONCE = 731
_LEAST = 1e-10  # mm a day, under a root whose slope would have no bound


@jax.tree_util.register_static
@dataclass(frozen=True)
class Wiring:
    """For each catchment, its columns of the weather. The mean temperature is that of two."""

    precipitation: tuple[int, ...]
    pet: tuple[int, ...]  # none for Oudin's
    low: tuple[int, ...]  # none without snow
    high: tuple[int, ...]
    days: int  # that the unit hydrographs last


class Catchments(NamedTuple):
    """All that turns weather into flow. Every array ends with the sites.

    Attributes:
        parameters: `[6]`: those of GR4J, and of CemaNeige.
        heights: `[band]`, above the catchment's mean elevation.
        cover: `[band]`, the snow that covers each.
        units: `[5]`: the mm in a unit of precipitation and of evaporation; the degrees Celsius in a
            unit of temperature and at its zero; and the flow that 1 mm a day gives.
        radiation: `[366]`, Oudin's evaporation for each degree.
        stores: `[year, store]`, at the start of each recorded year.
        bias: `[366]`, the mean residual, in fifth roots as is all that follows.
        levels: `[level]`, of the bare flow.
        spreads: `[2, level]`, of the slow and the fast residual at those levels.
        memory: `[2]`, their daily lag-1 autocorrelations.
        factors: `[2, site]`, of their correlations between sites.
        knots: `[2, knot]`, of the quantile map: from the flow with its residuals, to the record's.
        efficiency: `[2]`: in the years that were fitted to, and in others.
    """

    parameters: Values
    heights: Values
    cover: Values
    units: Values
    radiation: Values
    stores: Values
    bias: Values
    levels: Values
    spreads: Values
    memory: Values
    factors: Values
    knots: Values
    efficiency: Values


def forcing_of(
    weather: Values, day: Values, wiring: Wiring, units: Values, radiation: Values
) -> Forcing:
    """From `weather[..., column]`, on `day[...]` of a leap year."""
    units = units.reshape(len(units), *(1,) * (weather.ndim - 1), -1)

    def columns(chosen: tuple[int, ...]) -> Values:
        return weather[..., np.array(chosen)]

    warmth = None
    if wiring.low:
        warmth = (columns(wiring.low) + columns(wiring.high)) / 2 * units[2] + units[3]
    if warmth is None or wiring.pet:
        return Forcing(
            columns(wiring.precipitation) * units[0], warmth, columns(wiring.pet) * units[1]
        )
    pet = radiation[day] * at_least(jnp.asarray(warmth) - equations.OUDIN_ZERO, 0)
    return Forcing(columns(wiring.precipitation) * units[0], warmth, pet)


def roots(flows: Values) -> Array:
    return jnp.exp(jnp.log(flows + _LEAST) / POWER)


def piecewise(at: Array, points: Values, values: Values) -> Array:
    """`jnp.interp` for each site, as a sum of ramps, which vectorizes where a search would not."""
    slopes = (values[1:] - values[:-1]) / (points[1:] - points[:-1])
    total = values[0]
    for low, high, slope in zip(points[:-1], points[1:], slopes, strict=True):
        total += slope * (jnp.where(at < high, at_least(at, low), high) - low)
    return jnp.asarray(total)


class _State(NamedTuple):
    stores: equations.Stores
    pack: equations.Snowpack
    residuals: tuple[Array, ...]  # standard normal


class RunoffSampler(NamedTuple):
    """A `StageSampler`, which adds a column of flow for each catchment to a day's weather."""

    catchments: Catchments
    days: Array  # [day of the calendar's cycle]: its place in a leap year
    weather: Values  # zeros, for the columns that it is given
    wiring: Wiring

    @property
    def plan(self) -> Plan:
        sites = len(self.wiring.precipitation)
        plan = Plan(len(self.days), 0, (), (1, len(self.weather) + sites), stream=_STREAM)
        return plan._replace(steps_at_once=_DAYS_AT_ONCE, variates=2 * sites)

    def start(self, key: Array) -> _State:
        """The stores are those of a recorded year, so that no warm-up is needed."""
        own, (first, second) = self.catchments, jax.random.split(key)
        stores = jnp.asarray(own.stores)[jax.random.randint(first, (), 0, len(own.stores), "int32")]
        noise = jax.random.normal(second, own.memory.shape, "float32").astype(stores.dtype)
        queue = jnp.zeros((2, self.wiring.days, stores.shape[1]), stores.dtype)
        pack = equations.Snowpack(stores[2:], 0 * stores[2:])
        return _State(equations.Stores(stores[0], stores[1], queue), pack, self._shared(noise))

    def _shared(self, noise: Array) -> tuple[Array, ...]:
        return tuple(map(combine, noise, jnp.asarray(self.catchments.factors)))

    def step(
        self, state: _State, number: Array, variates: Array, weather: Array
    ) -> tuple[_State, Array, tuple[Array, ...]]:
        own: Catchments = jax.tree.map(jnp.asarray, self.catchments)
        day, parameters = jnp.asarray(self.days)[number], jnp.asarray(own.parameters)
        forcing = forcing_of(weather, day, self.wiring, own.units, own.radiation)
        pack, water = state.pack, jnp.asarray(forcing.precipitation)
        if forcing.temperature is not None:
            bands = forcing.in_bands(own.heights)
            pack, water = equations.snow_day(
                parameters[4:], jnp.asarray(own.cover), pack, bands, True
            )
        ordinates = equations.unit_hydrographs(parameters[3], self.wiring.days)
        given = state.stores, once(water), jnp.asarray(forcing.pet)
        stores, bare = equations.gr4j_day(parameters[:4], ordinates, *given)

        shocks = self._shared(variates.reshape(2, -1).astype(bare.dtype))
        residuals = tuple(
            r * last + jnp.sqrt(1 - r * r) * shock
            for r, last, shock in zip(own.memory, state.residuals, shocks, strict=True)
        )
        root = once(roots(bare))
        noisy = root + own.bias[day]
        for residual, spreads in zip(residuals, own.spreads, strict=True):
            noisy += residual * piecewise(root, own.levels, spreads)
        flows = at_least(piecewise(once(noisy), *own.knots), 0) ** POWER * own.units[4]
        return _State(stores, pack, residuals), jnp.concatenate([weather, flows]), ()
