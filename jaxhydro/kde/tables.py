"""Sampling a component index: by table where that is accurate, else by the exact sampler."""

import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import alias, table_1d, table_2d
from jaxhydro.kde.compacted_loop import compacted_loop
from jaxhydro.kde.weights import Kernels, exact_index, undifferentiated

Tables = table_1d.Table1D | table_2d.Table2D | None

MOST_DIMENSIONS = 2  # cells multiply with each further dimension, and the kernels in them thin out


def build(kernels: Kernels) -> Tables:
    """Tables for these kernels, or None where only the exact sampler will do."""
    count, dimensions = kernels.positions.shape
    if count > alias.MOST_ROWS or not 1 <= dimensions <= MOST_DIMENSIONS:
        return None
    return (table_1d if dimensions == 1 else table_2d).build(undifferentiated(kernels))


def bits_needed(tables: Tables) -> int:
    return 1 if tables is None else tables.bits


def sample_index(
    kernels: Kernels, tables: Tables, place: Array, bits: tuple[Array, ...]
) -> tuple[Array, Array]:
    """The row of a kernel at `place[c]`, and whether the exact sampler had to choose it."""
    kernels, place = undifferentiated((kernels, place))
    if tables is None:
        return exact_index(kernels, place, bits[0]), jnp.bool_(True)
    row, usable = tables.propose(place, bits)
    return _fall_back(kernels, (place, bits[0]), jnp.where(usable, row, -1)), ~usable


_fall_back = compacted_loop(
    lambda row: row < 0, lambda kernels, own, _: exact_index(kernels, *own), 8
)
