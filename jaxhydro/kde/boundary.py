"""Keeping a Gaussian slice above zero."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.kde.sphering import safe_divide

LEAK = 0.05  # the share of a narrowed kernel that may lie below zero
_LEAK_DISTANCE = 1.6448536  # the normal quantile that leaves LEAK below it
_DEEPEST = 3.5  # float32 cannot invert the normal distribution much further out

# Giles (2010), "Approximating the erfinv function": its middle and its tails, highest power first.
_MIDDLE = [2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087]
_MIDDLE += [-0.00125372503, -0.00417768164, 0.246640727, 1.50140941]
_TAILS = [-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773]
_TAILS += [-0.0076224613, 0.00943887047, 1.00167406, 2.83297682]


@jax.jit
def normal(chance: Array) -> Array:
    """The standard normal quantile, to float32's precision, of a chance from 2**-24 to 1 - 2**-24.

    `lax.erf_inv` is the same polynomial, but takes twice as long over its `log1p`.
    """
    depth = -jnp.log(4 * chance * (1 - chance))
    middle = depth < 5
    at, total = jnp.where(middle, depth - 2.5, jnp.sqrt(depth) - 3), jnp.zeros_like(depth)
    for inner, outer in zip(_MIDDLE, _TAILS, strict=True):
        total = total * at + jnp.where(middle, inner, outer)
    return math.sqrt(2) * total * (2 * chance - 1)


def normal_chance(score: Array) -> Array:
    """The inverse of `normal`. It is cheaper than `ndtr`, and coarser far out in the tails."""
    return (1 + jax.lax.erf(score * 0.5**0.5)) / 2


def cut_at_zero(centre: Array, spread: Array, chance: Array) -> tuple[Array, Array]:
    """A draw from a Gaussian cut at zero and renormalised, and whether it needed the cut.

    This has the distribution of the paper's redraw until positive, without a loop: a `chance`
    that lands below zero is still uniform over the cut part, and is stretched over the rest.
    """
    depth = -centre * safe_divide(1.0, spread)
    cut_at = jnp.minimum(depth, _DEEPEST)
    below = normal_chance(cut_at)
    cut = chance < below
    stretched = below + (1 - below) * safe_divide(chance, below)
    noise = normal(jnp.where(cut, jnp.minimum(stretched, 1 - 2.0**-24), chance))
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
    """The spread at which at most `LEAK` of a slice lies across zero from its centre.

    Slices on both sides are narrowed, so that the density has no jump as a centre passes zero.
    """
    return jnp.minimum(spread, jnp.abs(centre) / _LEAK_DISTANCE)
