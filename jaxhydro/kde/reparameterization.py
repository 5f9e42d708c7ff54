"""The derivative of a draw from a mixture of components, by implicit reparameterization.

A draw x keeps its place F(x) in the distribution as the parameters move, so dx = -dF / f. That
holds however x was drawn, and takes in the weights, which a derivative at a fixed component
index would miss.
"""

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr

from jaxhydro.numerics import safe_divide

Floor = Literal["none", "cut"]  # what becomes of a component's part below zero

_FURTHEST = 30.0  # spreads; a component further off is all on one side


class Mixture(NamedTuple):
    """A conditional density of one variable."""

    log_weights: Array  # [n], up to a constant
    centres: Array  # [n]
    spreads: Array  # [n]; a component of negative spread is the state of zero


def alone(centre: Array, spread: Array) -> Mixture:
    """A mixture of one component, for a draw whose index is accounted for in another way."""
    return Mixture(jnp.zeros(1, centre.dtype), centre[None], spread[None])


def tail(mixture: Mixture, value: Array, side: Array, floor: Floor) -> Array:
    """F(value) if `side` is 1, or F(value) - 1 if it is -1, to keep the upper tail's digits."""
    logs, centres, spreads = mixture
    smooth = spreads > 0
    widths = jnp.where(smooth, spreads, 1)

    def score(place: Array | float) -> Array:
        return jnp.clip((place - centres) / widths, -_FURTHEST, _FURTHEST)

    if floor == "cut":
        above = log_ndtr(-score(value)) - log_ndtr(-score(0.0))
        shares = jnp.where(side > 0, -jnp.expm1(above), -jnp.exp(above))
    else:
        shares = side * ndtr(side * score(value))
    passed = (spreads < 0) | (centres <= value)
    return (jax.nn.softmax(logs) * jnp.where(smooth, shares, passed + (side - 1) / 2)).sum()


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def reparameterize(value: Array, mixture: Mixture, probability: Array, floor: Floor) -> Array:
    """`value`, which was drawn from `mixture`, with its derivative.

    Args:
        value: Its own derivative is ignored.
        probability: F(value), where that moves too; otherwise any constant.
    """
    return value


@reparameterize.defjvp
def _move(floor: Floor, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = reparameterize(*primals, floor)
    mixture, weights = primals[1], jax.nn.softmax(primals[1].log_weights)
    side = jnp.where(value > (weights * mixture.centres).sum(), -1, 1).astype(value.dtype)

    @jax.checkpoint
    def shares(mixture: Mixture, value: Array) -> tuple[Array, Array]:
        """It is recomputed on the way back, so that a series need not store each step's weights."""
        middle = (jax.nn.softmax(mixture.log_weights) * mixture.centres).sum()
        return tail(mixture, value, side, floor), middle

    cdf = partial(tail, mixture, side=side, floor=floor)
    density = jax.jvp(cdf, (value,), (jnp.ones_like(value),))[1]
    _, (moved, slid) = jax.jvp(lambda each: shares(each, value), (mixture,), (tangents[1],))
    # Components of no width all lie on the regression, and a draw slides with it.
    flat, dry = mixture.spreads.max() == 0, (value == 0) & (floor != "none")
    by_share = jnp.where(flat | dry, 0, safe_divide(1.0, density))
    return value, by_share * (tangents[2] - moved) + jnp.where(dry, False, flat) * slid
