"""From one season's rows to its kernels: as published, or bias-corrected."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.conditional import Components, Conditional, components_of
from jaxhydro.kde.whitening import whiten
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.markov.rows import Rows
from jaxhydro.numerics import masked_mean, matmul, safe_divide, safe_sqrt

_FEWEST_WET_ROWS = 6  # fewer would give too noisy a slope and width, so all rows then count
_POWERS = 33  # tried from 0 to 1; the best is interpolated between them


class Season(NamedTuple):
    """All that a draw needs to know of its season."""

    projection: Array  # [lags + windows, c], to the variables that the kernels are conditioned on
    components: Components
    spreads: Array | None  # [year], negative for the zero state; None if all are the same


def project(rows: Rows, structure: Structure) -> tuple[Array, Rows]:
    """The variables to condition on: all of them as published, else their one best predictor.

    Eighty rows fill one dimension well and four hardly at all. So the default regresses the
    response on all lags and sums, and leaves to the kernels what is not linear in that index.
    """
    width = rows.given.shape[1]
    if structure.paper or width == 1:
        return jnp.eye(width, dtype=rows.given.dtype), rows
    fit = whiten(jnp.column_stack([rows.given, rows.response]), rows.valid)
    projection = matmul(fit.transform[:width, :width], fit.cholesky[:width, width:])
    return projection, rows._replace(given=matmul(rows.given, projection))


def bandwidth_sample(rows: Rows, structure: Structure) -> tuple[Array, Array]:
    """The points that the bandwidth is cross-validated on, and their mask."""
    _, rows = project(rows, structure)
    return jnp.column_stack([rows.given, rows.response]), _smoothed(rows, structure)


def season_of(rows: Rows, bandwidth: Array, structure: Structure) -> Season:
    projection, rows = project(rows, structure)
    kernel = Conditional(rows.response[:, None], rows.given, rows.valid, bandwidth)
    if not structure.on_square_roots:
        components = components_of(kernel if structure.paper else keep_variance(kernel))
        spreads = jnp.full_like(rows.response, components.cholesky[0, 0])
    else:
        # All rows have a weight, but components take their slope and width from the wet ones.
        every = keep_variance(kernel)
        wet = keep_variance(kernel._replace(valid=_smoothed(rows, structure)))
        components, shape = components_of(every), components_of(wet)
        intercepts = wet.response - matmul(every.given - components.origin[None], shape.slope)
        components = components._replace(
            intercepts=intercepts, slope=shape.slope, cholesky=shape.cholesky
        )
        even = jnp.full_like(rows.response, shape.cholesky[0, 0])
        spreads = _keep_skew(rows._replace(valid=wet.valid), wet.response[:, 0], even)
    if not structure.has_zero_state:
        return Season(projection, components, None)
    return Season(projection, components, jnp.where(rows.response == 0, -1, spreads))


def _smoothed(rows: Rows, structure: Structure) -> Array:
    """The rows that set the kernels' shape.

    Zeros are a state of their own. As ties they would drive the bandwidth to its floor, and as
    points they would draw the others down.
    """
    wet = rows.valid & (rows.response > 0)
    return jnp.where(structure.on_square_roots & (wet.sum() >= _FEWEST_WET_ROWS), wet, rows.valid)


def spreads_of(season: Season) -> Array:
    """`[year]`: each component's standard deviation, also where all are the same."""
    even = jnp.full_like(season.components.intercepts[:, 0], season.components.cholesky[0, 0])
    return even if season.spreads is None else season.spreads


def keep_variance(kernel: Conditional) -> Conditional:
    """Draw the points toward their mean, so that with their kernels the covariance is S again."""
    inflation = 1 - 1 / kernel.valid.sum(dtype=kernel.response.dtype) + kernel.bandwidth**2

    def shrink(points: Array) -> Array:
        mean = masked_mean(points, kernel.valid)[None]
        return mean + (points - mean) / jnp.sqrt(inflation)

    return kernel._replace(response=shrink(kernel.response), given=shrink(kernel.given))


def _keep_skew(rows: Rows, centres: Array, spreads: Array) -> Array:
    """Share out the components' variance in proportion to a power, from 0 to 1, of their flows.

    Even components dilute skew, and so reach too far below the lowest flows. The power is the one
    that restores the third moment, which rises with it.
    """
    mean = masked_mean(rows.response, rows.valid)
    relative = jnp.maximum(safe_divide(rows.response, mean), 1e-6)

    def variances(powers: Array) -> Array:
        shares = relative[:, None] ** (2 * powers[None])
        return spreads[:, None] ** 2 * shares / masked_mean(shares, rows.valid)[None]

    powers = jnp.linspace(0, 1, _POWERS, dtype=spreads.dtype)
    lost = masked_mean((rows.response - mean) ** 3 - (centres - mean) ** 3, rows.valid)
    regained = masked_mean(3 * (centres - mean)[:, None] * variances(powers), rows.valid)
    return safe_sqrt(variances(jnp.interp(lost, regained, powers)[None])[:, 0])
