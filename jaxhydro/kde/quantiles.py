"""Quantiles of a scalar conditional density, so that one chance stands for a pick and its noise.

Draws that must move together, such as those of neighbouring sites, can then share their chances
while each keeps its own density.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.reparameterization import Floor, Mixture, reparameterize, tail
from jaxhydro.kde.weights import Kernels, lay_grid, weights
from jaxhydro.numerics import matmul, normal_cdf, safe_divide

NODES = 64
_MARGIN = 2.0  # bandwidths beyond the outermost kernels
_VALUES = 512
_REACH = 5.0  # spreads beyond a slice's centre
_BISECTIONS = 20


class KernelMixture(NamedTuple):
    """Gaussian components, less the regression that slides them all."""

    kernels: Kernels  # in one dimension
    centres: Array  # [n]
    spreads: Array  # [n]; a slice of negative spread is a state of its own, at minus infinity


class Table(NamedTuple):
    first: Array  # the place where node 0 begins
    spacing: Array
    quantiles: Array  # [NODES, chances]


def quantile(mixture: Mixture, chance: Array, floor: Floor) -> Array:
    """The value below which a share `chance` of the slices lies, with its derivative."""
    fixed, wanted = jax.lax.stop_gradient((mixture, chance))
    real, reach = fixed.log_weights > -jnp.inf, _REACH * jnp.maximum(fixed.spreads, 0)
    centres = fixed.centres if floor == "none" else jnp.abs(fixed.centres)
    low = (centres - reach).min(where=real, initial=jnp.inf)
    high = (centres + reach).max(where=real, initial=-jnp.inf)

    def short(value: Array) -> Array:
        return tail(fixed, value, jnp.ones_like(value), floor) < wanted

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        under = short(middle)
        return jnp.where(under, middle, ends[0]), jnp.where(under, ends[1], middle)

    low = low if floor == "none" else jnp.zeros_like(low)
    value = jax.lax.fori_loop(0, _BISECTIONS, halve, (low, high))[1]
    return reparameterize(jnp.where(short(low), value, low), mixture, chance, floor)


def build(mixture: KernelMixture, chances: Array) -> Table:
    """The quantiles at `chances`, at the nodes of a grid of places."""
    (first,), (spacing,) = lay_grid(mixture.kernels, NODES, _MARGIN, jnp.inf)
    nodes = first + spacing * (jnp.arange(NODES) + 0.5)
    at_nodes = jax.vmap(partial(weights, mixture.kernels))(nodes[:, None])
    values = jnp.linspace(*_span(mixture), _VALUES)
    shares = matmul(at_nodes, jax.vmap(partial(_below, mixture), out_axes=1)(values))
    quantiles = jax.vmap(lambda share: jnp.interp(chances, share, values))(shares)
    apart = matmul(at_nodes, (mixture.spreads < 0).astype(at_nodes.dtype))
    return Table(first, spacing, jnp.where(chances[None] <= apart[:, None], -jnp.inf, quantiles))


def _below(mixture: KernelMixture, value: Array) -> Array:
    """`[n]`: the share of each slice that lies below `value`."""
    share = normal_cdf(safe_divide(value - mixture.centres, mixture.spreads))
    return jnp.where(mixture.spreads > 0, share, (mixture.spreads < 0) | (value >= mixture.centres))


def _span(mixture: KernelMixture) -> tuple[Array, Array]:
    valid, reach = mixture.kernels.valid, _REACH * jnp.maximum(mixture.spreads, 0)
    low = (mixture.centres - reach).min(where=valid, initial=jnp.inf)
    return low, (mixture.centres + reach).max(where=valid, initial=-jnp.inf)
