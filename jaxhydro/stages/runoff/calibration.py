"""Calibrating the water balance of many catchments at once, by gradient."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.numerics import safe_sqrt
from jaxhydro.stages.runoff import equations
from jaxhydro.stages.sites import Values

NAMES = ("x1", "x2", "x3", "x4", "thermal_inertia", "melt_factor")
# The ranges of the parameters, on the scales on which they are searched.
LOWEST = np.array([np.log(10), np.arcsinh(-20), np.log(2), np.log(0.5), 0, np.log(0.5)], "f4")
HIGHEST = np.array(
    [np.log(4000), np.arcsinh(20), np.log(2000), np.log(equations.LONGEST_LAG), 1, np.log(15)], "f4"
)
# The medians of Perrin and others (2003), and of Valery and others (2014).
_USUAL = np.array([np.log(350), 0, np.log(90), np.log(1.7), 0.25, np.log(3.7)], "f4")
STEPS = 150
_ADAM = optax.adam(optax.cosine_decay_schedule(0.12, STEPS, 0.02), b1=0.8, b2=0.95)
_FLOOR = 1e-4  # mm a day, under a square root whose slope would have no bound


class Forcing(NamedTuple):
    """Daily weather over catchments, each `[..., site]`."""

    precipitation: Values
    temperature: Values | None  # without which there is no snow
    pet: Values

    def in_bands(self, heights: Values) -> tuple[Array, Array, Array]:
        """The precipitation, temperature and solid share `[..., band, site]`."""
        assert self.temperature is not None
        heights = jnp.expand_dims(heights, range(self.precipitation.ndim - 1))
        factors = equations.wetness(heights)
        warmth = jnp.asarray(self.temperature[..., None, :] - equations.LAPSE_RATE * heights)
        # The weather is the catchment's mean, which the bands only share out.
        rain = self.precipitation[..., None, :] * factors / factors.mean(axis=-2, keepdims=True)
        return rain, warmth, equations.solid_share(warmth)


def parameters_of(searched: Array) -> Array:
    """`[6, site]`, from the scales of `LOWEST` and `HIGHEST`."""
    scales = (jnp.exp, jnp.sinh, jnp.exp, jnp.exp, jnp.positive, jnp.exp)
    return jnp.stack([scale(each) for scale, each in zip(scales, searched, strict=True)])


def balance(parameters: Array, forcing: Forcing, heights: Values) -> tuple[Array, Array]:
    """The flows `[day, site]`; and `[day, store, site]`: GR4J's two, and each band's snow."""
    water, snow = (
        forcing.precipitation,
        jnp.zeros((len(forcing.pet), *heights.shape), parameters.dtype),
    )
    if forcing.temperature is not None:
        snow, water = equations.snow_run(parameters[4:], forcing.in_bands(heights), soft=True)
    stores, flows = equations.gr4j_run(parameters[:4], water, forcing.pet)
    return flows, jnp.concatenate([jnp.stack(stores, axis=1), snow], axis=1)


def efficiency(flows: Values, observed: Values) -> Array:
    """`[site]`: that of Kling and Gupta (Gupta and others 2009), of square roots. A gap is NaN."""
    known = ~jnp.isnan(observed)
    roots = jnp.sqrt(jnp.stack([flows, jnp.where(known, observed, 0)]) + _FLOOR)
    means = roots.mean(axis=1, keepdims=True, where=known[None])
    apart = jnp.where(known[None], roots - means, 0)
    spread = safe_sqrt(jnp.square(apart).sum(axis=1)) + _FLOOR
    correlation = (apart[0] * apart[1]).sum(axis=0) / spread.prod(axis=0)
    errors = jnp.stack([correlation, spread[0] / spread[1], means[0, 0] / means[1, 0]]) - 1
    return 1 - safe_sqrt(jnp.square(errors).sum(axis=0))


@compiled(effort=Effort.MOST)
def calibrated(forcing: Forcing, heights: Array, observed: Array) -> Array:
    """The best `parameters[6, site]` that Adam finds. The sites share nothing but the scan."""
    low, width = LOWEST[:, None], (HIGHEST - LOWEST)[:, None]

    def parameters(free: Array) -> Array:
        return parameters_of(low + width * jax.nn.sigmoid(free))

    def loss(free: Array) -> tuple[Array, Array]:
        each = efficiency(balance(parameters(free), forcing, heights)[0], observed)
        return -each.sum(), each

    def improve(state: tuple, _: None) -> tuple[tuple, None]:
        free, adam, best, highest = state
        gradient, score = jax.grad(loss, has_aux=True)(free)
        best, highest = jnp.where(score[None] > highest[None], free, best), jnp.fmax(score, highest)
        change, adam = _ADAM.update(jnp.nan_to_num(gradient, posinf=0, neginf=0), adam)
        return (free + change, adam, best, highest), None

    start = jax.scipy.special.logit((_USUAL[:, None] - low) / width) + jnp.zeros_like(
        forcing.pet[:1]
    )
    state = start, _ADAM.init(start), start, jnp.full_like(start[0], -jnp.inf)
    return parameters(jax.lax.scan(improve, state, length=STEPS)[0][2])
