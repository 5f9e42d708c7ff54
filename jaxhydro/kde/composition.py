"""The logistic-normal kernel, for shares that sum to 1 (Lall et al. 1996, section 3.5).

A sample of fewer parts than its array has columns is padded, so that all share one program.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc, logsumexp

from jaxhydro.compilation import compiled
from jaxhydro.kde.bandwidth import reference_bandwidth
from jaxhydro.kde.whitening import whiten
from jaxhydro.numerics import masked_mean, matmul

_BRACKET = (0.25, 2.0)  # multiples of the reference bandwidth; the ends limit over- and underfit
_CANDIDATES = 33  # neighbours differ by 7%; more would cost n^2 work each
_HUBER_ROUNDS = 20  # fixed, so that the loop is bounded; more trades time for convergence
_HUBER_SCORE = 1.2816  # the tenth of a Gaussian sample that lies furthest out is weighted down
_RIDGE = 1e-4  # of the plain covariance, in case most of the sample is one repeated point


class Kernel(NamedTuple):
    """The kernel's covariance is `bandwidth**2 * cholesky.T @ cholesky`."""

    cholesky: Array  # [parts, parts]
    bandwidth: Array


def log_ratios(amounts: Array, parts: Array) -> Array:
    """Equation 11 for `amounts[..., part]`: zero from the last real part on."""
    real = jnp.broadcast_to(jnp.arange(amounts.shape[-1]) < parts, amounts.shape)
    logs = jnp.log(jnp.where(real, amounts, 1))
    return jnp.where(real, logs - logs[..., parts - 1, None], 0)


def shares(ratios: Array, parts: Array) -> Array:
    """The inverse of `log_ratios`."""
    real = jnp.broadcast_to(jnp.arange(ratios.shape[-1]) < parts, ratios.shape)
    return jax.nn.softmax(jnp.where(real, ratios, -jnp.inf))


@compiled()
def fit(amounts: Array, valid: Array, parts: Array) -> Kernel:
    """Huber's robust covariance, and the bandwidth of greatest leave-one-out likelihood."""
    plain = whiten(log_ratios(jnp.where(valid[:, None], amounts, 1), parts), valid)
    rank = jnp.maximum(plain.rank, 1).astype(amounts.dtype)
    points, cholesky = _huber(plain.points, valid, rank)

    squares = (points**2).sum(axis=1)
    distances = jnp.maximum(squares[:, None] + squares[None] - 2 * matmul(points, points.T), 0)
    others = valid[:, None] & valid[None] & ~jnp.eye(len(valid), dtype=bool)

    def likelihood(bandwidth: Array) -> Array:
        logs = logsumexp(jnp.where(others, -distances / (2 * bandwidth**2), -jnp.inf), axis=1)
        return masked_mean(logs, valid) - rank * jnp.log(bandwidth)

    multiples = jnp.geomspace(*_BRACKET, _CANDIDATES, dtype=amounts.dtype)
    candidates = reference_bandwidth(valid.sum(), rank) * multiples
    best = candidates[jax.lax.map(likelihood, candidates).argmax()]
    return Kernel(matmul(cholesky, plain.cholesky), best)


def _huber(points: Array, valid: Array, rank: Array) -> tuple[Array, Array]:
    """Points of unit plain covariance, taken to unit robust covariance; and its Cholesky factor.

    `limit` is Wilson and Hilferty's chi-square quantile, and `consistency` makes the result right
    for a Gaussian.
    """
    limit = rank * (1 - 2 / (9 * rank) + _HUBER_SCORE * jnp.sqrt(2 / (9 * rank))) ** 3
    inside = gammainc(rank / 2 + jnp.arange(2), limit / 2)
    consistency = inside[1] + limit / rank * (1 - inside[0])
    count, identity = valid.sum(), jnp.eye(points.shape[1], dtype=points.dtype)

    def reweigh(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        weights = valid * limit / jnp.maximum((state[0] ** 2).sum(axis=1), limit)
        pulls = jnp.sqrt(weights)[:, None]
        centred = points - (pulls * points).sum(axis=0, keepdims=True) / pulls.sum()
        covariance = matmul((pulls * centred).T, pulls * centred) / ((count - 1) * consistency)
        cholesky = jnp.linalg.cholesky(covariance + _RIDGE * identity).T
        return jax.lax.linalg.triangular_solve(cholesky, centred), cholesky

    return jax.lax.fori_loop(0, _HUBER_ROUNDS, reweigh, (points, identity))
