"""The random bits that each step of a scan takes."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

Pair = tuple[Array, Array]


def philox_key(bits: Array | tuple[Array, ...]) -> Array:
    """The key that 64 random bits make."""
    return jax.random.wrap_key_data(jnp.stack(bits), impl="philox4x32")


def bits_by_step(key: Array, steps: int, count: int) -> Callable[[Array], tuple[Array, ...]]:
    """A function from a step's number to its random bits, as `count` uint32 values; a pytree.

    Philox makes them in the step itself, two at a call, which under `vmap` vectorises across
    realizations. Other keys are too slow for that, and draw for all steps at once. They are not
    turned into Philox keys, since JAX 0.10 cannot shard a program that has those.
    """
    if jax.random.key_impl(key) == "philox4x32":
        seed = jax.lax.optimization_barrier(tuple(jax.random.key_data(key)))
        return Partial(partial(_computed, count), seed)
    bits = jax.random.bits(key, (count * steps,), jnp.uint32)
    return Partial(partial(_indexed, count, steps), bits)


def _computed(count: int, seed: tuple[Array, ...], step: Array) -> tuple[Array, ...]:
    pairs = -(-count // 2)
    return sum((_pair(seed, step * pairs + at) for at in range(pairs)), ())[:count]


def _indexed(count: int, steps: int, bits: Array, step: Array) -> tuple[Array, ...]:
    """Indexing here saves transposing the bits under vmap; the barrier does it only once."""
    places = (step + at * steps for at in range(count))
    drawn = tuple(jax.lax.dynamic_index_in_dim(bits, at, keepdims=False) for at in places)
    return jax.lax.optimization_barrier(drawn)


@jax.jit
def _pair(seed: tuple[Array, ...], counter: Array) -> Pair:
    first, second = jax.random.key_data(jax.random.fold_in(philox_key(seed), counter))
    return jax.lax.platform_dependent(first, second, cpu=_in_one_loop, default=lambda *pair: pair)


def _in_one_loop(*pair: Array) -> Pair:
    """A fused loop on a CPU has one result, so each half would run Philox for itself."""
    as_floats = (jax.lax.bitcast_convert_type(each, jnp.float32) for each in pair)
    both = jax.lax.optimization_barrier(jax.lax.complex(*as_floats))
    first, second = (jax.lax.bitcast_convert_type(x, jnp.uint32) for x in (both.real, both.imag))
    return first, second
