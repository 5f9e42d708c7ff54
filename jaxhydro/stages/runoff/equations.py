"""A catchment's water balance by days: evaporation, snow and GR4J. Depths are in mm."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import known, require_within
from jaxhydro.metrics.reservoir import nan_unless
from jaxhydro.numerics import as_floats, at_least, once, safe_sqrt, with_slope

LONGEST_LAG = 10.0  # days: the most that x4 may be
INITIAL = (0.6, 0.7)  # the shares of the production and the routing store that are full
LAPSE_RATE = 0.0065  # degrees a metre
_OROGRAPHY = 0.0004  # the rise in the logarithm of precipitation, for each metre
_COVERING = 0.9  # of a band's mean annual snowfall, which covers all of it
_THAW = 0.5  # degrees: the width over which a derivative sees the snow begin to melt
OUDIN_ZERO = -5.0  # the temperature at which his evaporation stops


class Stores(NamedTuple):
    production: Array
    routing: Array
    queue: Array  # [2, day, ...]: the water in the two unit hydrographs, by the day that it leaves


def unit_hydrographs(lag: Array, days: int) -> Array:
    """`[2, day, ...]`: the shares of effective rain that leave by each, for a time base x4."""
    t = jnp.arange(days + 1, dtype=lag.dtype).reshape(-1, *(1,) * lag.ndim) / lag[None]

    def rising(t: Array) -> Array:
        t = jnp.clip(t, 0, 1)
        return t * t * safe_sqrt(t)

    slow, quick = rising(t), jnp.where(t < 1, rising(t) / 2, 1 - rising(2 - t) / 2)
    return jnp.diff(jnp.stack([0.9 * slow, 0.1 * quick]), axis=1)


def _drained(store: Array, scale: Array) -> Array:
    """What is left of a store that drains by a power law."""
    return store * jax.lax.rsqrt(jnp.sqrt(1 + jnp.square(jnp.square(store / scale))))


def gr4j_day(
    parameters: Array, ordinates: Array, stores: Stores, water: Array, pet: Array
) -> tuple[Stores, Array]:
    """Equations 1 to 23 of Perrin, Michel and Andreassian (2003)."""
    x1, x2, x3, _ = parameters
    net, full = water - pet, stores.production / x1
    wet, rate = net > 0, once(jnp.tanh(jnp.abs(net) / x1))
    # The soil takes a part of the net rain, or gives a part of the net evaporation.
    above = jnp.where(wet, 1 - full * full, full * (full - 2))
    taken = x1 * above * rate / (1 + jnp.where(wet, full, 1 - full) * rate)
    production = once(_drained(stores.production + taken, 2.25 * x1))
    effective = stores.production + taken - production + jnp.where(wet, net - taken, 0)

    queue = stores.queue + ordinates * once(effective)[None, None]
    level = stores.routing / x3
    exchange = x2 * level**3 * safe_sqrt(level)
    filled = at_least(stores.routing + queue[0, 0] + exchange, 0)
    routing = once(_drained(filled, x3))
    flow = at_least(filled - routing, 0) + at_least(queue[1, 0] + exchange, 0)
    queue = jnp.concatenate([queue[:, 1:], jnp.zeros_like(queue[:, :1])], axis=1)
    return Stores(production, routing, queue), flow


def gr4j(
    parameters: Any,
    precipitation: ArrayLike,
    pet: ArrayLike,
    *,
    initial: tuple[ArrayLike, ArrayLike] = INITIAL,
) -> Array:
    """Run the daily rainfall-runoff model GR4J (Perrin, Michel and Andreassian 2003).

    Args:
        parameters: x1, the production store's capacity in mm; x2, the groundwater exchange in mm a
            day; x3, the routing store's capacity in mm; and x4, the unit hydrograph's time base,
            from 0.5 to 10 days. Each is a number, or `[...]`.
        precipitation: `[day, ...]` in mm; where it snows, the result of `cemaneige`.
        pet: The potential evaporation, likewise.
        initial: The shares of the production and the routing store that are full at the start.

    Returns:
        The flow `[day, ...]`, in mm a day. It is NaN from a gap on.

    Example:
        >>> gr4j([320, 2.4, 70, 1.4], jnp.full(365, 3.0), jnp.full(365, 1.0)).shape
        (365,)
    """
    rain, pet = _by_day(precipitation=precipitation, pet=pet)
    if len(parameters) != 4:
        raise InputError(f"GR4J has four parameters, x1 to x4; got {len(parameters)}.")
    for name, at in (("x1", 0), ("x3", 2)):
        require_within(name, parameters[at], 1e-3, np.inf, "a capacity in mm, above zero")
    require_within("x4", parameters[3], 0.5, LONGEST_LAG, f"from 0.5 to {LONGEST_LAG:g} days")
    *x, _ = jnp.broadcast_arrays(*(jnp.asarray(x, rain.dtype) for x in parameters), rain[0])
    flows = gr4j_run(jnp.stack(x), rain, pet, initial)[1]
    return nan_unless(jnp.expand_dims(x[3] <= LONGEST_LAG, 0), flows)


@jax.jit
def gr4j_run(
    parameters: Array, water: Array, pet: Array, initial: Any = INITIAL
) -> tuple[tuple[Array, Array], Array]:
    """The two stores at the start of each day, and the flows."""
    ordinates = unit_hydrographs(parameters[3], round(2 * LONGEST_LAG))
    levels = (
        jnp.asarray(x * parameters[k], water.dtype) for x, k in zip(initial, (0, 2), strict=True)
    )

    @jax.checkpoint
    def day(stores: Stores, weather: tuple[Array, Array]) -> tuple[Stores, Any]:
        after, flow = gr4j_day(parameters, ordinates, stores, *weather)
        return after, (stores[:2], flow)

    return jax.lax.scan(day, Stores(next(levels), next(levels), 0 * ordinates), (water, pet))[1]


class Snowpack(NamedTuple):
    snow: Array  # [band, ...]
    thermal: Array  # the same, in degrees


def solid_share(temperature: Array) -> Array:
    """From all at -1 degree to none at 3 (U.S. Army Corps of Engineers 1956)."""
    return jnp.clip((3 - temperature) / 4, 0, 1)


def wetness(heights: Array) -> Array:
    """The factor on precipitation so many metres above where it is measured."""
    return jnp.exp(_OROGRAPHY * heights)


def covering(snowfall: Array) -> Array:
    return _COVERING * 365.25 * snowfall.mean(axis=0)


def snow_day(
    parameters: Array, cover: Array, pack: Snowpack, weather: tuple[Array, ...], soft: bool
) -> tuple[Snowpack, Array]:
    """CemaNeige (Valery, Andreassian and Perrin 2014), for weather that is `[band, ...]`.

    Melt begins at once when the pack reaches 0 degrees. If `soft`, a derivative counts that too.
    """
    (inertia, factor), (rain, temperature, solid) = parameters[:, None], weather
    snow = pack.snow + solid * rain
    thermal = inertia * pack.thermal + (1 - inertia) * temperature
    ripe = (thermal >= 0).astype(snow.dtype)
    ripe = with_slope(ripe, jax.nn.sigmoid(thermal / _THAW)) if soft else ripe
    covered = jnp.where(snow < cover, snow / jnp.where(snow < cover, cover, 1), 1)
    most = factor * at_least(temperature, 0)
    melt = ripe * (0.9 * covered + 0.1) * jnp.where(most < snow, most, snow)
    water = ((1 - solid) * rain + melt).mean(axis=0)
    return Snowpack(snow - melt, jnp.where(thermal > 0, 0, thermal)), water


def snow_run(parameters: Array, weather: tuple[Array, ...], soft: bool) -> tuple[Array, Array]:
    """The snow at the start of each day, and the water that leaves."""
    cover, none = covering(weather[0] * weather[2]), jnp.zeros_like(weather[0][0])

    @jax.checkpoint
    def day(pack: Snowpack, today: tuple[Array, ...]) -> tuple[Snowpack, Any]:
        after, water = snow_day(parameters, cover, pack, today, soft)
        return after, (pack.snow, water)

    return jax.lax.scan(day, Snowpack(none, none), weather)[1]


def cemaneige(
    parameters: Any,
    precipitation: ArrayLike,
    temperature: ArrayLike,
    *,
    heights: ArrayLike = (0.0,),  # type: ignore[assignment]
    minimum: ArrayLike | None = None,
    maximum: ArrayLike | None = None,
) -> Array:
    """Run the degree-day snow model CemaNeige (Valery, Andreassian and Perrin 2014), from no snow.

    Temperature falls by 0.0065 degrees a metre, and precipitation rises by 0.04%. A band is covered
    by 0.9 of its mean annual snowfall in this weather, and melts more slowly under less.

    Args:
        parameters: The snowpack's thermal inertia, from 0 to 1; and the melt in mm for each
            degree-day. Each is a number, or `[...]`.
        precipitation: `[day, ...]` in mm.
        temperature: The daily mean in degrees Celsius, likewise.
        heights: `[band]` or `[band, ...]`: the metres by which bands of equal area lie above the
            place of the weather.
        minimum: The daily minimum temperature. With it and the maximum, the solid share of a day is
            that of its range below 0 degrees. Otherwise it falls from -1 to 3 degrees.
        maximum: The daily maximum temperature.

    Returns:
        The rain and melt `[day, ...]`, for `gr4j`.

    Example:
        >>> cemaneige([0.25, 3.7], jnp.array([9.0, 0.0]), jnp.array([-5.0, 8.0])).round(2)
        Array([0.  , 0.95], dtype=float32)
    """
    rain, mean = _by_day(precipitation=precipitation, temperature=temperature)
    if len(parameters) != 2 or (minimum is None) != (maximum is None):
        raise InputError("CemaNeige takes two parameters, and both or neither of a day's extremes.")
    require_within("The thermal inertia", parameters[0], 0, 1, "from 0 to 1")
    above = jnp.asarray(heights, rain.dtype)
    above = above.reshape(1, *above.shape, *(1,) * (rain.ndim - above.ndim))
    mean = mean[:, None] - LAPSE_RATE * above
    solid = solid_share(mean)
    if minimum is not None and maximum is not None:
        low, high = (as_floats(x)[:, None] - LAPSE_RATE * above for x in (minimum, maximum))
        solid = jnp.where(high > low, -low / jnp.where(high > low, high - low, 1), high <= 0).clip(
            0, 1
        )
    *x, _ = jnp.broadcast_arrays(*(jnp.asarray(x, rain.dtype) for x in parameters), rain[0])
    weather = jnp.broadcast_arrays(rain[:, None] * wetness(above), mean, solid)
    return snow_run(jnp.stack(x), tuple(weather), soft=False)[1]


def oudin(temperature: ArrayLike, latitude: ArrayLike, day_of_year: ArrayLike) -> Array:
    """Potential evaporation from temperature alone (Oudin and others 2005).

        PE = Re / (lambda rho) max(T + 5, 0) / 100

    Re is the extraterrestrial radiation, by equation 21 of Allen and others (1998).

    Args:
        temperature: The daily mean, in degrees Celsius.
        latitude: In degrees, negative in the south. The three arguments broadcast.
        day_of_year: From 1 on 1 January.

    Returns:
        The potential evaporation, in mm a day.

    Example:
        >>> round(float(oudin(15.0, -20.0, 246)), 2)
        2.63
    """
    require_within("latitude", latitude, -90, 90, "in degrees, from -90 to 90")
    warmth, north, day = jnp.broadcast_arrays(*map(as_floats, (temperature, latitude, day_of_year)))
    angle, north = 2 * jnp.pi * day / 365, jnp.radians(north)
    declination = 0.409 * jnp.sin(angle - 1.39)
    sunset = jnp.arccos(jnp.clip(-jnp.tan(north) * jnp.tan(declination), -1, 1))
    height = sunset * jnp.sin(north) * jnp.sin(declination)
    height += jnp.cos(north) * jnp.cos(declination) * jnp.sin(sunset)
    radiation = 24 * 60 / jnp.pi * 0.082 * (1 + 0.033 * jnp.cos(angle)) * height  # MJ/m2 a day
    return radiation / 2.45 * at_least(warmth - OUDIN_ZERO, 0) / 100


def _by_day(**series: ArrayLike) -> tuple[Array, Array]:
    first, second = (
        as_floats(np.asarray(x) if hasattr(x, "attrs") else x) for x in series.values()
    )
    if not first.ndim or not len(first) or first.shape != second.shape:
        raise InputError(
            f"{' and '.join(series)} must both be [day, ...]; got {first.shape} and {second.shape}."
        )
    if known(first):
        require_within("precipitation", first, 0, np.inf, "zero or more", gaps=True)
    return first, second.astype(first.dtype)
