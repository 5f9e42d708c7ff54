"""Realizations in blocks of one shape, on all cores and devices.

Rounding may differ between array shapes, and one changed index alters a whole trace. So
realization r is always lane r % lanes of block r // lanes, and years are always run ten at a time,
whatever was asked for. The same choice means that one compiled program serves every request.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.engine.devices import Devices, chosen, placed
from jaxhydro.engine.workers import cores
from jaxhydro.models import scan
from jaxhydro.models.scan import DECADE, Plan, Realization, Request, Sampler
from jaxhydro.programs import Effort, program

_LANES = (1000, 500, 200, 100, 40, 8)  # a power of two would make rows collide in the cache
_YEAR_VALUES = 75_000  # of a block, to fit the cache
_ACCELERATED = 20  # times as many lanes: one step of a scan must fill a whole GPU or TPU


class Ensemble(NamedTuple):
    flows: Any  # [realization, time, site]
    counts: Counter[str]  # how often each fallback was met


class Lanes(NamedTuple):
    """The realizations that are wanted of one block."""

    rows: slice  # their places in the request
    used: slice | np.ndarray  # their places in the block
    decades: Iterator[Array]  # each [step, lane, ...], on the block's device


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


def lanes_of(plan: Plan, platform: str) -> int:
    return lanes_for(plan.decade // DECADE * math.prod(plan.shape), platform)


def generate(
    sampler: Sampler,
    request: Request,
    numbers: np.ndarray,
    seed: int,
    devices: Devices | None = None,
    threads: int | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Ensemble:
    """The realizations with these rising `numbers`, in the host's memory."""
    copies, length = _copies(sampler.plan, request)
    sites = sampler.plan.shape[1]
    flows = np.empty((len(numbers), length, sites), np.float32)

    def copy_out(block: Lanes) -> None:
        for (source, target), decade in zip(copies, block.decades, strict=True):
            made = np.asarray(decade).swapaxes(0, 1).reshape(decade.shape[1], -1, sites)[block.used]
            kept = made[:, source] if isinstance(source, slice) else made.take(source, axis=1)
            flows[block.rows, target] = kept

    _, counts = each_block(copy_out, sampler, request, numbers, seed, devices, threads, on_progress)
    return Ensemble(flows, counts)


def generate_on_device(
    sampler: Sampler, request: Request, numbers: np.ndarray, seed: int, devices: Devices
) -> Ensemble:
    """As `generate`, but the flows are left on the first device, for another stage to take."""
    copies, sites = _copies(sampler.plan, request)[0], sampler.plan.shape[1]

    def joined(block: Lanes) -> Array:
        parts = [
            decade.swapaxes(0, 1).reshape(decade.shape[1], -1, sites)[block.used][:, source]
            for (source, _), decade in zip(copies, block.decades, strict=True)
        ]
        return placed(jnp.concatenate(parts, axis=1), devices[0])

    parts, counts = each_block(joined, sampler, request, numbers, seed, devices, 1)
    return Ensemble(jnp.concatenate(parts), counts)


def each_block(
    use: Callable[[Lanes], Any],
    sampler: Sampler,
    request: Request,
    numbers: np.ndarray,
    seed: int,
    devices: Devices | None = None,
    threads: int | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> tuple[list[Any], Counter[str]]:
    """What `use` returns for each block that holds some of `numbers`, and the fallbacks met."""
    plan, devices = sampler.plan, devices or chosen(None)
    lanes = lanes_of(plan, devices[0].platform)
    samplers = [placed(sampler, device) for device in devices]
    bits, stopped = seed_bits(seed), False

    def work(rows: slice) -> tuple[Any, Counter[str]]:
        used, block = _as_slice(numbers[rows] % lanes), int(numbers[rows.start] // lanes)
        turn, own = block % len(devices), (block * lanes + np.arange(lanes)).astype(np.uint32)
        given = jax.tree.map(partial(_in_lanes, rows, used, lanes, devices[turn]), request.given)
        counts = Counter[str]()
        runs = _decades(samplers[turn], request._replace(given=given), bits, own)

        def decades() -> Iterator[Array]:
            # Each decade is handed on while the next is computed.
            for decade, (run, _) in enumerate(pairwise(chain(runs, [None])), -plan.warm_up):
                if stopped or run is None:
                    raise CancelledError
                if decade >= 0:
                    counts.update(
                        {k: int(np.asarray(v)[used].sum()) for k, v in run.counts.items()}
                    )
                    yield run.flows

        result = use(Lanes(rows, used, decades()))
        if on_progress:
            on_progress(rows.stop - rows.start)
        return result, counts

    edges = np.flatnonzero(np.diff(numbers // lanes, prepend=-1, append=-1)).tolist()
    with ThreadPoolExecutor(max(threads or cores(), len(devices))) as pool:
        try:
            done = list(pool.map(work, [slice(*ends) for ends in pairwise(edges)]))
        finally:
            stopped = True  # so that Ctrl-C does not wait for the blocks under way
    total: Counter[str] = Counter()
    for _, counts in done:
        total.update(counts)
    return [result for result, _ in done], total


def length_of(plan: Plan, request: Request) -> int:
    """The times that a request makes."""
    return _copies(plan, request)[1]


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
    """Slices copy several times as fast as lists of indices."""
    first, last = int(rising[0]), int(rising[-1])
    return slice(first, last + 1) if last - first + 1 == len(rising) else rising


def _in_lanes(rows: slice, used: slice | np.ndarray, lanes: int, device: Any, leaf: Any) -> Any:
    """A whole block of `leaf[rows]`, whose idle lanes repeat the first row."""
    block = leaf[rows]
    if len(block) < lanes:
        sources = np.zeros(lanes, np.int32)
        sources[used] = np.arange(len(block))
        block = block[sources]
    return block if isinstance(block, np.ndarray) else placed(block, device)


def _decades(
    sampler: Sampler, request: Request, bits: np.ndarray, block: np.ndarray
) -> Iterator[Realization]:
    plan, steps = sampler.plan, request.steps
    counted = np.array([steps.start, steps.stop - request.spare], np.int32)
    length = plan.decade
    keys, state = _begin(sampler, bits, block)
    for decade in range(scan.decades(plan, steps.stop)):
        first = (decade - plan.warm_up) * length - steps.start
        given = jax.tree.map(partial(_steps_at, first, length), request.given)
        state, run = _advance(sampler, keys, state, np.int32(decade), counted, given)
        yield run


def compile_ahead(sampler: Any, platform: str) -> None:
    """Start on a first stage's programs from its sampler's shapes, while that is being compiled."""
    numbers = np.zeros(lanes_of(sampler.plan, platform), np.uint32)
    if (begun := _begin.ahead(sampler, seed_bits(0), numbers)) is not None:
        _advance.ahead(sampler, *begun, np.int32(0), np.zeros(2, np.int32), None)


def _steps_at(first: int, length: int, leaf: np.ndarray) -> np.ndarray:
    """`length` steps of `leaf[lane, step, ...]`. Those outside it repeat the nearest one."""
    if 0 <= first <= leaf.shape[1] - length:
        return leaf[:, first : first + length]
    return leaf[:, np.clip(np.arange(first, first + length), 0, leaf.shape[1] - 1)]


@program(effort=Effort.LEAST)
def _begin(sampler: Sampler, bits: Array, numbers: Array) -> tuple[Array, Any]:
    keys = realization_keys(bits, numbers)
    return keys, jax.vmap(scan.begin, in_axes=(0, None))(keys, sampler)


@program(effort=Effort.MOST)
def _advance(
    sampler: Sampler, keys: Array, state: Any, decade: Array, counted: Array, given: Any
) -> tuple[Any, Realization]:
    """Flows are `[step, lane, ...]` as the scan leaves them: NumPy turns them faster than XLA."""
    return scan.advance(keys, sampler, state, decade, counted, given, lanes=True)
