"""The Gaussian kernel density, and its bandwidth by least-squares cross-validation.

They are equations 6, 7 and 12 to 16 of Sharma et al. (1997).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.whitening import Whitening, whiten
from jaxhydro.numerics import as_rows, matmul

BRACKET = (0.25, 1.1)  # multiples of the reference bandwidth, as Sharma et al. search them
_LOW, _HIGH = math.log(BRACKET[0]), math.log(BRACKET[1])
_COARSE_POINTS = 24  # 6% apart; more would resolve closer minima, at n^2 work each
_GOLDEN_STEPS = 16  # narrows two coarse cells to 6e-5, past what float32 scores can tell
_OPTAX_STEPS = 80  # the step has then decayed to 3e-6 in log lambda
_EDGE = 2e-3  # a bandwidth within 0.2% of an end of the bracket is reported as on it


def log_volume(whitening: Whitening) -> Array:
    """log det(S) / 2, on the subspace that the sample spans."""
    diagonal = jnp.diagonal(whitening.cholesky)
    return jnp.log(jnp.where(diagonal == 0, 1, diagonal)).sum()


@jax.jit
def log_density(
    at: ArrayLike, points: ArrayLike, bandwidth: ArrayLike, valid: ArrayLike | None = None
) -> Array:
    """The log density at one place `at[d]`, with kernels of covariance `bandwidth**2 * S`.

    It is the log of sum_i N(at; x_i, lambda^2 S) / n (Sharma et al. 1997, equations 6 and 7).

    Args:
        at: `[d]`; use `vmap` for many places.
        points: `[n, d]`, the sample, whose covariance is S.
        bandwidth: The bandwidth factor lambda.
        valid: `[n]`, false for rows to leave out.

    Returns:
        The natural logarithm of the density, a scalar.
    """
    rows, valid = as_rows(points, valid)
    whitening = whiten(rows, valid)
    place = matmul(jnp.reshape(at, whitening.mean.shape) - whitening.mean, whitening.transform)
    distances = ((place[None] - whitening.points) ** 2).sum(axis=1) / bandwidth**2
    scale = whitening.rank * jnp.log(jnp.sqrt(2 * jnp.pi) * bandwidth) + log_volume(whitening)
    return jax.nn.logsumexp(-distances / 2, where=valid) - jnp.log(valid.sum()) - scale


Score = Callable[[Array], Array]


class _Pairs(NamedTuple):
    """All that the score needs to know of a sample."""

    distances: Array  # [n, n], squared, in units of S
    counted: Array  # [n, n], 1 for two different valid rows
    size: Array
    rank: Array


def reference_bandwidth(count: ArrayLike, dimensions: ArrayLike) -> Array:
    """The bandwidth that is best for a Gaussian sample (Sharma et al. 1997, equation 12).

        lambda = (4 / ((d + 2) n))^(1 / (d + 4))

    Args:
        count: The number of points, n.
        dimensions: The number of variables, d.

    Returns:
        The bandwidth factor lambda.
    """
    return jnp.power(4 / ((dimensions + 2) * count), 1 / (dimensions + 4))


@jax.jit
def lscv_score(points: ArrayLike, bandwidth: ArrayLike, valid: ArrayLike | None = None) -> Array:
    """The least-squares cross-validation score (Sharma et al. 1997, equation 15).

    It estimates the integrated square error, less a constant. With H = lambda^2 S, and L_ij the
    squared distance between points i and j in the metric of H, it is

        (1 + sum_(i != j) (exp(-L_ij / 4) - 2^(d/2 + 1) exp(-L_ij / 2)) / n)
        / ((2 sqrt(pi))^d n sqrt(det H))

    Args:
        points: `[n, d]`, the sample, whose covariance is S.
        bandwidth: The bandwidth factor lambda.
        valid: `[n]`, false for rows to leave out.

    Returns:
        The score, which is lower for a better bandwidth.
    """
    rows, valid = as_rows(points, valid)
    whitening = whiten(rows, valid)
    scale = jnp.exp(whitening.rank * jnp.log(2 * jnp.sqrt(jnp.pi)) + log_volume(whitening))
    return _score(_pairs(whitening, valid), jnp.asarray(bandwidth)) / (scale * valid.sum())


@partial(jax.jit, static_argnames="method")
def lscv_bandwidth(
    points: ArrayLike,
    valid: ArrayLike | None = None,
    *,
    method: Literal["golden", "optax"] = "golden",
) -> Array:
    """The lambda with the least LSCV score, within 0.25 to 1.1 of the reference bandwidth.

    The score often has several minima, so a coarse scan over log lambda finds the best before
    `method` refines it. The derivative with respect to `points` is that of the minimum itself.

    Args:
        points: `[n, d]`, the sample.
        valid: `[n]`, false for rows to leave out.
        method: "golden" for golden-section search, or "optax" for gradient descent.

    Returns:
        The bandwidth factor lambda that minimises equation 15 of Sharma et al. (1997).
    """
    if method not in _REFINERS:
        raise ValueError(f"method must be 'golden' or 'optax', got {method!r}.")
    return search(*as_rows(points, valid), method)[0]


def search(rows: Array, valid: Array, method: str = "golden") -> tuple[Array, Array]:
    """The bandwidth; and -1 if it is at the lower end of its bracket, 1 at the upper, else 0."""
    pairs = _pairs(whiten(rows, valid), valid)
    best = _best_log_ratio(method, pairs)
    return _bandwidth(pairs, best), jnp.where(pairs.rank > 0, _edge(best), 0)


def _edge(log_ratio: Array) -> Array:
    return (log_ratio > _HIGH - _EDGE).astype(int) - (log_ratio < _LOW + _EDGE).astype(int)


def _pairs(whitening: Whitening, valid: Array) -> _Pairs:
    points = whitening.points
    distances = ((points[:, None] - points[None]) ** 2).sum(axis=2)
    counted = valid[:, None] & valid[None] & ~jnp.eye(len(valid), dtype=bool)
    floats = (counted, jnp.maximum(valid.sum(), 1), whitening.rank)
    return _Pairs(distances, *(x.astype(points.dtype) for x in floats))


def _score(pairs: _Pairs, bandwidth: Array) -> Array:
    overlap = jnp.exp(-pairs.distances / (4 * bandwidth**2))
    terms = pairs.counted * (overlap - 2 ** (pairs.rank / 2 + 1) * overlap**2)
    return (1 + terms.sum() / pairs.size) / bandwidth**pairs.rank


def _bandwidth(pairs: _Pairs, log_ratio: Array) -> Array:
    return reference_bandwidth(pairs.size, pairs.rank) * jnp.exp(log_ratio)


def _score_at(pairs: _Pairs, log_ratio: Array) -> Array:
    return _score(pairs, _bandwidth(pairs, log_ratio))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _best_log_ratio(method: str, pairs: _Pairs) -> Array:
    score = partial(_score_at, pairs)
    grid = jnp.linspace(_LOW, _HIGH, _COARSE_POINTS, dtype=pairs.distances.dtype)
    scores = jax.lax.map(score, grid)
    best = jnp.argmin(scores)
    low, high = grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, len(grid) - 1)]
    return jnp.where(jnp.isnan(scores[best]), jnp.nan, _REFINERS[method](score, low, high))


@_best_log_ratio.defjvp
def _move_with_minimum(
    method: str, primals: tuple[_Pairs], tangents: tuple[_Pairs]
) -> tuple[Array, Array]:
    """The implicit function theorem: the score's slope stays zero at an inner minimum."""
    (pairs,), best = primals, _best_log_ratio(method, *primals)
    slope = jax.grad(_score_at, argnums=1)
    _, tilt = jax.jvp(lambda moved: slope(moved, best), primals, tangents)
    curvature = jax.grad(slope, argnums=1)(pairs, best)
    inner = (_edge(best) == 0) & (curvature > 0)
    return best, jnp.where(inner, -tilt / jnp.where(inner, curvature, 1), 0)


def _golden_section(score: Score, low: Array, high: Array) -> Array:
    ratio = (math.sqrt(5) - 1) / 2

    def narrow(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """`best` always lies nearer to `near`, so the next trial is always toward `far`."""
        near, far, best, least = state
        trial = near + ratio * (far - near)
        value = score(trial)
        moved, stayed = (best, far, trial, value), (trial, near, best, least)
        return jax.tree.map(partial(jnp.where, value < least), moved, stayed)

    first = high - ratio * (high - low)
    return jax.lax.fori_loop(0, _GOLDEN_STEPS, narrow, (low, high, first, score(first)))[2]


def _gradient_descent(score: Score, low: Array, high: Array) -> Array:
    """Steps by sign need no scale, and the score's scale varies by orders of magnitude."""
    import optax  # slow to import, and only this search needs it

    rate = optax.exponential_decay((_HIGH - _LOW) / _COARSE_POINTS / 4, 1, decay_rate=0.9)
    optimizer = optax.sign_sgd(rate)

    def descend(_: int, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        place, state = carry
        update, state = optimizer.update(jax.grad(score)(place), state)
        return jnp.clip(optax.apply_updates(place, update), low, high), state

    middle = (low + high) / 2
    return jax.lax.fori_loop(0, _OPTAX_STEPS, descend, (middle, optimizer.init(middle)))[0]


_REFINERS = {"golden": _golden_section, "optax": _gradient_descent}
