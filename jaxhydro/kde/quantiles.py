"""The inverse CDF of a scalar conditional density, so that a draw takes one normal variate.

It is found exactly, or as a bilinear spline, whose value is plain arithmetic and has a plain
derivative. Draws that must move together, such as those of neighbouring sites, can have dependent
variates while each keeps its own density.

The default model's two splines are sums of hinges, fitted by least squares. That of the conditional
quantile has eight knots of the index, which follow its distribution and end three bandwidths past
the outermost kernels, and seven of the variate, from -4 to 4. Beyond them the index is clipped, and
the variate goes on in a straight line.

That of the quantile map is in square roots. It has 25 knots, which are closest among the lowest and
highest recorded flows; on a river that runs dry, the first is where the zeros end. It is level
below a normal score of -6, and straight above 6.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.kde.reparameterization import Mixture, reparameterize, tail
from jaxhydro.kde.weights import Kernels, log_weights, weights
from jaxhydro.numerics import at_least, bisect, interpolated, matmul, normal_cdf, safe_divide

_MARGIN = 3.0  # bandwidths beyond the outermost kernels, at which the place is clipped
_VALUES = 256  # at which the CDF is evaluated and then inverted by interpolation
_REACH = 5.0  # spreads beyond a component's centre, which leaves out 3e-7 of it
_BISECTIONS = 20  # narrows the bracket to 1e-6 of its width, near float32's precision

# The spline's knots. Each one costs a product with all those of the other axis in every step.
_SCORE_KNOTS = np.array([-4, -2, -1, 0, 1, 2, 4], np.float32)
_PLACE_KNOTS = np.array(
    [-1.7, -0.8, 0, 0.7, 1.4, 2.1], np.float32
)  # as normal scores, without the ends
# The grid on which it is fitted.
_SCORES, _POINTS_TO_A_KNOT = np.linspace(-4, 4, 33, dtype=np.float32), 5
_SCORE_SPREAD = 1.25  # of the weights of scores: over 1, so that droughts and floods have a say


class Spline(NamedTuple):
    """A quantile that is linear between knots in the place and in the normal score.

    It never falls as the score rises. It goes on in a straight line beyond the scores' knots, and
    is level beyond the places'. Leaves may end with an axis of sites.
    """

    knots: Array  # [place knot]
    coefficients: Array  # [score knot * place knot], of the products of the two axes' hinges

    def __call__(self, place: Array, score: Array) -> Array:
        """Written out, since a look-up vectorizes neither on a CPU nor well on an accelerator."""
        *knots, last = jnp.unstack(self.knots)
        place = jnp.where(place > last, last, place)
        of_place = [at_least(place - knot, 0) for knot in knots]
        coefficients = iter(jnp.unstack(self.coefficients))

        def in_place() -> Array:
            first = next(coefficients)
            return sum((next(coefficients) * hinge for hinge in of_place), first)

        of_score = [score, *(at_least(score, knot) for knot in _SCORE_KNOTS[1:-1].tolist())]
        first = in_place()
        return sum((in_place() * hinge for hinge in of_score), first)


class KernelMixture(NamedTuple):
    """Gaussian components that slide along one regression. Places are in bandwidths."""

    kernels: Kernels  # in one dimension
    centres: Array  # [n], at place zero
    spreads: Array  # [n]
    slope: Array  # of the centres on the place

    def quantile(self, place: Array, probability: Array) -> Array:
        """The exact inverse CDF, with its derivative."""
        logs = log_weights(self.kernels, place[None])
        mixture = Mixture(logs, self.centres + self.slope * place, self.spreads)
        fixed, wanted = jax.lax.stop_gradient((mixture, probability))

        def short(value: Array) -> Array:
            return tail(fixed, value, jnp.ones_like(value), "none") < wanted

        ends = _span(fixed.centres, fixed.spreads, self.kernels.valid)
        return reparameterize(bisect(short, *ends, _BISECTIONS)[1], mixture, probability, "none")

    def spline(self) -> Spline:
        """The least-squares fit to its quantiles, weighted by how often each is drawn."""
        positions, valid = self.kernels.positions[:, 0], self.kernels.valid
        # Knots follow the places' own distribution, which on a flashy river is very skewed.
        low, high = _span(positions, _MARGIN / _REACH, valid)
        even = jnp.linspace(low, high, _VALUES)
        below = matmul(
            normal_cdf(even[:, None] - positions[None]), valid / valid.sum(dtype=low.dtype)
        )
        inner = interpolated(normal_cdf(jnp.asarray(_PLACE_KNOTS)), below, even)
        knots = jnp.hstack([low, inner, high])

        hats = subdivided(len(knots))
        places = matmul(hats, knots)
        density = matmul(jnp.exp(-((places[:, None] - positions[None]) ** 2) / 2), valid * 1.0)
        weighted = hats.T * (density * jnp.asarray(jnp.gradient(places)))[None]
        fitted = matmul(self._quantiles(places), _SCORE_FIT.T)
        fitted = _solved(matmul(weighted, hats), matmul(weighted, fitted))

        # Sorted, the values at each place rise with the score, as do all that lie between them.
        fitted = matmul(jnp.sort(fitted, axis=1), _SCORE_HINGES.T)
        slopes = jnp.diff(fitted, axis=0) / jnp.diff(knots)[:, None]
        hinges = jnp.concatenate([fitted[:1], slopes[:1], jnp.diff(slopes, axis=0)])
        return Spline(knots, hinges.T.ravel())

    def _quantiles(self, places: Array) -> Array:
        """`[place, score]`, at `_SCORES`."""
        values = jnp.linspace(*_span(self.centres, self.spreads, self.kernels.valid), _VALUES)
        gaps, spreads = values[None] - self.centres[:, None], self.spreads[:, None]
        below = jnp.where(spreads > 0, normal_cdf(safe_divide(gaps, spreads)), gaps >= 0)
        cdf = matmul(jax.vmap(partial(weights, self.kernels))(places[:, None]), below)
        quantiles = jax.vmap(interpolated, (None, 0, None))(
            normal_cdf(jnp.asarray(_SCORES)), cdf, values
        )
        return quantiles + self.slope * places[:, None]


def _span(centres: Array, spreads: Array | float, valid: Array) -> tuple[Array, Array]:
    low = (centres - _REACH * spreads).min(where=valid, initial=jnp.inf)
    return low, (centres + _REACH * spreads).max(where=valid, initial=-jnp.inf)


def subdivided(knots: int) -> np.ndarray:
    """`[point, knot]`: the weights that interpolate evenly between each knot and the next."""
    points = np.linspace(0, knots - 1, (knots - 1) * _POINTS_TO_A_KNOT + 1)
    return _hats(points, np.arange(knots)).astype(np.float32)


def _hats(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """`[point, knot]`: the weights of linear interpolation."""
    return np.column_stack([np.interp(points, knots, row) for row in np.eye(len(knots))])


def _solved(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan elimination of a small positive definite system, which needs no LAPACK."""

    def eliminate(column: Array, both: Array) -> Array:
        row = both[column] / both[column, column]
        return (both - jnp.outer(both[:, column], row)).at[column].set(row)

    size = len(matrix)
    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, right]))[:, size:]


def _score_matrices() -> tuple[np.ndarray, np.ndarray]:
    """From values at `_SCORES` to those at the knots, and from those to the hinges' factors."""
    roots = np.exp(-((_SCORES / _SCORE_SPREAD) ** 2) / 4)
    fit = np.linalg.pinv(_hats(_SCORES, _SCORE_KNOTS) * roots[:, None]) * roots
    hinges = np.maximum(_SCORE_KNOTS[:, None], _SCORE_KNOTS[:-1])
    hinges = np.linalg.inv(np.column_stack([np.ones(len(hinges)), hinges]))
    return fit.astype(np.float32), hinges.astype(np.float32)


_SCORE_FIT, _SCORE_HINGES = _score_matrices()
