"""The one scan over time, which every model shares."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.models.random_bits import bits_by_step

DECADE = 10  # years that one call of a compiled program runs
_STREAM = 2**20  # decades set aside for each stream

LOG_PROBABILITY = "log_chance"  # a key of `Realization.counts`


@jax.tree_util.register_static
class Scored(int):
    """Whether a sampler also gives the log probability of each step's discrete choices.

    The score-function estimator needs it.
    """


class Realization(NamedTuple):
    flows: Array  # [time], or [time, site]
    counts: dict[str, Array]  # how often each fallback was met


class Request(NamedTuple):
    """Which steps to make, counted from the first season of the first year."""

    steps: range
    given: Any = None  # a pytree of [realization, step, ...], for a stage that splits flows
    spare: int = 0  # steps at the end that a later stage only looks at, and that are not counted
    times: np.ndarray | None = None  # [step]: how many of each step's times are real


class Plan(NamedTuple):
    """What the driver must know of a sampler. None of it is traced."""

    seasons: int  # steps in a year, or in a calendar's whole cycle of years
    bits: int  # random bits that a step takes, as a count of uint32 values
    fallbacks: tuple[str, ...]  # the names of what a step reports
    shape: tuple[int, int] = (1, 1)  # the times and sites that a step makes
    warm_up: int = 0  # decades to run and discard first
    stream: int = 0  # stages of one model share a key, and draw from different streams of it
    steps_at_once: int = 0  # to stand in for a decade, where that would be too long
    scored: bool = False
    timed: bool = False  # a step is given its number, from the warm-up's end, and not its season

    @property
    def decade(self) -> int:
        """The steps in a decade."""
        return self.steps_at_once or DECADE * self.seasons


class Sampler(Protocol):
    """A model made ready to draw from: a pytree, with its tables built.

    One whose state is a tuple of past values, latest first, to which a step only adds the newest,
    may say so with a true attribute `shifts`.
    """

    @property
    def plan(self) -> Plan: ...

    def start(self, key: Array) -> Any:
        """The state before the first step."""

    def step(
        self, state: Any, season: Array, bits: tuple[Array, ...], given: Any
    ) -> tuple[Any, Any, tuple[Array, ...]]:
        """The next state, the step's flows, and how often each fallback was met.

        `given` is what an earlier stage made for this step, or None for a first stage.
        """


def in_season(by_season: Any, season: Array) -> Any:
    """One season of a pytree whose leaves lead with the seasons."""
    return jax.tree.map(lambda leaf: leaf[season], by_season)


def start_key(key: Array, stream: int) -> Array:
    return jax.random.fold_in(key, stream * _STREAM)


def begin(key: Array, sampler: Sampler) -> Any:
    return sampler.start(start_key(key, sampler.plan.stream))


def advance(
    key: Array,
    sampler: Sampler,
    state: Any,
    decade: Array,
    counted: Array,
    given: Any = None,
    *,
    lanes: bool = False,
) -> tuple[Any, Realization]:
    """Run one decade, numbered from the start of the warm-up.

    Its random bits depend on its number alone, so a longer run begins with the shorter one.

    Args:
        counted: The first step whose fallbacks count, and the one after the last, both numbered
            from the end of the warm-up.
        given: A pytree whose leaves lead with the decade's steps.
        lanes: Whether this is a block, whose keys, state, `given` and counts lead with its lanes.
            Its flows are `[step, lane, ...]`.
    """
    plan = sampler.plan
    numbers = jnp.arange(steps := plan.decade)
    each: Any = jax.vmap if lanes else lambda function: function
    number = plan.stream * _STREAM + decade + 1
    bits = each(lambda key: bits_by_step(jax.random.fold_in(key, number), steps, plan.bits))(key)
    # XLA would copy every past value twice in each step, which a ring buffer avoids.
    ring = lanes and getattr(sampler, "shifts", False) and len(state) > 1

    def step(carry: tuple[Any, list[Array]], inputs: tuple[Any, ...]) -> tuple[Any, Array]:
        (held, counts), (number, season, kept, given) = carry, inputs
        lane = each(lambda state, bits, given: sampler.step(state, season, bits(number), given))
        state, flows, met = lane(_from_ring(held, number) if ring else held, bits, given)
        counts = [n + m.astype(jnp.int32) * kept for n, m in zip(counts, met, strict=True)]
        return (_into_ring(held, number, state[0]) if ring else state, counts), flows

    place = numbers + (decade - plan.warm_up) * steps
    kept = ((place >= counted[0]) & (place < counted[1])).astype(jnp.int32)
    zeros = [jnp.zeros(key.shape if lanes else (), jnp.int32) for _ in plan.fallbacks]
    given = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), given) if lanes else given
    inputs = (numbers, place if plan.timed else place % plan.seasons, kept, given)
    held = jnp.stack(state[::-1]) if ring else state
    (held, counts), flows = jax.lax.scan(step, (held, zeros), inputs)
    state = _from_ring(held, steps) if ring else held
    return state, Realization(flows, dict(zip(plan.fallbacks, counts, strict=True)))


def _from_ring(ring: Array, step: Array | int) -> tuple[Array, ...]:
    """The values before `step`, latest first. That of step n is in row n % len(ring)."""
    rows = (jax.lax.rem(step + ahead, len(ring)) for ahead in reversed(range(len(ring))))
    return tuple(
        jax.lax.dynamic_index_in_dim(ring, row, keepdims=False, allow_negative_indices=False)
        for row in rows
    )


def _into_ring(ring: Array, step: Array, latest: Array) -> Array:
    row = jax.lax.rem(step, len(ring))
    return jax.lax.dynamic_update_index_in_dim(ring, latest, row, 0, allow_negative_indices=False)


def decades(plan: Plan, steps: int) -> int:
    """How many decades it takes to make `steps` steps, with the warm-up."""
    return plan.warm_up - (-steps // plan.decade)


def realize(
    key: Array, sampler: Sampler, steps: int, given: Any = None, spare: int = 0
) -> Realization:
    """One realization, after its warm-up.

    A derivative stores each decade's first state, and runs the decade again on its way back.

    Args:
        given: A pytree whose leaves lead with the steps.
        spare: Steps at the end that a later stage only looks at, and that are not counted.
    """
    plan = sampler.plan
    length, counted = plan.decade, jnp.array([0, steps - spare])

    def run(state: Any, decade: Array) -> tuple[Any, Realization]:
        places = jnp.clip(jnp.arange(length) + (decade - plan.warm_up) * length, 0, steps - 1)
        part = jax.tree.map(lambda leaf: jnp.asarray(leaf)[places], given)
        return advance(key, sampler, state, decade, counted, part)

    again = jax.checkpoint(run, prevent_cse=False)
    _, made = jax.lax.scan(again, begin(key, sampler), jnp.arange(decades(plan, steps)))
    flows, counts = made.flows, jax.tree.map(jnp.sum, made.counts)
    if plan.scored:
        flows, logs = flows
        counts[LOG_PROBABILITY] = logs.ravel()[: plan.warm_up * length + steps].sum()
    return Realization(flows[plan.warm_up :].reshape(-1, *flows.shape[2:])[:steps], counts)
