"""The fast pick of a kernel: by table where a table is accurate, and directly elsewhere."""

import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import alias, line, plane
from jaxhydro.kde.picking import Kernels, pick_directly, undifferentiated
from jaxhydro.kde.stragglers import finisher

Tables = line.Line | plane.Plane | None

MOST_DIMENSIONS = 2  # cells multiply with each further dimension, and the kernels in them thin out


def build(kernels: Kernels) -> Tables:
    """Tables for these kernels, or None where only the direct pick will do."""
    count, dimensions = kernels.positions.shape
    if count > alias.MOST_ROWS or not 1 <= dimensions <= MOST_DIMENSIONS:
        return None
    return (line if dimensions == 1 else plane).build(undifferentiated(kernels))


def words_needed(tables: Tables) -> int:
    return 1 if tables is None else tables.words


def pick(
    kernels: Kernels, tables: Tables, place: Array, words: tuple[Array, ...]
) -> tuple[Array, Array]:
    """The row of a kernel at `place[c]`, and whether it had to be picked directly."""
    kernels, place = undifferentiated((kernels, place))
    if tables is None:
        return pick_directly(kernels, place, words[0]), jnp.bool_(True)
    row, usable = tables.propose(place, words)
    return _fall_back(kernels, (place, words[0]), jnp.where(usable, row, -1)), ~usable


_fall_back = finisher(lambda row: row < 0, lambda kernels, own, _: pick_directly(kernels, *own), 8)
