"""Measures of risk over realizations. They take weights, and are continuous in the values."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import known, require_within
from jaxhydro.numerics import as_floats, safe_sqrt


def exceedance_probability(
    values: ArrayLike,
    threshold: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    bandwidth: ArrayLike | None = None,
) -> Array:
    """The probability of passing a threshold, by a kernel estimate of the distribution function.

        P = sum(w Phi((x - threshold) / h)),  h = s n^(-1/3)

    The default h is of the best order for a distribution function (Azzalini 1981). In it s is the
    standard deviation, and n Kish's effective size.

    Args:
        values: `[realization, ...]`. A DataArray is taken by its dimension `realization`.
        threshold: A number, or `[...]`.
        weights: `[realization]`. By default, a DataArray's coordinate `weight`, or else equal ones.
        bandwidth: h, in the units of the values. With 0 this is the plain share of realizations,
            which has no slope.

    Returns:
        `[...]`.

    Example:
        >>> round(float(exceedance_probability(jnp.array([1.0, 2.0, 3.0, 4.0]), 2.5)), 3)
        0.5
    """
    values, weights = _sample(values, weights)
    if bandwidth is None:
        mean = (weights * values).sum(axis=0, keepdims=True)
        variance = (weights * jnp.square(values - mean)).sum(axis=0)
        bandwidth = safe_sqrt(variance) * jnp.square(weights).sum() ** (1 / 3)
    else:
        require_within("bandwidth", bandwidth, 0, jnp.inf, "zero or more")
    excess, width = values - jnp.asarray(threshold), jnp.asarray(bandwidth)
    passed = jnp.where(width > 0, ndtr(excess / jnp.where(width > 0, width, 1)), excess > 0)
    return (weights * jnp.where(jnp.isnan(excess), jnp.nan, passed)).sum(axis=0)


def quantile(
    values: ArrayLike,
    probability: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    bandwidth: ArrayLike | None = None,
) -> Array:
    """The value that is not passed with this probability: a weighted mean of order statistics.

    The slope of a plain quantile is that of one realization, however many there are. Here each
    value counts by a Gaussian kernel about the probability p (Sheather and Marron 1990), of width

        h = sqrt(p (1 - p) / n)

    which is the sampling error of p, with n Kish's effective size.

    Args:
        values: `[realization, ...]`. A DataArray is taken by its dimension `realization`.
        probability: A number from 0 to 1, such as 0.95.
        weights: `[realization]`. By default, a DataArray's coordinate `weight`, or else equal ones.
        bandwidth: h, as a probability. With 0 this is the inverse of the distribution function.

    Returns:
        `[...]`.

    Example:
        >>> round(float(quantile(jnp.arange(101.0), 0.5)), 2)
        50.0
    """
    values, edges, squares = _ranked(values, probability, weights)
    level = jnp.asarray(probability, values.dtype)
    if bandwidth is not None:
        require_within("bandwidth", bandwidth, 0, 1, "a probability from 0 to 1")
    width = (
        safe_sqrt(level * (1 - level) * squares) if bandwidth is None else jnp.asarray(bandwidth)
    )
    # The sums of weights are rounded, and must not pass a probability that they equal.
    plain = (edges >= level * (1 - 1e-6)) & (edges > 0)
    below = jnp.where(width > 0, ndtr((edges - level) / jnp.where(width > 0, width, 1)), plain)
    return _mean_by(jnp.diff(below, axis=0), values)


def conditional_value_at_risk(
    values: ArrayLike, probability: ArrayLike, weights: ArrayLike | None = None
) -> Array:
    """The mean of the values beyond a quantile (Rockafellar and Uryasev 2002).

    Large values are the bad ones. For low flows, pass their negatives.

    Args:
        values: `[realization, ...]`. A DataArray is taken by its dimension `realization`.
        probability: That of the quantile, from 0 to below 1. With 0.95 the worst 5% count.
        weights: `[realization]`. By default, a DataArray's coordinate `weight`, or else equal ones.

    Returns:
        `[...]`.

    Example:
        >>> float(conditional_value_at_risk(jnp.array([1.0, 2.0, 3.0, 5.0]), 0.5))
        4.0
    """
    require_within("probability", probability, 0, 1 - 1e-7, "from 0 to below 1, such as 0.95")
    values, edges, _ = _ranked(values, probability, weights)
    return _mean_by(jnp.diff(jnp.maximum(edges, probability), axis=0), values)


def _sample(given: Any, weights: Any) -> tuple[Array, Array]:
    """The values, and weights of their rank that add up to 1."""
    if "realization" in getattr(given, "dims", ()):
        given = given.transpose("realization", ...)
        weights = given.coords.get("weight") if weights is None else weights
    values = as_floats(np.asarray(given) if hasattr(given, "attrs") else given)
    if not values.ndim or not len(values):
        raise InputError("values must have a first axis of one or more realizations.")
    if weights is None:
        weights = np.ones(len(values))
    elif known(weights):
        require_within("weights", weights, 0, jnp.inf, "finite, and zero or more")
        if not (weights := np.asarray(weights, float)).any():
            raise InputError("weights are zero for every realization.")
    if jnp.shape(weights) != values.shape[:1]:
        raise InputError(
            f"weights must have one number for each of the {len(values)} realizations along the "
            f"first axis; got the shape {jnp.shape(weights)}."
        )
    shares = jnp.asarray(weights / weights.sum(), values.dtype)
    return values, jnp.expand_dims(shares, range(1, values.ndim))


def _ranked(given: Any, probability: Any, weights: Any) -> tuple[Array, Array, Array]:
    """The values in order, the probabilities at their edges, and the sum of squared weights."""
    require_within("probability", probability, 0, 1, "from 0 to 1, such as 0.95")
    if jnp.ndim(probability):
        raise InputError("probability is one number. For several, use jax.vmap.")
    values, shares = _sample(given, weights)
    order = jnp.argsort(jax.lax.stop_gradient(values), axis=0)
    edges = jnp.cumsum(shares.ravel()[order], axis=0)
    edges = jnp.concatenate([jnp.zeros_like(edges[:1]), edges / edges[-1:]])
    return jnp.take_along_axis(values, order, axis=0), edges, jnp.square(shares).sum()


def _mean_by(shares: Array, values: Array) -> Array:
    """An infinite value that has no share does not count. A gap always does."""
    counted = jnp.where((shares == 0) & jnp.isinf(values), 0, values)
    return (shares * counted).sum(axis=0) / shares.sum(axis=0)
