"""The inverse CDF of a scalar conditional density, so that a draw takes one uniform variate.

Draws that must move together, such as those of neighbouring sites, can then have dependent variates
while each keeps its own density.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.reparameterization import Floor, Mixture, reparameterize, tail
from jaxhydro.kde.weights import Kernels, lay_grid, weights
from jaxhydro.numerics import bisect, matmul, normal_cdf, safe_divide

NODES = 64  # values of the conditioning variable; more would trade memory for precision
_MARGIN = 2.0  # bandwidths beyond the outermost kernels; more would coarsen the grid
_VALUES = 512  # at which the CDF is evaluated and then inverted by interpolation
_REACH = 5.0  # spreads beyond a component's centre, which leaves out 3e-7 of it
_BISECTIONS = 20  # narrows the bracket to 1e-6 of its width, near float32's precision


class KernelMixture(NamedTuple):
    """Gaussian components, less the regression that slides them all."""

    kernels: Kernels  # in one dimension
    centres: Array  # [n]
    spreads: Array  # [n]; a negative spread marks a state of its own, at minus infinity


class Table(NamedTuple):
    first: Array  # the place where node 0 begins
    spacing: Array
    quantiles: Array  # [NODES, levels]


def quantile(mixture: Mixture, probability: Array, floor: Floor) -> Array:
    """The inverse CDF of the mixture at `probability`, with its derivative."""
    fixed, wanted = jax.lax.stop_gradient((mixture, probability))
    centres = fixed.centres if floor == "none" else jnp.abs(fixed.centres)
    low, high = _span(centres, fixed.spreads, fixed.log_weights > -jnp.inf)

    def short(value: Array) -> Array:
        return tail(fixed, value, jnp.ones_like(value), floor) < wanted

    low = low if floor == "none" else jnp.zeros_like(low)
    value = bisect(short, low, high, _BISECTIONS)[1]
    return reparameterize(jnp.where(short(low), value, low), mixture, probability, floor)


def build(mixture: KernelMixture, levels: Array) -> Table:
    """The quantiles at the probabilities `levels`, at the nodes of a grid of places."""
    (first,), (spacing,) = lay_grid(mixture.kernels, NODES, _MARGIN, jnp.inf)
    nodes = first + spacing * (jnp.arange(NODES) + 0.5)
    at_nodes = jax.vmap(partial(weights, mixture.kernels))(nodes[:, None])
    values = jnp.linspace(*_span(mixture.centres, mixture.spreads, mixture.kernels.valid), _VALUES)
    shares = matmul(at_nodes, jax.vmap(partial(_below, mixture), out_axes=1)(values))
    quantiles = jax.vmap(lambda share: jnp.interp(levels, share, values))(shares)
    apart = matmul(at_nodes, (mixture.spreads < 0).astype(at_nodes.dtype))
    return Table(first, spacing, jnp.where(levels[None] <= apart[:, None], -jnp.inf, quantiles))


def _below(mixture: KernelMixture, value: Array) -> Array:
    """`[n]`: the share of each component that lies below `value`."""
    share = normal_cdf(safe_divide(value - mixture.centres, mixture.spreads))
    return jnp.where(mixture.spreads > 0, share, (mixture.spreads < 0) | (value >= mixture.centres))


def _span(centres: Array, spreads: Array, valid: Array) -> tuple[Array, Array]:
    reach = _REACH * jnp.maximum(spreads, 0)
    low = (centres - reach).min(where=valid, initial=jnp.inf)
    return low, (centres + reach).max(where=valid, initial=-jnp.inf)
