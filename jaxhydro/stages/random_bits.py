"""Random numbers, as arithmetic on a key and a counter.

This is JAX's default generator, Threefry-2x32 with 20 rounds (Salmon et al. 2011). Written out, it
vectorizes across realizations and can be sharded; JAX's own is a loop on a CPU.

The default's normal variates invert 32 random bits by a rational function, within 0.0001 and out to
6.2 standard deviations. Most other models invert 23 bits by the polynomial of Giles (2010), which
reaches 5.3.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.numerics import polynomial

Words = TypeVar("Words", Array, np.ndarray)  # of uint32
Seed = tuple[Array, Array]  # the two words of a key

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)
# Minimax fits, highest power first. With m from 0 to 1, log2(1 + m) is m + m (1 - m) LOG(m). The
# normal variate whose two tails hold 2^-d is d ABOVE(d) / BELOW(d).
_LOG = (-0.04514904, 0.14842664, -0.2671794, 0.44191704)
_ABOVE = (0.00012798257, 0.026875202, 0.41601716, 0.86766754)
_BELOW = (0.0024424638, 0.12154877, 0.81909898, 1.0)


def threefry(key: tuple[Words, Words], first: Words, second: Words) -> tuple[Words, Words]:
    """64 random bits for each counter of two words."""
    keys = *key, key[0] ^ key[1] ^ _PARITY
    first, second = first + keys[0], second + keys[1]
    for turn in range(1, 6):
        for places in _ROTATIONS[(turn - 1) % 2]:
            first = first + second
            second = (second << np.uint32(places) | second >> np.uint32(32 - places)) ^ first
        first, second = first + keys[turn % 3], second + keys[(turn + 1) % 3] + np.uint32(turn)
    return first, second


_threefry = jax.jit(threefry)  # so that it is traced once


def seed_of(key: Array) -> Seed:
    """The words of any kind of key. Those beyond two are hashed into them."""
    data = jax.random.key_data(key)
    if data.ndim != 1:
        raise ValueError(f"Expected one key, got an array of {data.shape[:-1]}. Use jax.vmap.")
    words = [*jnp.unstack(data), *[jnp.uint32(0)] * (len(data) % 2)]
    seed = words[0], words[1]
    for at in range(2, len(words), 2):
        seed = _threefry(seed, words[at], words[at + 1])
    return seed


def key_of(seed: Seed) -> Array:
    return jax.random.wrap_key_data(jnp.stack(seed), impl="threefry2x32")


def random_words(seed: Seed, counters: Array | np.ndarray, stream: Array | int = 0) -> Seed:
    """Two uint32 values for each counter. No stream meets those of `split` and `fold_in`."""
    counters, stream = (x.astype(jnp.uint32) for x in jnp.broadcast_arrays(counters, stream))
    return _threefry(seed, ~stream, counters)


def normal_variates(bits: Array) -> Array:
    """The standard normal inverse CDF of 32 random bits, within 0.0001 and out to 6.2.

    It has no square root and no logarithm, at which XLA would split the loop and repeat Threefry.
    """
    is_upper = bits >= np.uint32(2**31)
    tails = (jax.lax.select(is_upper, ~bits, bits) | np.uint32(1)).astype(jnp.int32).astype("f4")
    pattern = jax.lax.bitcast_convert_type(tails, jnp.int32)
    mantissa = (pattern & (2**23 - 1)).astype(jnp.float32) * 2.0**-23
    fraction = mantissa + mantissa * (1 - mantissa) * polynomial(_LOG, mantissa)
    depth = (127 + 31 - (pattern >> 23)).astype(jnp.float32) - fraction
    signed = jax.lax.select(is_upper, depth, -depth)
    return signed * polynomial(_ABOVE, depth) / polynomial(_BELOW, depth)
