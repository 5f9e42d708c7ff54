"""Component indices for one conditioning variable: alias tables at the nodes of a grid.

Choosing between the two nearest nodes at random interpolates their weights. Over a cell of width
h, that differs from the exact weights by at most h / 4 times the change in the kernels' weighted
mean position, in total variation. A cell serves only where this bound is within tolerance.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde import alias
from jaxhydro.kde.weights import Kernels, lay_grid, weights
from jaxhydro.numerics import look_up, matmul, once

_NODES = (1024, 2048)  # least and most; longer records have narrower kernels and further outliers
_MARGIN = 5.0  # bandwidths beyond the outermost kernels; further out the exact sampler serves
_WIDEST_CELL = 0.15  # a wider cell would miss the tolerance even among dense kernels
_TOLERANCE = 0.008  # in total variation; it leaves room for rounding within the documented 0.01


class Table1D(NamedTuple):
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
        row = alias.sample(self.tables, (inside + nudge).astype(jnp.int32), bits[0])
        return row, (offset >= 0) & look_up(self.serves, inside.astype(jnp.int32))


def build(kernels: Kernels) -> Table1D:
    positions = kernels.positions[:, 0]
    count = min(max(_NODES[0], 4 * len(positions)), _NODES[1])
    (first,), (spacing,) = lay_grid(kernels, count - 1, _MARGIN, _WIDEST_CELL)
    nodes = first + spacing * jnp.arange(count)
    at_nodes = jax.vmap(partial(weights, kernels))(nodes[:, None])
    error = spacing / 4 * jnp.diff(matmul(at_nodes, positions), append=jnp.inf)
    return Table1D(first, spacing, error <= _TOLERANCE, jax.vmap(alias.build)(at_nodes))
