"""Realizations in blocks of one shape, on all cores.

Rounding may differ between array shapes, and one flipped pick changes a whole trace. So
realization r is always lane r % LANES of block r // LANES, and years are always run ten at a time,
whatever was asked for. The same choice means that one compiled program serves every request.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.models import driver
from jaxhydro.models.driver import DECADE, Realization, Sampler

LANES = 1000  # fits the cache; a power of two would make rows collide in it
MOST_SEEDS = 2**64
MOST_REALIZATIONS = 4_000_000_000  # their numbers are 32-bit

# On a CPU, XLA drops optimization barriers before it fuses loops, and splits loops across threads
# that are already busy with other blocks. Both are slow.
_OPTIONS = {"xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner"}


class Ensemble(NamedTuple):
    flows: np.ndarray  # [realization, time]
    counts: dict[str, int]  # how many of its values met each fallback


def realization_keys(seed_words: Array, numbers: Array) -> Array:
    """The keys of the realizations with these numbers, from both 32-bit halves of the seed."""
    key = jax.random.key(0, impl="philox4x32")
    key = jax.random.fold_in(jax.random.fold_in(key, seed_words[0]), seed_words[1])
    return jax.vmap(jax.random.fold_in, in_axes=(None, 0))(key, numbers)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def generate(
    sampler: Sampler,
    *,
    years: int,
    realizations: int,
    seed: int,
    first: int = 0,
    threads: int | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Ensemble:
    """Realizations `first` to `first + realizations - 1`."""
    flows = np.empty((realizations, years * sampler.seasons), np.float32)
    seed_words = np.array(divmod(seed, 2**32), np.uint32)
    steps, stopped = DECADE * sampler.seasons, False

    def fill(block: int) -> Counter[str]:
        low, high = max(block * LANES, first), min((block + 1) * LANES, first + realizations)
        lanes = slice(low - block * LANES, high - block * LANES)
        counts: Counter[str] = Counter()
        runs = _decades(sampler, seed_words, block, years)
        # Each decade is copied out while the next is computed.
        for decade, (run, _) in enumerate(pairwise(chain(runs, [None])), -sampler.warm_up):
            if stopped or run is None:
                break
            if decade >= 0:
                target = flows[low - first : high - first, decade * steps : (decade + 1) * steps]
                target[:] = np.asarray(run.flows)[lanes, : target.shape[1]]
                counts.update({k: int(np.asarray(v)[lanes].sum()) for k, v in run.counts.items()})
        if on_progress:
            on_progress(high - low)
        return counts

    total: Counter[str] = Counter()
    blocks = range(first // LANES, (first + realizations - 1) // LANES + 1)
    with ThreadPoolExecutor(threads or cores()) as pool:
        try:
            for counts in pool.map(fill, blocks):
                total.update(counts)
        finally:
            stopped = True  # so that Ctrl-C does not wait for the blocks under way
    return Ensemble(flows, dict(total))


def _decades(
    sampler: Sampler, seed_words: np.ndarray, block: int, years: int
) -> Iterator[Realization]:
    keys, state = _begin(sampler, seed_words, np.uint32(block))
    for decade in range(driver.decades(sampler, years)):
        state, run = _compiled_advance()(sampler, keys, state, np.int32(decade), np.int32(years))
        yield run


@jax.jit
def _begin(sampler: Sampler, seed_words: Array, block: Array) -> tuple[Array, Any]:
    keys = realization_keys(seed_words, block * LANES + jnp.arange(LANES, dtype=jnp.uint32))
    return keys, jax.vmap(driver.begin, in_axes=(0, None))(keys, sampler)


@cache
def _compiled_advance() -> Callable[..., tuple[Any, Realization]]:
    return jax.jit(_advance, compiler_options=_OPTIONS if jax.default_backend() == "cpu" else None)


def _advance(
    sampler: Sampler, keys: Array, state: Any, decade: Array, years: Array
) -> tuple[Any, Realization]:
    return jax.vmap(lambda k, s: driver.advance(k, sampler, s, decade, years))(keys, state)
