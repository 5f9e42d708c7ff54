"""Sampling a component index: by table where that is accurate, else by the exact sampler.

Walker's alias tables: one look-up samples an index from any number of weights.
A table has a slot for each weight. A draw lands uniformly on a slot, and returns the slot's own row
below the slot's threshold and another row, its alias, above it.

With one conditioning variable there are tables at 1,024 to 2,048 nodes, and a draw chooses at
random between the two nearest. The weights are then within 0.01 in total variation, by a bound that
is checked for each cell. With two, a draw has up to five tries of rejection, or eight for over 250
years, from an envelope over one of 48 by 48 cells; that is exact.

The exact sampler serves more variables, and any draw that lies outside the grid, in a cell that
misses the bound, or after its last try. So the weights hold however far a flow strays.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.compacted_loop import compacted_loop
from jaxhydro.kde.weights import (
    Kernels,
    exact_index,
    lay_grid,
    log_weights,
    undifferentiated,
    weights,
)
from jaxhydro.numerics import look_up, matmul, once, uniform

MOST_ROWS = 2**14  # so that MOST_ROWS * LEVELS fits in an int32
LEVELS = 2**16  # steps of a threshold; an int32 entry is alias * LEVELS + threshold

_NODES = (1024, 2048)  # least and most; longer records have narrower kernels and further outliers
_MARGIN_1D = 5.0  # bandwidths beyond the outermost kernels; further out the exact sampler serves
_WIDEST_1D = 0.15  # a wider cell would miss the tolerance even among dense kernels
_TOLERANCE = 0.008  # in total variation; it leaves room for rounding within the documented 0.01

_SIDE = 48  # cells along each axis; more would trade memory for fewer rejections
_MARGIN_2D = 3.0  # bandwidths beyond the outermost kernels; further out the exact sampler serves
_WIDEST_2D = 1.0  # in a wider cell most tries would be rejected
_TRIES = 5  # every draw pays for all tries, and the exact sampler serves if all are rejected
_LONG, _TRIES_IF_LONG = 250, 8  # a long record has wider cells, and a dearer exact sampler

MOST_DIMENSIONS = 2  # cells multiply with each further dimension, and the kernels in them thin out


def alias_table(weights: Array) -> Array:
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


class Table1D(NamedTuple):
    """Component indices for one conditioning variable: alias tables at the nodes of a grid.

    Choosing between the two nearest nodes at random interpolates their weights. Over a cell of
    width h, that differs from the exact weights by at most h / 4 times the change in the kernels'
    weighted mean position, in total variation. A cell serves only where this is within tolerance.
    """

    first: Array  # the place of node 0
    spacing: Array
    serves: Array  # [nodes], for the cell that starts at each node
    tables: Array  # [nodes, n]

    @property
    def bits(self) -> int:
        return 1

    def propose(self, place: Array, bits: tuple[Array, ...]) -> tuple[Array, Array]:
        """A row, and whether it may be used."""
        offset = once((place[0] - self.first) / self.spacing)
        inside = jnp.clip(offset, 0, len(self.serves) - 1)
        nudge = ((bits[0] & 255).astype(jnp.int32).astype(offset.dtype) + 0.5) / 256
        row = sample(self.tables, (inside + nudge).astype(jnp.int32), bits[0])
        return row, (offset >= 0) & look_up(self.serves, inside.astype(jnp.int32))


def _table_1d(kernels: Kernels) -> Table1D:
    positions = kernels.positions[:, 0]
    count = min(max(_NODES[0], 4 * len(positions)), _NODES[1])
    (first,), (spacing,) = lay_grid(kernels, count - 1, _MARGIN_1D, _WIDEST_1D)
    nodes = first + spacing * jnp.arange(count)
    at_nodes = jax.vmap(partial(weights, kernels))(nodes[:, None])
    error = spacing / 4 * jnp.diff(matmul(at_nodes, positions), append=jnp.inf)
    return Table1D(first, spacing, error <= _TOLERANCE, jax.vmap(alias_table)(at_nodes))


class Table2D(NamedTuple):
    """Component indices for two conditioning variables, by rejection in each cell of a grid.

    A grid fine enough to interpolate would not fit in memory. But moving by `offset` from a cell's
    centre multiplies kernel i's weight by exp(offset . arm_i), where arm_i is its position relative
    to any pivot, and that is at most exp(half . |arm_i|) in a cell of half-widths `half`. Proposing
    from weights raised by this bound, and accepting by the ratio, gives the exact weights.
    """

    corner: Array  # [2]
    spacing: Array  # [2]
    positions: Array  # [2, n]
    pivots: Array  # [2, cells]
    tables: Array  # [cells, n]

    @property
    def bits(self) -> int:
        return 1 + 2 * (_TRIES_IF_LONG if self.tables.shape[-1] > _LONG else _TRIES)

    def propose(self, place: Array, bits: tuple[Array, ...]) -> tuple[Array, Array]:
        """A row, and whether it may be used. `bits[0]` is left for the exact sampler.

        The two axes are kept as separate scalars, since pairs would not vectorise under vmap.
        """
        offsets, cell, inside = [], jnp.int32(0), jnp.bool_(True)
        for axis in range(2):
            along = once((place[axis] - self.corner[axis]) / self.spacing[axis])
            index = jnp.clip(along, 0, _SIDE - 1).astype(jnp.int32)
            offsets.append(along - index - 0.5)
            cell, inside = cell * _SIDE + index, inside & (along >= 0) & (along <= _SIDE)
        pivots = [look_up(pivot, cell) for pivot in self.pivots]

        row = jnp.int32(-1)
        for index_bits, accept_bits in zip(bits[1::2], bits[2::2], strict=True):
            # Once a try is accepted, the rest read the first table, which stays in the cache.
            trial, slack = sample(self.tables, cell * (row < 0), index_bits), jnp.float32(0)
            for axis, offset in enumerate(offsets):
                arm = (look_up(self.positions[axis], trial) - pivots[axis]) * self.spacing[axis]
                slack += offset * arm - jnp.abs(arm) / 2
            row = jnp.where((row < 0) & (uniform(accept_bits) < jnp.exp(slack)), trial, row)
        return row, inside & (row >= 0)


def _table_2d(kernels: Kernels) -> Table2D:
    positions = kernels.positions
    corner, spacing = lay_grid(kernels, _SIDE, _MARGIN_2D, _WIDEST_2D)

    def envelope(cell: Array) -> tuple[Array, Array]:
        centre = corner + spacing * (jnp.stack(jnp.divmod(cell, _SIDE)) + 0.5)
        at_centre = log_weights(kernels, centre)
        pivot = matmul(jax.nn.softmax(at_centre), positions)
        headroom = matmul(jnp.abs(positions - pivot[None]), spacing / 2)
        return pivot, alias_table(jax.nn.softmax(at_centre + headroom))

    pivots, tables = jax.vmap(envelope)(jnp.arange(_SIDE**2))
    return Table2D(corner, spacing, positions.T, pivots.T, tables)


Tables = Table1D | Table2D | None


def build(kernels: Kernels) -> Tables:
    """Tables for these kernels, or None where only the exact sampler will do."""
    count, dimensions = kernels.positions.shape
    if count > MOST_ROWS or not 1 <= dimensions <= MOST_DIMENSIONS:
        return None
    return (_table_1d if dimensions == 1 else _table_2d)(undifferentiated(kernels))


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
