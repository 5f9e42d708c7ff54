"""A model as a sequence of stages, and the one loop that runs them.

The loop does not know how a stage is executed. `traced` executes one realization under `jit`, and
`engine.blocks` executes many in blocks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.stages.scan import Noise, Realization, Scored, realize

Flows = Any  # [..., time, site]: one realization in JAX, or many in NumPy


@dataclass(frozen=True)
class Link:
    """How a stage joins those beside it, for any number of years. It is static under `jit`."""

    work: str = ""  # the name under which its steps are counted, such as "draws"
    lookahead: int = 0  # steps past the last one wanted, of which it needs the input

    def steps(self, years: int) -> int:
        """How many it is to make; or 0 for as many as the stage before made."""
        return 0

    def given(self, flows: Flows, inputs: Any) -> Any:
        """Its steps' input, from the flows so far and the stage's own `inputs`."""
        return flows

    def times(self, steps: int) -> np.ndarray | None:
        """`[step]`: how many of each step's times are real, unless all are."""
        return None


@dataclass(frozen=True, kw_only=True)
class Seasons(Link):
    """A first stage that draws so many steps in each year."""

    work: str = "draws"
    seasons: int

    def steps(self, years: int) -> int:
        return years * self.seasons


@dataclass(frozen=True)
class WithNext(Link):
    """A stage that also sees the flows of the step after each, which for the last are NaN."""

    lookahead: int = 1

    def given(self, flows: Flows, inputs: Any = None) -> Any:
        xp = np if isinstance(flows, np.ndarray) else jnp
        unknown = xp.full_like(flows[..., :1, :], xp.nan)
        return flows, xp.concatenate([flows[..., 1:, :], unknown], axis=-2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stage:
    """One scan over time, which draws flows or changes those of the stage before; a pytree."""

    sampler: Any  # a `StageSampler`; or None, if what the link gives is the stage's result
    link: Link = field(default_factory=Link, metadata={"static": True})
    inputs: Any = None


class Steps(NamedTuple):
    """Which steps to make, counted from the first season of the first year."""

    numbers: range
    given: Any = None  # a pytree of [realization, step, ...], for a stage that splits flows
    spare: int = 0  # steps at the end that a later stage only looks at, and that are not counted
    times: np.ndarray | None = None  # [step]: how many of each step's times are real
    sources: np.ndarray | None = None  # [realization, step], for a `sourced` plan's days to fill


class Counts(NamedTuple):
    """The values that a stage drew or split, and how many met each fallback."""

    work: str
    values: int
    fallbacks: dict[str, Any]


Stages = Sequence[Stage]
Execute = Callable[[int, Steps], tuple[Flows, dict[str, Any]]]  # the stage with this number


def drawing(sampler: Any) -> Stage:
    return Stage(sampler, Seasons(seasons=sampler.plan.seasons))


def _is_flag(node: Any) -> bool:
    return isinstance(node, Scored)


def has_scores(stages: Stages) -> bool:
    return any(map(_is_flag, jax.tree.leaves(stages, is_leaf=_is_flag)))


def with_scores(stages: Stages, even_if_implicit: bool) -> Stages:
    """The stages, giving the log probability of the discrete choices that have no derivative.

    A published Markov model's draws have an implicit one, so for them this is a choice.
    """

    def scored(stage: Stage) -> Stage:
        if isinstance(stage.link, Seasons) and not even_if_implicit:
            return stage
        return jax.tree.map(lambda x: Scored(True) if _is_flag(x) else x, stage, is_leaf=_is_flag)

    return [scored(stage) for stage in stages]


def run(
    stages: Stages, execute: Execute, years: int, flows: Flows = None, first: int = 0
) -> tuple[Flows, list[Counts]]:
    """Run the stages for so many years; or on given `flows`, which begin in season `first`."""
    ahead = sum(stage.link.lookahead for stage in stages)
    wanted, counts = 0 if flows is None else flows.shape[-2], []
    for number, stage in enumerate(stages):
        link, before = stage.link, None if flows is None else flows.shape
        # Only what the stage is given is held on to, so that earlier flows can be freed.
        flows = None if flows is None else link.given(flows, stage.inputs)
        if stage.sampler is None:
            continue
        ahead, wanted = ahead - link.lookahead, link.steps(years) or wanted
        length = wanted + ahead if before is None else min(wanted + ahead, before[-2])
        times = link.times(length)
        numbers = range(first, first + length)
        flows, fallbacks = execute(number, Steps(numbers, flows, length - wanted, times))
        *realizations, _, sites = before or flows.shape
        counts.append(Counts(link.work, math.prod(realizations) * sites * wanted, fallbacks))
        wanted = (
            wanted * stage.sampler.plan.shape[0] if times is None else int(times[:wanted].sum())
        )
    return flows[..., :wanted, :], counts


def traced(
    key: Array | Sequence[Noise], stages: Stages, years: int = 0, flows: Array | None = None
) -> Realization:
    """One realization, `[time, site]`, with the counts of all stages added up by name.

    In place of a key it takes each stage's noise.
    """

    def execute(number: int, request: Steps) -> tuple[Array, dict[str, Array]]:
        sampler, source = stages[number].sampler, key[number] if isinstance(key, Sequence) else key
        times, sites = sampler.plan.shape
        made, fallbacks = realize(
            source, sampler, len(request.numbers), request.given, request.spare
        )
        made = made.reshape(-1, sites)
        if request.times is not None:
            made = made[np.flatnonzero(np.arange(times) < request.times[:, None])]
        return made, fallbacks

    flows, counts = run(stages, execute, years, flows)
    totals: dict[str, Array] = {}
    for stage in counts:
        totals |= {name: totals.get(name, 0) + n for name, n in stage.fallbacks.items()}
    return Realization(flows, totals)
