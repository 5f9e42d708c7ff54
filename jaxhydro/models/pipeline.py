"""A model as a list of stages, and the one loop that runs them.

The loop does not know how a stage is executed. `traced` executes one realization under `jit`, and
`engine.execution` executes many in blocks.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.models.scan import Realization, Request, Sampler, realize

Flows = Any  # [..., time, site]: one realization in JAX, or many in NumPy


class Stage(NamedTuple):
    """One scan over time, which draws flows or changes those of the stage before."""

    prepare: Callable[..., Sampler]  # called with `arrays` and then `options`
    arrays: tuple[Any, ...]  # pytrees
    options: tuple[Any, ...] = ()  # hashable, and static under `jit`
    work: str = ""  # the name under which its steps are counted, such as "draws"
    steps: int = 0  # that it is to make, unless they are as many as the stage before made
    given: Callable[[Flows], Any] = lambda flows: flows  # from the flows so far to its steps' input
    lookahead: int = 0  # steps past the last one wanted, of which it needs the input
    times: np.ndarray | None = None  # [step]: how many of each step's times are real
    # Applied to the prepared sampler, which may be cached, for what differs between requests.
    adapt: Callable[[Any], Sampler] = lambda sampler: sampler


class Counts(NamedTuple):
    """The values that a stage drew or split, and how many met each fallback."""

    work: str
    values: int
    fallbacks: dict[str, Any]


Stages = Sequence[Stage | Callable[[Flows], Flows]]  # a plain function converts units
Execute = Callable[[Stage, Request], tuple[Flows, dict[str, Any], int]]  # and the times in a step


def run(
    stages: Stages, execute: Execute, flows: Flows = None, first: int = 0
) -> tuple[Flows, list[Counts]]:
    """Run the stages from the start, or on given `flows` that begin in season `first`."""
    ahead = sum(stage.lookahead for stage in stages if isinstance(stage, Stage))
    wanted, counts = 0 if flows is None else flows.shape[-2], []
    for stage in stages:
        if not isinstance(stage, Stage):
            flows = stage(flows)
            continue
        ahead, wanted, before = ahead - stage.lookahead, stage.steps or wanted, flows
        length = wanted + ahead if before is None else min(wanted + ahead, before.shape[-2])
        given = None if before is None else stage.given(before)
        request = Request(range(first, first + length), given, length - wanted, stage.times)
        flows, fallbacks, times = execute(stage, request)
        counted = flows if before is None else before
        counts.append(Counts(stage.work, counted.size // counted.shape[-2] * wanted, fallbacks))
        wanted = wanted * times if stage.times is None else flows.shape[-2]
    return flows[..., :wanted, :], counts


def traced(key: Array, stages: Stages, flows: Array | None = None) -> Realization:
    """One realization, `[time, site]`, with the counts of all stages added up by name."""

    def execute(stage: Stage, request: Request) -> tuple[Array, dict[str, Array], int]:
        sampler = stage.adapt(stage.prepare(*stage.arrays, *stage.options))
        times, sites = sampler.plan.shape
        made, fallbacks = realize(key, sampler, len(request.steps), request.given, request.spare)
        made = made.reshape(-1, sites)
        if request.times is not None:
            made = made[np.flatnonzero(np.arange(times) < request.times[:, None])]
        return made, fallbacks, times

    flows, counts = run(stages, execute, flows)
    totals: dict[str, Array] = {}
    for stage in counts:
        totals |= {name: totals.get(name, 0) + n for name, n in stage.fallbacks.items()}
    return Realization(flows, totals)


def with_next(flows: Flows) -> tuple[Flows, Flows]:
    """The flows, and those of the step after each, which for the last step is NaN."""
    xp = np if isinstance(flows, np.ndarray) else jnp
    unknown = xp.full_like(flows[..., :1, :], xp.nan)
    return flows, xp.concatenate([flows[..., 1:, :], unknown], axis=-2)
