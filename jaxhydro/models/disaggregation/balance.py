"""Making parts add up to their total, with none below zero unless its site is signed."""

import jax.numpy as jnp
from jax import Array

from jaxhydro.numerics import safe_divide
from jaxhydro.stages.sites import Signs

_LEAST_SHARE = 0.25  # so that rescaling multiplies a drawn part by about 4 at most


def top_up(parts: Array, totals: Array, usual: Array, axis: int) -> tuple[Array, Array]:
    """Add `usual` proportions where `parts[time, site]` make under a quarter of their total.

    Scaling alone would put a large river's flow into a brook, if the sampled year had it dry.

    Returns:
        The parts, and for each total whether it was topped up.
    """
    lacking = _LEAST_SHARE * totals[None] - jnp.abs(parts).sum(axis=axis, keepdims=True)
    shares = safe_divide(usual, usual.sum(axis=axis, keepdims=True))
    return parts + jnp.maximum(lacking, 0) * shares, lacking > 0


def balance(parts: Array, total: Array, usual: Array, signs: Signs, axis: int) -> Array:
    """`parts[time, site]` changed in proportion to their sizes, to add up to `total` along `axis`.

    `usual` is the mean size of each part, which shares out a total whose parts are all zero.
    """

    def added(values: Array) -> Array:
        return values.sum(axis=axis, keepdims=True)

    # A part that the record has never seen must still take a total that has nowhere else to go.
    usual = jnp.where(added(usual) > 0, usual, 1)
    floored = signs.either(0, jnp.maximum(parts, 0))
    if not any(signs):
        size = added(floored)
        return jnp.where(size > 0, safe_divide(floored, size), usual / added(usual)) * total

    # Signed parts count at their usual size, since they pass through zero.
    free, weights = signs.either(parts, 0), signs.either(jnp.maximum(usual, 1e-20), 0)
    floored = jnp.where(added(floored) + added(weights) == 0, usual, floored)
    factor = safe_divide(total - added(free) + added(weights), added(floored) + added(weights))
    floored = floored * jnp.maximum(factor, 0)
    left = total - added(floored) - added(free)
    return floored + free + left * safe_divide(weights, added(weights))
