"""Realizations in blocks of one shape, on all cores and devices.

Rounding may differ between array shapes, and one changed index alters a whole trace. So
realization r is always lane r % lanes of block r // lanes, and years are always run ten at a time,
whatever was asked for. The same choice means that one compiled program serves every request.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxhydro.engine.devices import Devices, chosen, placed
from jaxhydro.engine.workers import cores
from jaxhydro.models import scan
from jaxhydro.models.compilation import compiled
from jaxhydro.models.scan import DECADE, Plan, Realization, Request, Sampler

_LANES = (1000, 500, 200, 100, 40, 8)  # a power of two would make rows collide in the cache
_YEAR_VALUES = 75_000  # of a block, to fit the cache
_ACCELERATED = 20  # times as many lanes: one step of a scan must fill a whole GPU or TPU


class Ensemble(NamedTuple):
    flows: np.ndarray  # [realization, time, site]
    counts: Counter[str]  # how often each fallback was met


def seed_bits(seed: int) -> np.ndarray:
    """Both 32-bit halves, of which JAX would keep one."""
    return np.array(divmod(seed, 2**32), np.uint32)


def realization_keys(bits: Array | np.ndarray, numbers: Array | np.ndarray) -> Array:
    """The keys of the realizations with these numbers, from `seed_bits`."""
    key = jax.random.key(0, impl="philox4x32")
    key = jax.random.fold_in(jax.random.fold_in(key, bits[0]), bits[1])
    return jax.vmap(jax.random.fold_in, in_axes=(None, 0))(key, numbers)


def lanes_for(year: int, platform: str) -> int:
    """The realizations in a block, where each makes `year` values in a tenth of a decade."""
    lanes = next((lanes for lanes in _LANES if lanes * year <= _YEAR_VALUES), _LANES[-1])
    return lanes if platform == "cpu" else lanes * _ACCELERATED


def generate(
    sampler: Sampler,
    request: Request,
    numbers: np.ndarray,
    seed: int,
    devices: Devices | None = None,
    threads: int | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Ensemble:
    """The realizations with these rising `numbers`."""
    plan, devices = sampler.plan, devices or chosen(None)
    lanes = lanes_for(plan.decade // DECADE * math.prod(plan.shape), devices[0].platform)
    samplers = [placed(sampler, device) for device in devices]
    copies, length = _copies(plan, request)
    flows = np.empty((len(numbers), length, plan.shape[1]), np.float32)
    bits, stopped = seed_bits(seed), False

    def fill(rows: slice) -> Counter[str]:
        used = _as_slice(numbers[rows] % lanes)
        given = jax.tree.map(lambda leaf: _in_lanes(leaf[rows], used, lanes), request.given)
        block = int(numbers[rows.start] // lanes)
        own = (block * lanes + np.arange(lanes)).astype(np.uint32)
        runs = _decades(
            samplers[block % len(devices)],
            request._replace(given=given),
            bits,
            own,
            devices[0].platform,
        )
        counts: Counter[str] = Counter()
        # Each decade is copied out while the next is computed.
        for decade, (run, _) in enumerate(pairwise(chain(runs, [None])), -plan.warm_up):
            if stopped or run is None:
                break
            if decade >= 0:
                source, target = copies[decade]
                made = np.asarray(run.flows).swapaxes(0, 1).reshape(lanes, -1, plan.shape[1])[used]
                if isinstance(source, slice):
                    flows[rows, target] = made[:, source]
                else:
                    flows[rows, target] = made.take(source, axis=1)
                counts.update({k: int(np.asarray(v)[used].sum()) for k, v in run.counts.items()})
        if on_progress:
            on_progress(rows.stop - rows.start)
        return counts

    total: Counter[str] = Counter()
    edges = np.flatnonzero(np.diff(numbers // lanes, prepend=-1, append=-1)).tolist()
    with ThreadPoolExecutor(max(threads or cores(), len(devices))) as pool:
        try:
            for counts in pool.map(fill, [slice(*ends) for ends in pairwise(edges)]):
                total.update(counts)
        finally:
            stopped = True  # so that Ctrl-C does not wait for the blocks under way
    return Ensemble(flows, total)


def _copies(plan: Plan, request: Request) -> tuple[list[tuple[slice | np.ndarray, slice]], int]:
    """For each decade, the times to keep and where they go; and how many there are in all."""
    steps, decades = request.steps, scan.decades(plan, request.steps.stop) - plan.warm_up
    times = np.zeros(decades * plan.decade, int)
    times[steps.start : steps.stop] = plan.shape[0] if request.times is None else request.times
    real = (np.arange(plan.shape[0]) < times[:, None]).reshape(decades, -1)
    ends = np.cumsum([0, *real.sum(axis=1)]).tolist()
    sources = [_as_slice(np.flatnonzero(decade)) for decade in real]
    return list(zip(sources, (slice(*span) for span in pairwise(ends)), strict=True)), ends[-1]


def _as_slice(rising: np.ndarray) -> slice | np.ndarray:
    """Components copy several times as fast as lists of indices."""
    first, last = int(rising[0]), int(rising[-1])
    return slice(first, last + 1) if last - first + 1 == len(rising) else rising


def _in_lanes(rows: np.ndarray, used: slice | np.ndarray, lanes: int) -> np.ndarray:
    """A whole block, whose idle lanes repeat the first row."""
    if len(rows) == lanes:
        return rows
    block = np.repeat(rows[:1], lanes, axis=0)
    block[used] = rows
    return block


def _decades(
    sampler: Sampler, request: Request, bits: np.ndarray, block: np.ndarray, platform: str
) -> Iterator[Realization]:
    plan, steps = sampler.plan, request.steps
    counted = np.array([steps.start, steps.stop - request.spare], np.int32)
    length = plan.decade
    keys, state = compiled(_begin, platform)(sampler, bits, block)
    advance = compiled(_advance, platform)
    for decade in range(scan.decades(plan, steps.stop)):
        first = (decade - plan.warm_up) * length - steps.start
        given = jax.tree.map(partial(_steps_at, first, length), request.given)
        state, run = advance(sampler, keys, state, np.int32(decade), counted, given)
        yield run


def _steps_at(first: int, length: int, leaf: np.ndarray) -> np.ndarray:
    """`length` steps of `leaf[lane, step, ...]`. Those outside it repeat the nearest one."""
    if 0 <= first <= leaf.shape[1] - length:
        return leaf[:, first : first + length]
    return leaf[:, np.clip(np.arange(first, first + length), 0, leaf.shape[1] - 1)]


def _begin(sampler: Sampler, bits: Array, numbers: Array) -> tuple[Array, Any]:
    keys = realization_keys(bits, numbers)
    return keys, jax.vmap(scan.begin, in_axes=(0, None))(keys, sampler)


def _advance(
    sampler: Sampler, keys: Array, state: Any, decade: Array, counted: Array, given: Any
) -> tuple[Any, Realization]:
    """Flows are `[step, lane, ...]` as the scan leaves them: NumPy turns them faster than XLA."""
    each = jax.vmap(scan.advance, (0, None, 0, None, None, 0), (0, Realization(1, 0)))  # type: ignore[arg-type]
    return each(keys, sampler, state, decade, counted, given)
