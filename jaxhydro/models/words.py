"""The random words of a step, from Philox keys whatever kind of key a caller brings.

Words are made in the step that uses them, two for each call of Philox. Under `vmap` that
vectorises across realizations, which `jax.random.bits` of a few words does not.
"""

import jax
import jax.numpy as jnp
from jax import Array

Pair = tuple[Array, Array]


def philox_key(words: tuple[Array, ...]) -> Array:
    """The key that two random words make."""
    return jax.random.wrap_key_data(jnp.stack(words), impl="philox4x32")


def seed_of(key: Array) -> Pair:
    first, second = jax.random.bits(key, (2,), jnp.uint32)
    return jax.lax.optimization_barrier((first, second))


def words_at(seed: Pair, step: Array, count: int) -> tuple[Array, ...]:
    """`count` words, which depend on the seed and the step's number alone."""
    pairs = -(-count // 2)
    return tuple(word for at in range(pairs) for word in _pair(seed, step * pairs + at))[:count]


@jax.jit
def _pair(seed: Pair, counter: Array) -> Pair:
    first, second = jax.random.key_data(jax.random.fold_in(philox_key(seed), counter))
    return jax.lax.platform_dependent(first, second, cpu=_in_one_loop, default=lambda *pair: pair)


def _in_one_loop(*pair: Array) -> Pair:
    """A fused loop on a CPU has one result, so each word would run Philox for itself."""
    as_floats = (jax.lax.bitcast_convert_type(word, jnp.float32) for word in pair)
    both = jax.lax.optimization_barrier(jax.lax.complex(*as_floats))
    first, second = (jax.lax.bitcast_convert_type(x, jnp.uint32) for x in (both.real, both.imag))
    return first, second
