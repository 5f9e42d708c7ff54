"""Executing a list of stages for many realizations, in blocks."""

from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhydro.engine import blocks
from jaxhydro.engine.devices import Devices, chosen
from jaxhydro.models import pipeline
from jaxhydro.models.pipeline import Counts, Stage, Stages
from jaxhydro.models.precision import in_float32
from jaxhydro.models.scan import Request, Sampler
from jaxhydro.programs import Program

Progress = Callable[[int], None] | None
Use = Callable[[blocks.Lanes], Any]


class Block(NamedTuple):
    """Some realizations, and the counts that become their attributes."""

    values: Any  # [realization, time, site]
    counts: Counter[str]


def execute(
    stages: Stages,
    numbers: np.ndarray | range,
    seed: int,
    totals: np.ndarray | None = None,
    first: int = 0,
    devices: Devices | None = None,
    threads: int | None = None,
    progress: Progress = None,
    use: Use | None = None,
) -> Block:
    """The realizations with these rising `numbers`. `totals` and `first` are as for `run`.

    With `use`, the last stage's flows never leave their device, and the values are a list of what
    it returns for each block.
    """
    last = [stage for stage in stages if isinstance(stage, Stage)][-1]
    devices = devices or chosen(None)
    results: list[Any] = []

    def in_blocks(stage: Stage, request: Request) -> tuple[Any, dict[str, Any], int]:
        with jax.enable_x64(False):  # so that a seed gives the same bits whatever that setting
            if request.given is None and isinstance(stage.prepare, Program):
                shapes = stage.prepare.ahead(*in_float32(stage.arrays), *stage.options)
                if shapes is not None:
                    blocks.compile_ahead(shapes, devices[0].platform)
            sampler = stage.adapt(_sampler(stage))
        plan, task = sampler.plan, (sampler, request, np.asarray(numbers), seed, devices)
        shown = progress if stage is last else None  # the last stage takes most of the time
        if stage is last and use is not None:
            results[:], counts = blocks.each_block(use, *task, threads, shown)
            shape = len(numbers), blocks.length_of(plan, request), plan.shape[1]
            return np.broadcast_to(np.float32(0), shape), counts, plan.shape[0]  # only to count
        if stage is not last and stays_on_device(devices[0].platform):
            return *blocks.generate_on_device(*task), plan.shape[0]
        return *blocks.generate(*task, threads, shown), plan.shape[0]

    values, by_stage = pipeline.run(stages, in_blocks, totals, first)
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
    """The names in docs/output.md. All but `negative_parts` count a share of the stage's work."""
    if not counts.work:
        return counts.fallbacks
    noun = counts.work.rpartition("_")[2]
    named = {
        "negative_parts" if k == "negative" else f"{k}_{noun}": n
        for k, n in counts.fallbacks.items()
    }
    return {counts.work: counts.values, **named}


def _sampler(stage: Stage) -> Sampler:
    """The stage made ready, and cached under the bytes of its arrays, so that it is never stale."""
    leaves, structure = jax.tree.flatten(in_float32(stage.arrays))
    contents = tuple((leaf.shape, leaf.dtype, leaf.tobytes()) for leaf in leaves)
    return _prepared(stage.prepare, structure, contents, stage.options)


@lru_cache(maxsize=8)
def _prepared(
    prepare: Callable[..., Sampler],
    structure: Any,
    leaves: tuple[Any, ...],
    options: tuple[Any, ...],
) -> Sampler:
    arrays = jax.tree.unflatten(structure, [np.ndarray(*leaf) for leaf in leaves])
    return prepare(*arrays, *options)
