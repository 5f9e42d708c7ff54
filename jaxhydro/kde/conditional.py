"""The conditional density of a response, given other variables, and draws from it.

Conditioning the joint kernel density on `given` leaves a mixture of Gaussian components, one for
each recorded row (Sharma et al. 1997, equations 20 to 22). A draw samples a component index, and
adds that component's noise to its centre.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde import tables
from jaxhydro.kde.bandwidth import lscv_bandwidth
from jaxhydro.kde.reparameterization import Mixture, reparameterize
from jaxhydro.kde.weights import Kernels, log_weights
from jaxhydro.kde.whitening import whiten
from jaxhydro.numerics import as_rows, combine, look_up, matmul, safe_divide


class Conditional(NamedTuple):
    """A fitted kernel density. It holds nothing derived, so any leaf can be replaced.

    Attributes:
        response: `[n, k]`, the variables to draw.
        given: `[n, c]`, the conditioning variables.
        valid: `[n]`, false for rows that are left out.
        bandwidth: The bandwidth factor lambda.
    """

    response: Array  # [n, k]
    given: Array  # [n, c]
    valid: Array  # [n]
    bandwidth: Array  # lambda


class Components(NamedTuple):
    """A `Conditional` in the form that draws use."""

    origin: Array  # [c], the mean of `given`
    transform: Array  # [c, c], from `given - origin` to bandwidths
    kernels: Kernels
    intercepts: Array  # [n, k], each component's centre at the origin
    slope: Array  # [c, k]
    cholesky: Array  # [k, k]; cholesky.T @ cholesky is a component's covariance, lambda^2 S'

    def locate(self, given: Array) -> Array:
        """`given[c]` in the coordinates of `kernels`."""
        return combine(self._departure(given), self.transform)

    def centre(self, given: Array, row: Array) -> Array:
        """b_i of equation 21c: the row's response, slid along the regression to `given`."""
        return look_up(self.intercepts, row) + combine(self._departure(given), self.slope)

    def centres(self, given: Array) -> Array:
        """`[n, k]`: the centres of all components."""
        return self.intercepts + combine(self._departure(given), self.slope)[None]

    def sample(self, grid: tables.Tables, given: Array, bits: tuple[Array, ...]) -> "Sampled":
        """A component by its weight at `given`. No derivative passes through that choice."""
        kernels, place = jax.lax.stop_gradient((self.kernels, self.locate(given)))
        index, exact = tables.sample_index(kernels, grid, place, bits)
        return Sampled(index, self.centre(given, index), exact)

    def mixture(self, given: Array, spreads: Array) -> Mixture:
        """The conditional density of the response's first part, whose components have `spreads`."""
        logs = log_weights(self.kernels, self.locate(given))
        return Mixture(logs, self.centres(given)[:, 0], spreads)

    def _departure(self, given: Array) -> list[Array]:
        return [value - mean for value, mean in zip(given, self.origin, strict=True)]


class Sampled(NamedTuple):
    component: Array  # its index
    centre: Array  # [k]
    exact: Array  # whether the exact sampler chose it, and not a table


def fit_conditional(
    response: ArrayLike, given: ArrayLike, valid: ArrayLike | None = None
) -> Conditional:
    """Fit the joint density of `response[n, k]` and `given[n, c]`, with the LSCV bandwidth.

    Each kernel has covariance lambda^2 S, where S is that of the sample (Sharma et al. 1997).

    Args:
        response: `[n, k]`, the variables to draw.
        given: `[n, c]`, the conditioning variables.
        valid: `[n]`, false for rows to leave out.

    Returns:
        The fitted density, for `draw`.

    Example:
        >>> flows = jnp.array([5.0, 7.0, 6.0, 3.0, 4.0, 8.0, 9.0, 6.0])
        >>> kernel = fit_conditional(flows[1:, None], flows[:-1, None])
        >>> draw(jax.random.key(0), kernel, jnp.array([6.0])).shape
        (1,)
    """
    if jnp.shape(response)[:1] != jnp.shape(given)[:1]:
        shapes = f"{jnp.shape(response)} and {jnp.shape(given)}"
        raise ValueError(f"response and given must have as many rows, got shapes {shapes}.")
    (response, _), (given, valid) = as_rows(response, valid), as_rows(given, valid)
    bandwidth = lscv_bandwidth(jnp.concatenate([given, response], axis=1), valid)
    return Conditional(response, given, valid, bandwidth)


def components_of(kernel: Conditional) -> Components:
    """Equations 21b and 21c, from the Cholesky factor of the covariance of (given, response)."""
    c = kernel.given.shape[1]
    joint = whiten(jnp.concatenate([kernel.given, kernel.response], axis=1), kernel.valid)
    transform, positions = joint.transform[:c, :c], joint.points[:, :c]
    explained = matmul(positions, joint.cholesky[:c, c:])
    return Components(
        origin=joint.mean[:c],
        transform=transform / kernel.bandwidth,
        kernels=Kernels(positions / kernel.bandwidth, kernel.valid),
        intercepts=kernel.response - explained,
        slope=matmul(transform, joint.cholesky[:c, c:]),
        cholesky=kernel.bandwidth * joint.cholesky[c:, c:],
    )


@jax.jit
def draw(key: Array, kernel: Conditional, given: ArrayLike) -> Array:
    """One response `[k]` for `given[c]`, from the exact weights, with no bound on its value.

    The mean of its derivatives over keys is the derivative of the mean, also through the weights.

    The conditional density is sum_i w_i N(b_i, lambda^2 S') (Sharma et al. 1997, equations 20 to
    22). The weight w_i is in proportion to kernel i's density at `given`, b_i is row i's response
    moved along the regression to `given`, and S' is the residual covariance of that regression.

    Args:
        key: A JAX random key.
        kernel: The density from `fit_conditional`.
        given: `[c]`, the values of the conditioning variables.

    Returns:
        `[k]`, the drawn response.
    """
    given = jnp.atleast_1d(given)
    if given.shape != kernel.given.shape[1:]:
        raise ValueError(f"Expected given of shape {kernel.given.shape[1:]}, got {given.shape}.")
    components = components_of(kernel)
    index_key, noise_key = jax.random.split(key)
    bits = jax.random.bits(index_key, dtype=jnp.uint32)
    noise = jax.random.normal(noise_key, kernel.response.shape[1:], components.cholesky.dtype)
    drawn = components.sample(None, given, (bits,)).centre + matmul(noise, components.cholesky)

    # The derivative is taken one part at a time, each given those before it.
    logs = log_weights(components.kernels, components.locate(given))
    centres, parts = components.centres(given), []
    for part, row in enumerate(components.cholesky):
        spreads = jnp.full_like(logs, row[part])
        mixture = Mixture(logs, centres[:, part], spreads)
        parts.append(reparameterize(drawn[part], mixture, jnp.zeros_like(drawn[0]), "none"))
        scores = safe_divide(parts[-1] - centres[:, part], spreads)
        logs, centres = logs - scores**2 / 2, centres + jnp.outer(scores, row)
    return jnp.stack(parts)
