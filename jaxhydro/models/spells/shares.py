"""Splitting a piece's total among its days."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import composition
from jaxhydro.models.spells.model import CELLS, LONGEST_PIECE, Amounts, cell_exceedances
from jaxhydro.numerics import matmul

_PER_SEASON = LONGEST_PIECE * (LONGEST_PIECE + 1) // 2  # days in one piece of each size


class Kernels(NamedTuple):
    """The logistic-normal kernel of each cell, `[season, size, cell, ...]`."""

    centres: Array  # [season, size, cell, part]
    cholesky: Array  # [season, size, part, part]
    margins: Array  # [season, size, cell]: the share that a day needs to reach the threshold


def kernels_of(amounts: Amounts) -> Kernels:
    sizes = jnp.arange(1, LONGEST_PIECE + 1)
    days = jnp.asarray(amounts.analogues)[..., None] + jnp.arange(LONGEST_PIECE)[None, None, None]
    recorded = jnp.take(amounts.wet_days, days, mode="wrap")
    ratios = jax.vmap(composition.log_ratios, (1, 0), 1)(recorded, sizes)
    probabilities = -jnp.diff(jnp.asarray(cell_exceedances(), ratios.dtype))
    mean = matmul(probabilities, ratios)[:, :, None]
    narrowing = jnp.asarray(amounts.narrowing)[..., None, None]
    centres = mean + narrowing * (ratios - mean)
    totals = (amounts.totals[..., 1:] + amounts.totals[..., :-1]) / 2
    return Kernels(centres, narrowing * amounts.cholesky, jnp.divide(amounts.margin, totals))


def draw(key: Array, kernels: Kernels, season: Array, size: Array, cell: Array) -> Array:
    """`[part]`: each day's share of what a piece has above the threshold.

    A day that the kernel would leave below the threshold gets none, at the cost of the others.
    """
    noise = jax.random.normal(key, (LONGEST_PIECE,), kernels.centres.dtype)
    offset = matmul(noise, kernels.cholesky[season, size - 1])
    ratios = kernels.centres[season, size - 1, cell] + offset
    shares = composition.shares(ratios, size)
    above = jnp.maximum(shares - kernels.margins[season, size - 1, cell], 0)
    above = jnp.where(above.max() > 0, above, shares)
    return above / above.sum()


def tabulate(kernels: Kernels) -> Array:
    """One draw for each cell, laid end to end; `place` finds it."""
    seasons, sizes = len(kernels.centres), jnp.arange(1, LONGEST_PIECE + 1)
    at = jnp.meshgrid(jnp.arange(seasons), sizes, jnp.arange(CELLS), indexing="ij")
    # The table is part of the model, and the same whatever the seed.
    keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), at[0].size)
    drawn = jax.vmap(draw, (0, None, 0, 0, 0))(keys, kernels, *(each.ravel() for each in at))
    drawn = drawn.reshape(seasons, LONGEST_PIECE, CELLS, LONGEST_PIECE)
    blocks = [drawn[:, row, :, : row + 1].reshape(seasons, -1) for row in range(LONGEST_PIECE)]
    return jnp.concatenate(blocks, axis=1).ravel()


def place(season: Array, size: Array, cell: Array) -> Array:
    """Where a cell's first day stands in the table."""
    return (season * _PER_SEASON + (size * (size - 1) >> 1)) * CELLS + cell * size
