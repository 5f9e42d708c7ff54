"""The fast pick of a kernel: by table where a table is accurate, and directly elsewhere."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxhydro.kde import alias, line, plane
from jaxhydro.kde.picking import Kernels, pick_directly, undifferentiated

Tables = line.Line | plane.Plane | None

MOST_DIMENSIONS = 2  # cells multiply with each further dimension, and the kernels in them thin out
_GROUP = 8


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
    return _fall_back(kernels, place, words[0], jnp.where(usable, row, -1)), ~usable


def _pick_if_missing(kernels: Kernels, place: Array, word: Array, row: Array) -> Array:
    return jax.lax.cond(row < 0, lambda: pick_directly(kernels, place, word), lambda: row)


_fall_back = custom_vmap(_pick_if_missing)


@_fall_back.def_vmap
def _fall_back_in_groups(size: int, batched: list[Any], *args: Any) -> tuple[Array, bool]:
    """Plain `vmap` would run the direct pick for all realizations; this runs it where needed."""
    if any(batched[0]) or not all(batched[1:]):
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        return jax.vmap(_pick_if_missing, axes)(*args), True
    kernels, places, words, rows = args

    # Each round fills the first missing row of each group, so there are at most `size` rounds.
    def fill(rows: Array) -> Array:
        padded = jnp.pad(rows, (0, -size % _GROUP)).reshape(_GROUP, -1)
        lanes = jnp.arange(padded.size, dtype=jnp.int32).reshape(padded.shape)
        lanes = jnp.where(padded < 0, lanes, size).min(axis=1)
        picked = jax.vmap(partial(pick_directly, kernels))(places[lanes], words[lanes])
        return rows.at[lanes].set(picked, mode="drop")

    return jax.lax.while_loop(lambda rows: rows.min() < 0, fill, rows), True
