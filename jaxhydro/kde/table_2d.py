"""Component indices for two conditioning variables, by rejection in each cell of a grid.

A grid fine enough to interpolate would not fit in memory. But moving by `offset` from a cell's
centre multiplies kernel i's weight by exp(offset . arm_i), where arm_i is its position relative
to any pivot, and that is at most exp(half . |arm_i|) in a cell of half-widths `half`. Proposing
from weights raised by this bound, and accepting by the ratio, gives the exact weights.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import alias
from jaxhydro.kde.weights import Kernels, lay_grid, log_weights
from jaxhydro.numerics import look_up, matmul, once, uniform

_SIDE = 48  # cells along each axis; more would trade memory for fewer rejections
_MARGIN = 3.0  # bandwidths beyond the outermost kernels; further out the exact sampler serves
_WIDEST_CELL = 1.0  # in a wider cell most tries would be rejected
_TRIES = 5  # every draw pays for all tries, and the exact sampler serves if all are rejected
_LONG, _TRIES_IF_LONG = 250, 8  # a long record has wider cells, and a dearer exact sampler


class Table2D(NamedTuple):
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
            trial, slack = alias.sample(self.tables, cell * (row < 0), index_bits), jnp.float32(0)
            for axis, offset in enumerate(offsets):
                arm = (look_up(self.positions[axis], trial) - pivots[axis]) * self.spacing[axis]
                slack += offset * arm - jnp.abs(arm) / 2
            row = jnp.where((row < 0) & (uniform(accept_bits) < jnp.exp(slack)), trial, row)
        return row, inside & (row >= 0)


def build(kernels: Kernels) -> Table2D:
    positions = kernels.positions
    corner, spacing = lay_grid(kernels, _SIDE, _MARGIN, _WIDEST_CELL)

    def envelope(cell: Array) -> tuple[Array, Array]:
        centre = corner + spacing * (jnp.stack(jnp.divmod(cell, _SIDE)) + 0.5)
        at_centre = log_weights(kernels, centre)
        pivot = matmul(jax.nn.softmax(at_centre), positions)
        headroom = matmul(jnp.abs(positions - pivot[None]), spacing / 2)
        return pivot, alias.build(jax.nn.softmax(at_centre + headroom))

    pivots, tables = jax.vmap(envelope)(jnp.arange(_SIDE**2))
    return Table2D(corner, spacing, positions.T, pivots.T, tables)
