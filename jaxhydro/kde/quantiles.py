"""The inverse CDF of a scalar conditional density, so that a draw takes one uniform variate.

A tabled draw is a continuous function of the table, and so has a plain derivative. Draws that must
move together, such as those of neighbouring sites, can have dependent variates while each keeps its
own density.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.reparameterization import Mixture, reparameterize, tail
from jaxhydro.kde.weights import Kernels, lay_grid, log_weights, weights
from jaxhydro.numerics import bisect, matmul, normal_cdf, safe_divide

NODES = 64  # values of the conditioning variable: about four to a bandwidth
_MARGIN = 3.0  # bandwidths beyond the outermost kernels; more would coarsen the grid
_VALUES = 512  # at which the CDF is evaluated and then inverted by interpolation
_REACH = 5.0  # spreads beyond a component's centre, which leaves out 3e-7 of it
_BISECTIONS = 20  # narrows the bracket to 1e-6 of its width, near float32's precision


class KernelMixture(NamedTuple):
    """Gaussian components that slide along one regression. Places are in bandwidths."""

    kernels: Kernels  # in one dimension
    centres: Array  # [n], at place zero
    spreads: Array  # [n]
    slope: Array  # of the centres on the place

    def grid(self) -> tuple[Array, Array]:
        """The place of the first node, and the spacing."""
        (first,), (spacing,) = lay_grid(self.kernels, NODES - 1, _MARGIN, jnp.inf)
        return first, spacing

    def quantile(self, node: Array, probability: Array) -> Array:
        """The exact inverse CDF, with its derivative. `node` need not be a whole number."""
        first, spacing = self.grid()
        place = first + spacing * node
        logs = log_weights(self.kernels, place[None])
        mixture = Mixture(logs, self.centres + self.slope * place, self.spreads)
        fixed, wanted = jax.lax.stop_gradient((mixture, probability))

        def short(value: Array) -> Array:
            return tail(fixed, value, jnp.ones_like(value), "none") < wanted

        ends = _span(fixed.centres, fixed.spreads, self.kernels.valid)
        return reparameterize(bisect(short, *ends, _BISECTIONS)[1], mixture, probability, "none")

    def table(self, probabilities: Array) -> Array:
        """`[NODES, probability]`: the quantiles at each node."""
        first, spacing = self.grid()
        places = first + spacing * jnp.arange(NODES)
        values = jnp.linspace(*_span(self.centres, self.spreads, self.kernels.valid), _VALUES)
        gaps, spreads = values[None] - self.centres[:, None], self.spreads[:, None]
        below = jnp.where(spreads > 0, normal_cdf(safe_divide(gaps, spreads)), gaps >= 0)
        cdf = matmul(jax.vmap(partial(weights, self.kernels))(places[:, None]), below)
        quantiles = jax.vmap(lambda at_node: jnp.interp(probabilities, at_node, values))(cdf)
        return quantiles + self.slope * places[:, None]


def _span(centres: Array, spreads: Array, valid: Array) -> tuple[Array, Array]:
    low = (centres - _REACH * spreads).min(where=valid, initial=jnp.inf)
    return low, (centres + _REACH * spreads).max(where=valid, initial=-jnp.inf)
