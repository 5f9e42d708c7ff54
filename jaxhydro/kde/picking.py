"""The direct pick of a kernel: exact, at a cost that grows with the number of kernels."""

from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
from jax import Array


class Kernels(NamedTuple):
    """Where the kernels stand among the conditioning variables, in bandwidths."""

    positions: Array  # [n, c]
    valid: Array  # [n]


def log_weights(kernels: Kernels, place: Array) -> Array:
    """Log weights `[n]` at `place[c]`, up to a constant (Sharma et al. 1997, equation 21a)."""
    # |place|^2 is the same for all kernels, and far from the record would swamp their differences.
    nearness = (kernels.positions * (place[None] - kernels.positions / 2)).sum(axis=1)
    return jnp.where(kernels.valid, nearness, -jnp.inf)


def weights(kernels: Kernels, place: Array) -> Array:
    return jax.nn.softmax(log_weights(kernels, place))


def uniform(word: Array) -> Array:
    """A number strictly between 0 and 1 from the top 23 bits of a random word."""
    return ((word >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def look_up(values: Array, index: Array) -> Array:
    """`values[index]` for an index known to be in range, as a loop of its own.

    Look-ups do not vectorise on a CPU, nor does any arithmetic that XLA fuses with them.
    """
    index = jax.lax.optimization_barrier(index)
    found = values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return jax.lax.optimization_barrier(found)


def pick_directly(kernels: Kernels, place: Array, word: Array) -> Array:
    """The row of a kernel, picked by its weight at `place[c]` with one random word."""
    chances = weights(*undifferentiated((kernels, place)))
    running = jnp.cumsum(chances)
    # A parallel sum can dip by a rounding error, so rows with no weight are ruled out by name.
    reached = (running >= uniform(word) * running[-1]) & (chances > 0)
    return jnp.where(reached.any(), reached.argmax(), chances.argmax()).astype(jnp.int32)


@jax.custom_jvp
def undifferentiated(values: Any) -> Any:
    """Pass on what a pick depends on, and refuse to be differentiated."""
    return values


@undifferentiated.defjvp
def _refuse(primals: Any, tangents: Any) -> NoReturn:
    raise NotImplementedError(
        "A draw cannot be differentiated through its pick of a kernel: the result would miss the "
        "effect of the weights, and be wrong. Use finite differences with a fixed key, or "
        "jax.lax.stop_gradient."
    )
