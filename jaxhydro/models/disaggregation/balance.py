"""Making parts add up to their total, with none below zero unless its site is signed."""

import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.sphering import safe_divide
from jaxhydro.models.sites import Signs


def balance(
    parts: Array, total: Array, usual: Array, signs: Signs, axis: int
) -> tuple[Array, Array]:
    """`parts[time, site]` changed in proportion to their sizes, to add up to `total` along `axis`.

    Args:
        usual: The mean size of each part, which shares out a total whose parts are all zero.

    Returns:
        The parts, and for each total whether it needed `usual`.
    """

    def added(values: Array) -> Array:
        return values.sum(axis=axis, keepdims=True)

    # A part that the record has never seen must still take a total that has nowhere else to go.
    usual = jnp.where(added(usual) > 0, usual, 1)
    floored = signs.either(0, jnp.maximum(parts, 0))
    if not any(signs):
        size = added(floored)
        shares = jnp.where(size > 0, safe_divide(floored, size), usual / added(usual))
        return shares * total, (size == 0) & (total > 0)

    # Signed parts count at their usual size, since they pass through zero.
    free, weights = signs.either(parts, 0), signs.either(jnp.maximum(usual, 1e-20), 0)
    empty = added(floored) + added(weights) == 0
    floored = jnp.where(empty, usual, floored)
    factor = safe_divide(total - added(free) + added(weights), added(floored) + added(weights))
    floored = floored * jnp.maximum(factor, 0)
    left = total - added(floored) - added(free)
    return floored + free + left * safe_divide(weights, added(weights)), empty & (total > 0)
