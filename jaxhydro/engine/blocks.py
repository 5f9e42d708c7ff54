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

from jaxhydro.compilation import Effort, at_top_level, compiled
from jaxhydro.engine.devices import Devices, placed
from jaxhydro.engine.host import cores
from jaxhydro.stages import pipeline, scan
from jaxhydro.stages.pipeline import Counts, Flows, Stages, Steps
from jaxhydro.stages.random_bits import threefry
from jaxhydro.stages.scan import DECADE, Plan, StageSampler

# Realizations in a block. A power of two would make rows collide in a processor's cache.
_LANES = (50_000, 20_000, 10_000, 5000, 2500, 1000, 500, 200, 100, 40, 8)
_MOST_CPU_LANES, _CPU_YEAR_VALUES = 2500, 75_000  # so that a block's arrays fit that cache
# An accelerator holds a century of a block's flows, and as much again for work, in half its memory.
_BYTES_PER_YEAR_VALUE = 4 * 100 * 2 * 2

Progress = Callable[[int], None] | None  # called with each further number of realizations


class Blocking(NamedTuple):
    """Where blocks run, and how large they are."""

    devices: Devices
    memory: int | None = None  # an accelerator's, in bytes
    size: int | None = None  # in realizations, if the user set it

    def lanes(self, plan: Plan) -> int:
        """The realizations in a block of this stage."""
        year = plan.decade // DECADE * math.prod(plan.shape)
        most = min(_MOST_CPU_LANES, _CPU_YEAR_VALUES // year)
        if self.memory is not None:
            most = self.memory // (_BYTES_PER_YEAR_VALUE * year)
        return self.size or next((lanes for lanes in _LANES if lanes <= most), _LANES[-1])

    def sizes(self, stages: Stages) -> list[int]:
        return [self.lanes(stage.sampler.plan) for stage in stages if stage.sampler is not None]

    def working_memory(self, stages: Stages) -> int:
        """The bytes of the largest block: one decade that is handed on, and the next."""
        plans = [stage.sampler.plan for stage in stages if stage.sampler is not None]
        return max(2 * 4 * self.lanes(x) * x.decade * math.prod(x.shape) for x in plans)


class Block(NamedTuple):
    """Some realizations, and the counts that become their attributes."""

    values: Any  # [realization, time, site]; or the results of a function of those
    counts: Counter[str]


class Lanes(NamedTuple):
    """The realizations that are wanted of one block."""

    rows: slice  # their places in the request
    used: slice | np.ndarray  # their places in the block
    decades: Iterator[Array]  # each [step, lane, ...], on the block's device


def execute(
    stages: Stages,
    years: int,
    numbers: np.ndarray | range,
    seed: int,
    blocking: Blocking,
    totals: np.ndarray | None = None,
    first: int = 0,
    *,
    threads: int | None = None,
    progress: Progress = None,
    use: Callable[[Lanes], Any] | None = None,
    sources: np.ndarray | None = None,
) -> Block:
    """The realizations with these rising `numbers`. `totals` and `first` are as for `run`.

    With `use`, the last stage's flows never leave their device, and the values are a list of what
    it returns for each block. `sources` is filled by the stage that resamples days.
    """
    last = max(at for at, stage in enumerate(stages) if stage.sampler is not None)
    results: list[Any] = []

    def in_blocks(at: int, request: Steps) -> tuple[Flows, dict[str, Any]]:
        plan = stages[at].sampler.plan
        request = request._replace(sources=sources if plan.sourced else None)
        task = stages[at].sampler, request, np.asarray(numbers), seed, blocking
        if at < last and stays_on_device(blocking.devices[0].platform):
            return generate_on_device(*task)
        if at < last:
            return generate(*task, threads, is_last=False)
        # Progress is that of the last stage, which takes most of the time.
        if use is None:
            return generate(*task, threads, progress)
        results[:], counts = each_block(use, *task, threads, progress)
        shape = len(numbers), length_of(plan, request), plan.shape[1]
        return np.broadcast_to(np.float32(0), shape), counts  # only to count

    with at_top_level():
        values, by_stage = pipeline.run(stages, in_blocks, years, totals, first)
    counts: Counter[str] = Counter()
    for each in by_stage:
        counts.update(_attributes(each))
    return Block(values if use is None else results, counts)


def stays_on_device(platform: str) -> bool:
    """Whether flows pass between stages as JAX arrays.

    A CPU has no transfer to save, and NumPy compiles nothing for a new number of years.
    """
    return platform != "cpu"


def _attributes(counts: Counts) -> dict[str, int]:
    """As `labelling` lists them. All but `negative_parts` count a share of the stage's work."""
    if not counts.work:
        return counts.fallbacks
    noun = counts.work.rpartition("_")[2]
    named = {
        "negative_parts" if k == "negative" else f"{k}_{noun}": n
        for k, n in counts.fallbacks.items()
    }
    return {counts.work: counts.values, **named}


def realization_seeds(seed: int, numbers: np.ndarray | range) -> tuple[np.ndarray, np.ndarray]:
    """The words of each realization's key: those of `jax.random.split(jax.random.key(seed))`.

    All 64 bits of the seed count, of which JAX would keep half.
    """
    high, low = np.array(divmod(seed, 2**32), np.uint32)[:, None]
    return threefry((high, low), 0 * low, np.asarray(numbers).astype(np.uint32))


def generate(
    sampler: StageSampler,
    request: Steps,
    numbers: np.ndarray,
    seed: int,
    blocking: Blocking,
    threads: int | None = None,
    progress: Progress = None,
    *,
    is_last: bool = True,
) -> Block:
    """The realizations with these rising `numbers`, in the host's memory."""
    length, (times, sites) = length_of(sampler.plan, request), sampler.plan.shape
    flows = np.empty((len(numbers), length, sites), np.float32)
    if times == 1 and not is_last:  # laid out as the next scan takes them, to save two transposes
        flows = flows.reshape(length, len(numbers), sites).swapaxes(0, 1)

    def copy_out(block: Lanes) -> None:
        copies = _copies(sampler.plan, request)
        for (source, target), decade in zip(copies, block.decades, strict=True):
            made = np.asarray(decade).reshape(*decade.shape[:2], times, sites)[:, block.used]
            _copy_steps(made, source, flows[block.rows, target])

    task = sampler, request, numbers, seed, blocking, threads, progress
    return Block(flows, each_block(copy_out, *task)[1])


def _copy_steps(made: np.ndarray, source: slice | np.ndarray, target: np.ndarray) -> None:
    """From the `source` times of `made[step, lane, time, site]` to `target[lane, time, site]`."""
    _, lanes, times, sites = made.shape
    if not isinstance(source, slice):  # months of unequal lengths
        lengths = np.bincount(source // times)
        for step, end in enumerate(lengths.cumsum()):
            target[:, end - lengths[step] : end] = made[step, :, : lengths[step]]
    elif source.start % times or source.stop % times:
        target[...] = made.swapaxes(0, 1).reshape(lanes, -1, sites)[:, source]
    else:
        steps = made[source.start // times : source.stop // times].swapaxes(0, 1)
        # NumPy copies short rows slowly, so each step's values go as one item.
        item = np.dtype((np.void, 4 * times * sites))
        into, rows = (x.reshape(lanes, -1, times * sites) for x in (target, steps))
        into.view(item)[...] = rows.view(item)


def generate_on_device(
    sampler: StageSampler, request: Steps, numbers: np.ndarray, seed: int, blocking: Blocking
) -> Block:
    """As `generate`, but the flows are left on the first device, for another stage to take."""
    sites = sampler.plan.shape[1]

    def joined(block: Lanes) -> Array:
        copies = _copies(sampler.plan, request)
        parts = [
            decade.swapaxes(0, 1).reshape(decade.shape[1], -1, sites)[block.used][:, source]
            for (source, _), decade in zip(copies, block.decades, strict=True)
        ]
        return placed(jnp.concatenate(parts, axis=1), blocking.devices[0])

    parts, counts = each_block(joined, sampler, request, numbers, seed, blocking, 1)
    return Block(jnp.concatenate(parts), counts)


def each_block(
    use: Callable[[Lanes], Any],
    sampler: StageSampler,
    request: Steps,
    numbers: np.ndarray,
    seed: int,
    blocking: Blocking,
    threads: int | None = None,
    progress: Progress = None,
) -> tuple[list[Any], Counter[str]]:
    """What `use` returns for each block that holds some of `numbers`, and the fallbacks met."""
    plan, devices = sampler.plan, blocking.devices
    lanes, stopped = blocking.lanes(plan), False
    homes = {getattr(leaf, "device", None) for leaf in jax.tree.leaves(sampler)}
    is_there = len(devices) == 1 and homes == set(devices)
    samplers = [sampler if is_there else placed(sampler, device) for device in devices]

    def work(block: int, rows: slice) -> tuple[Any, np.ndarray]:
        used, turn = _as_slice(numbers[rows] % lanes), block % len(devices)
        words = np.stack(realization_seeds(seed, block * lanes + np.arange(lanes)))
        own = request._replace(given=jax.tree.map(lambda leaf: leaf[rows], request.given))
        runs = _decades(samplers[turn], own, words, used, devices[turn])
        counts = np.zeros(len(plan.fallbacks), np.int64)

        def decades() -> Iterator[Array]:
            # Each decade is handed on while the next is computed.
            for decade, (run, _) in enumerate(pairwise(chain(runs, [None])), -plan.warm_up):
                if stopped or run is None:
                    raise CancelledError
                if decade < 0:
                    continue
                if request.sources is not None:
                    into = request.sources[rows, decade * plan.decade :][:, : plan.decade]
                    into[...] = np.asarray(run[0][1])[: into.shape[1], used].T
                yield run[0][0] if plan.sourced else run[0]
            if run:
                counts[:] = np.asarray(run[1])[:, used].sum(axis=1)

        with jax.enable_x64(False):  # so that a seed gives the same bits whatever that setting
            result = use(Lanes(rows, used, decades()))
        if progress:
            progress(rows.stop - rows.start)
        return result, counts

    edges = np.flatnonzero(np.diff(numbers // lanes, prepend=-1, append=-1)).tolist()
    blocks = numbers[edges[:-1]] // lanes
    with ThreadPoolExecutor(max(threads or cores(), len(devices))) as pool:
        try:
            done = list(pool.map(work, blocks.tolist(), map(slice, edges, edges[1:])))
        finally:
            stopped = True  # so that Ctrl-C does not wait for the blocks under way
    totals = np.sum([counts for _, counts in done], axis=0).tolist()
    return [result for result, _ in done], Counter(dict(zip(plan.fallbacks, totals, strict=True)))


def length_of(plan: Plan, request: Steps) -> int:
    """The times that a request makes."""
    if request.times is None:
        return len(request.numbers) * plan.shape[0]
    return int(request.times.sum())


def _copies(plan: Plan, request: Steps) -> Iterator[tuple[slice | np.ndarray, slice]]:
    """For each decade, the times to keep and where they go."""
    steps, most, end = request.numbers, plan.shape[0], 0
    for first in range(0, steps.stop, plan.decade):
        start, stop = max(steps.start - first, 0), min(steps.stop - first, plan.decade)
        source: slice | np.ndarray = slice(start * most, stop * most)
        length = (stop - start) * most
        if request.times is not None:
            times = request.times[first + start - steps.start : first + stop - steps.start]
            real = np.flatnonzero(np.arange(most) < times[:, None])
            source, length = _as_slice(start * most + real), len(real)
        yield source, slice(end, end := end + length)


def _as_slice(rising: np.ndarray) -> slice | np.ndarray:
    """Slices copy several times as fast as lists of indices."""
    first, last = int(rising[0]), int(rising[-1])
    return slice(first, last + 1) if last - first + 1 == len(rising) else rising


def _in_lanes(used: slice | np.ndarray, lanes: int, device: jax.Device, leaf: Any) -> Any:
    """A whole block of `leaf[step, used lane, ...]`, whose idle lanes repeat the first."""
    if leaf.shape[1] < lanes:
        rows = np.zeros(lanes, np.int32)
        rows[used] = np.arange(leaf.shape[1])
        leaf = leaf.take(rows, axis=1)
    return leaf if isinstance(leaf, np.ndarray) else placed(leaf, device)


def _decades(
    sampler: StageSampler,
    request: Steps,
    words: np.ndarray,
    used: slice | np.ndarray,
    device: jax.Device,
) -> Iterator[tuple[Any, Array]]:
    """Each one's flows, and the counts so far, `[fallback, lane]`."""
    plan, steps, seeds = sampler.plan, request.numbers, placed(words, device)
    # Results that ignore the seeds are tied to no device, and `_advance` would compile for both.
    state, counts = placed(_begin(seeds, sampler), device)
    advance: Any = _advance
    for first in range(plan.first, steps.stop, plan.decade):
        given = jax.tree.map(partial(_steps_at, first - steps.start, plan.decade), request.given)
        # Padded a decade at a time, or one long realization would take a whole block's memory.
        given = jax.tree.map(partial(_in_lanes, used, words.shape[1], device), given)
        bounds = np.array([first, steps.start, steps.stop - request.spare], np.int32)
        arguments = seeds, sampler, state, counts, bounds, given
        state, counts, flows = advance(*arguments)
        if advance is _advance:  # now that it is compiled, later decades skip the checks
            advance = _advance.outermost(*arguments)
        yield flows, counts


def _steps_at(first: int, length: int, leaf: np.ndarray) -> np.ndarray:
    """`[step, lane, ...]` from `leaf[lane, step, ...]`. Steps outside it repeat the nearest one."""
    leaf = leaf.swapaxes(0, 1)
    if 0 <= first <= len(leaf) - length:
        return leaf[first : first + length]
    return leaf[np.clip(np.arange(first, first + length), 0, len(leaf) - 1)]


@compiled(effort=Effort.LEAST)
def _begin(seeds: Array, sampler: StageSampler) -> tuple[Any, Array]:
    counts = jnp.zeros((len(sampler.plan.fallbacks), seeds.shape[1]), jnp.int32)
    return jax.vmap(scan.begin, (0, None))((seeds[0], seeds[1]), sampler), counts


@compiled(effort=Effort.MOST)
def _advance(
    seeds: Array, sampler: StageSampler, state: Any, counts: Array, bounds: Array, given: Any
) -> tuple[Any, Array, Array]:
    """One decade from step `bounds[0]`. Flows are `[step, lane, ...]`, as the scan leaves them."""
    steps = bounds[0] + jnp.arange(sampler.plan.decade)

    def lane(seed: Array, state: Any, counts: Array, given: Any) -> tuple[Any, Array, Array]:
        state, made = scan.advance((seed[0], seed[1]), sampler, state, steps, bounds[1:], given)
        return state, counts + jnp.array([*made.counts.values()], jnp.int32), made.flows

    return jax.vmap(lane, (1, 0, 1, 1), (0, 1, 1))(seeds, state, counts, given)
