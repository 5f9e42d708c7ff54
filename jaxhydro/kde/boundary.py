"""Keeping a Gaussian component above zero."""

import jax.numpy as jnp
from jax import Array

from jaxhydro.numerics import normal, normal_cdf, safe_divide

_LEAK_DISTANCE = 1.6448536  # the normal quantile that leaves 5% of a narrowed kernel below it
_DEEPEST = 3.5  # float32 cannot invert the normal distribution much further out


def cut_at_zero(centre: Array, spread: Array, variate: Array) -> tuple[Array, Array]:
    """A draw from a Gaussian cut at zero and renormalised, and whether it needed the cut.

    This has the distribution of the paper's redraw until positive, without a loop: a uniform
    variate that lands below zero is still uniform over the cut part, and is stretched over the
    rest.
    """
    depth = -centre * safe_divide(1.0, spread)
    cut_at = jnp.minimum(depth, _DEEPEST)
    below = normal_cdf(cut_at)
    cut = variate < below
    stretched = below + (1 - below) * safe_divide(variate, below)
    noise = normal(jnp.where(cut, jnp.minimum(stretched, 1 - 2.0**-24), variate))
    deep = spread * _deepen(noise - _DEEPEST, jnp.maximum(depth, _DEEPEST))
    value = jnp.where(depth > _DEEPEST, deep, centre + spread * noise)
    return jnp.maximum(value, 0), jnp.where(spread > 0, cut, centre < 0)


def _deepen(excess: Array, depth: Array) -> Array:
    """The excess over a cut at `depth` that is as likely as `excess` over one at `_DEEPEST`.

    Out there the tail falls off at a rate close to depth + 1/4, which rises by one for each unit
    of excess. Matching the two tails on that basis is within 0.01 in distribution.
    """
    known, wanted = _DEEPEST + 0.25, depth + 0.25
    return excess * (known + excess / 2) * wanted / (wanted**2 + known * jnp.abs(excess) / 2)


def narrow(centre: Array, spread: Array) -> Array:
    """The spread at which at most 5% of a component lies across zero from its centre.

    Components on both sides are narrowed, so that the density has no jump as a centre passes zero.
    """
    return jnp.minimum(spread, jnp.abs(centre) / _LEAK_DISTANCE)
