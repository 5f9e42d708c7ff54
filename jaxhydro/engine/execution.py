"""Executing a list of stages for many realizations, in blocks."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxhydro.compilation import at_top_level
from jaxhydro.engine import blocks
from jaxhydro.engine.blocks import Blocking
from jaxhydro.models import pipeline
from jaxhydro.models.pipeline import Counts, Request, Stages

Progress = Callable[[int], None] | None
Use = Callable[[blocks.Lanes], Any]


class Block(NamedTuple):
    """Some realizations, and the counts that become their attributes."""

    values: Any  # [realization, time, site]
    counts: Counter[str]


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
    use: Use | None = None,
) -> Block:
    """The realizations with these rising `numbers`. `totals` and `first` are as for `run`.

    With `use`, the last stage's flows never leave their device, and the values are a list of what
    it returns for each block.
    """
    last = max(at for at, stage in enumerate(stages) if stage.sampler is not None)
    results: list[Any] = []

    def in_blocks(at: int, request: Request) -> tuple[Any, dict[str, Any]]:
        plan = stages[at].sampler.plan
        task = stages[at].sampler, request, np.asarray(numbers), seed, blocking
        if at < last and stays_on_device(blocking.devices[0].platform):
            return blocks.generate_on_device(*task)
        if at < last:
            return blocks.generate(*task, threads, is_last=False)
        # Progress is that of the last stage, which takes most of the time.
        if use is None:
            return blocks.generate(*task, threads, progress)
        results[:], counts = blocks.each_block(use, *task, threads, progress)
        shape = len(numbers), blocks.length_of(plan, request), plan.shape[1]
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
    """The names in docs/output.md. All but `negative_parts` count a share of the stage's work."""
    if not counts.work:
        return counts.fallbacks
    noun = counts.work.rpartition("_")[2]
    named = {
        "negative_parts" if k == "negative" else f"{k}_{noun}": n
        for k, n in counts.fallbacks.items()
    }
    return {counts.work: counts.values, **named}
