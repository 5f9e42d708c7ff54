"""Walker's alias tables: one look-up samples an index from any number of weights.

A table has a slot for each weight. A draw lands uniformly on a slot, and returns the slot's own row
below the slot's threshold and another row, its alias, above it.
"""

import jax.numpy as jnp
from jax import Array

from jaxhydro.numerics import look_up

MOST_ROWS = 2**14  # so that MOST_ROWS * LEVELS fits in an int32
LEVELS = 2**16  # steps of a threshold; an int32 entry is alias * LEVELS + threshold


def build(weights: Array) -> Array:
    """The table `[n]` for `weights[n]` that sum to 1.

    The usual sweep fills each light slot from the first heavy row that still has some excess.
    Running sums of shortfall and excess give all its steps at once, exactly, in integers. A heavy
    row that gives too much becomes light, and is filled from the next heavy row.
    """
    rows = jnp.arange(len(weights), dtype=jnp.int32)
    mass = jnp.floor(weights * (len(weights) * LEVELS)).astype(jnp.int32)
    mass += (rows == weights.argmax()) * (len(weights) * LEVELS - mass.sum(dtype=jnp.int32))
    heavy = mass > LEVELS
    lack = jnp.maximum(LEVELS - mass, 0)
    shortfall, excess = jnp.cumsum(lack), jnp.cumsum(jnp.maximum(mass - LEVELS, 0))

    given = shortfall[jnp.searchsorted(shortfall, excess)]
    threshold = jnp.where(heavy, LEVELS + excess - given, mass)
    alias = jnp.searchsorted(excess, jnp.where(heavy, excess, shortfall - lack), side="right")
    return jnp.where(threshold == LEVELS, rows * LEVELS, alias * LEVELS + threshold)


def sample(tables: Array, table: Array, bits: Array) -> Array:
    """A row from `tables[table]`, by the top 24 of 32 random bits."""
    count = tables.shape[1]
    spot = (bits >> 8).astype(jnp.int32).astype(jnp.float32) * (count * 2.0**-24)
    slot = jnp.minimum(spot.astype(jnp.int32), count - 1)
    entry = look_up(tables.ravel(), table * count + slot)
    return jnp.where((spot - slot) * LEVELS < (entry & (LEVELS - 1)), slot, entry >> 16)
