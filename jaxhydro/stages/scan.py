"""The one scan over time, which every model shares."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxhydro.meshes import on_any_mesh, varying_like
from jaxhydro.stages.random_bits import Seed, key_of, normal_variates, random_words, seed_of

DECADE = 10  # years that one call of a compiled program runs
_STREAMS = 2**8  # of the stages; a step's words beyond the first take further multiples
_START = _STREAMS // 2  # added to a stream for what a stage draws when it starts

LOG_PROBABILITY = "log_chance"  # a key of `Realization.counts`


@jax.tree_util.register_static
class Scored(int):
    """Whether a sampler also gives the log probability of each step's discrete choices.

    The score-function estimator needs it.
    """


class Realization(NamedTuple):
    flows: Array  # [time], or [time, site]
    counts: dict[str, Array]  # how often each fallback was met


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
    variates: int = 0  # standard normal ones that a step takes, as one array, in place of bits
    first_variates: int = 0  # those that `start` takes in place of a key
    # A step's flows are paired with the recorded day on which they begin. That is so whether or not
    # the day is wanted, since another program might round the flows otherwise.
    sourced: bool = False

    @property
    def decade(self) -> int:
        """The steps in a decade."""
        return self.steps_at_once or DECADE * self.seasons

    @property
    def first(self) -> int:
        """The number of the warm-up's first step."""
        return -self.warm_up * self.decade


class StageSampler(Protocol):
    """A model made ready to draw from: a pytree, with its tables built.

    One whose state is a tuple of past values, latest first, to which a step only adds the newest,
    may say so with a true attribute `shifts`.
    """

    @property
    def plan(self) -> Plan: ...

    def start(self, key: Array) -> Any:
        """The state before the first step."""

    def step(
        self, state: Any, season: Array, bits: Any, given: Any
    ) -> tuple[Any, Any, tuple[Array, ...]]:
        """The next state, the step's flows, and how often each fallback was met.

        `bits` is a tuple of uint32 values, or the plan's normal variates. `given` is what an
        earlier stage made for this step, or None for a first stage. The flows of a step with
        several times may be a tuple, with an array for each.
        """


class Noise(NamedTuple):
    """All the randomness of a stage whose plan takes no bits."""

    start: Array | None  # [variate]
    steps: Array | None  # [step, variate], from the warm-up's first


def in_season(by_season: Any, season: Array) -> Any:
    """One season of a pytree whose leaves lead with the seasons."""
    return jax.tree.map(
        lambda leaf: jax.lax.dynamic_index_in_dim(
            leaf, season, keepdims=False, allow_negative_indices=False
        ),
        by_season,
    )


def first_variates(seed: Seed, stream: int, count: int) -> Array:
    return normal_variates(random_words(seed, jnp.arange(count), _START + stream)[0])


def step_variates(seed: Seed, plan: Plan, steps: Array) -> Array:
    """`[step, variate]`. Made one after another, they vectorize across realizations."""
    counters = jnp.repeat(steps, plan.variates), jnp.tile(_streams(plan, plan.variates), len(steps))
    # Without the extra axis, XLA's CPU code makes the default a fifth slower.
    variates = jax.lax.map(lambda at: normal_variates(random_words(seed, *at)[0])[None], counters)
    return variates.reshape(len(steps), plan.variates)


def _step_bits(seed: Seed, plan: Plan, step: Array) -> tuple[Array, ...]:
    """They come from a loop of their own, or XLA would repeat Threefry for each use."""
    words = jax.lax.map(lambda at: random_words(seed, step, at)[0], _streams(plan, plan.bits))
    return jnp.unstack(words)


def _streams(plan: Plan, count: int) -> Array:
    return plan.stream + _STREAMS * jnp.arange(count, dtype=jnp.int32)


def begin(source: Seed | Noise, sampler: StageSampler) -> Any:
    plan = sampler.plan
    if isinstance(source, Noise):
        return sampler.start(source.start)  # type: ignore[arg-type]
    if plan.first_variates:
        return sampler.start(first_variates(source, plan.stream, plan.first_variates))
    return sampler.start(key_of(random_words(source, jnp.uint32(0), _START + plan.stream)))


def advance(
    source: Seed | Noise,
    sampler: StageSampler,
    state: Any,
    steps: Array,
    counted: Array,
    given: Any = None,
) -> tuple[Any, Realization]:
    """Run some steps. Their random numbers depend on the steps' numbers alone.

    Args:
        source: A key's words, or the variates of just these steps.
        steps: Their numbers, counted from the end of the warm-up.
        counted: The first step whose fallbacks count, and the one after the last.
        given: A pytree whose leaves lead with the steps.
    """
    plan = sampler.plan
    drawn: Any = ()
    if plan.variates:
        drawn = source.steps if isinstance(source, Noise) else step_variates(source, plan, steps)

    kept = ((steps >= counted[0]) & (steps < counted[1])).astype(jnp.int32)
    inputs = steps, steps if plan.timed else steps % plan.seasons, kept, drawn, given
    carry = varying_like((state, [jnp.int32(0) for _ in plan.fallbacks]), (source, sampler, given))
    scan = ring_scan if getattr(sampler, "shifts", False) and len(state) > 1 else plain_scan
    (state, counts), flows = scan(_step, (source if plan.bits else None, sampler), carry, inputs)
    if isinstance(flows, tuple) and not (plan.scored or plan.sourced):
        flows = jnp.stack(flows, axis=1)
    return state, Realization(flows, dict(zip(plan.fallbacks, counts, strict=True)))


@partial(jax.checkpoint, prevent_cse=False)  # to compute a step again costs less than to store it
def _step(shared: tuple[Any, StageSampler], carry: Any, inputs: Any) -> tuple[Any, Any]:
    (seed, sampler), (state, counts) = shared, carry
    number, season, kept, variates, given = inputs
    drawn = variates if seed is None else _step_bits(seed, sampler.plan, number)
    state, flows, met = sampler.step(state, season, drawn, given)
    counts = [n + m.astype(jnp.int32) * kept for n, m in zip(counts, met, strict=True)]
    return varying_like((state, counts), carry), flows


def realize(
    key: Array | Noise, sampler: StageSampler, steps: int, given: Any = None, spare: int = 0
) -> Realization:
    """One realization, after its warm-up.

    A derivative stores each decade's first state, and runs the decade again on its way back.

    Args:
        given: A pytree whose leaves lead with the steps.
        spare: Steps at the end that a later stage only looks at, and that are not counted.
    """
    return on_any_mesh(partial(_realize, steps, spare), key, sampler, given)


def _realize(
    steps: int, spare: int, key: Array | Noise, sampler: StageSampler, given: Any
) -> Realization:
    plan, counted = sampler.plan, jnp.array([0, steps - spare])
    source = key if isinstance(key, Noise) else seed_of(key)
    decades = plan.warm_up - (-steps // plan.decade)

    def by_decade(ahead: int, leaf: Array) -> Array:
        """Steps outside a leaf repeat the nearest one."""
        leaf = jnp.asarray(leaf)[: decades * plan.decade - ahead]
        widths = [(ahead, decades * plan.decade - ahead - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, widths, "edge").reshape(decades, plan.decade, *leaf.shape[1:])

    def run(state: Any, inputs: tuple[Any, ...]) -> tuple[Any, Realization]:
        first, variates, given = inputs
        own = Noise(None, variates) if isinstance(source, Noise) else source
        numbers = first + jnp.arange(plan.decade, dtype=jnp.int32)
        return advance(own, sampler, state, numbers, counted, given)

    inputs = (
        plan.first + plan.decade * jnp.arange(decades, dtype=jnp.int32),
        jax.tree.map(lambda x: by_decade(0, x), getattr(source, "steps", None)),
        jax.tree.map(lambda x: by_decade(-plan.first, x), given),
    )
    state = varying_like(begin(source, sampler), (source, sampler, given))
    _, made = jax.lax.scan(jax.checkpoint(run, prevent_cse=False), state, inputs)
    flows = made.flows[0] if plan.sourced else made.flows
    counts = jax.tree.map(jnp.sum, made.counts)
    if plan.scored:
        flows, logs = flows
        counts[LOG_PROBABILITY] = logs.ravel()[: steps - plan.first].sum()
    return Realization(flows[plan.warm_up :].reshape(-1, *flows.shape[2:])[:steps], counts)


# From what all steps share, the carry and one step's inputs, to the next carry and the outputs.
Step = Callable[[Any, Any, Any], tuple[Any, Any]]


def plain_scan(step: Step, shared: Any, carry: Any, inputs: Any) -> tuple[Any, Any]:
    return jax.lax.scan(partial(step, shared), carry, inputs)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def ring_scan(step: Step, shared: Any, carry: Any, inputs: Any) -> tuple[Any, Any]:
    """A scan over a state of past values, which under `vmap` it keeps in a ring buffer.

    `carry[0]` is a tuple of past values, latest first, to which a step only adds the newest. XLA
    copies each twice in every step to shift it, which takes a third of the default's time. A ring
    is only written in one row, but `vmap` would lay that row across the realizations. So the scan
    has a batching rule of its own. Its values and derivatives are those of `lax.scan`.
    """
    scan = custom_vmap(partial(plain_scan, step))
    scan.def_vmap(partial(_side_by_side, step))
    return scan(shared, carry, inputs)


def _side_by_side(step: Step, size: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
    shared, _, inputs = arguments
    axes = tuple(jax.tree.map(lambda is_batched: 0 if is_batched else None, batched))
    past, *rest = jax.vmap(lambda *own: _batched_with(own, own[1]), axes)(*arguments)
    inputs = jax.tree.map(lambda flag, x: x.swapaxes(0, 1) if flag else x, batched[2], inputs)
    each, length = jax.vmap(step, (axes[0], 0, axes[2])), len(past)

    # The value of step n is in row n % length, and these are the rows before each step.
    steps = len(jax.tree.leaves(inputs)[0])
    rows = (
        np.arange(steps + 1, dtype=np.int32)[:, None] - 1 - np.arange(length, dtype=np.int32)
    ) % length
    row_of = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def advance(held: tuple[Array, Any], now: tuple[Any, Any]) -> tuple[Any, Any]:
        (ring, rest), (before, inputs) = held, now
        past = tuple(row_of(ring, row) for row in before)
        (past, *rest), outputs = each(shared, (past, *rest), inputs)
        oldest = before[-1]
        ring = jax.lax.dynamic_update_index_in_dim(
            ring, past[0], oldest, 0, allow_negative_indices=False
        )
        return (ring, rest), outputs

    (ring, rest), outputs = jax.lax.scan(
        advance, (jnp.stack(past[::-1]), rest), (tuple(rows[:-1].T), inputs)
    )
    past = jnp.unstack(ring)
    state = tuple(past[row] for row in rows[-1])
    results = (state, *rest), jax.tree.map(lambda x: x.swapaxes(0, 1), outputs)
    return results, jax.tree.map(lambda _: True, results)


@partial(ring_scan.defjvp, symbolic_zeros=True)
def _derivative(step: Step, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """That of the plain scan, since a batching rule cannot be differentiated in reverse."""
    leaves, moves = jax.tree.leaves(primals), enumerate(jax.tree.leaves(tangents))
    moving = {at: tangent for at, tangent in moves if not isinstance(tangent, SymbolicZero)}

    def of_moving(values: dict[int, Array]) -> tuple[Any, Any]:
        merged = (values.get(at, leaf) for at, leaf in enumerate(leaves))
        results = plain_scan(step, *jax.tree.unflatten(jax.tree.structure(primals), merged))
        # Under `vmap`, JAX takes them to be batched just as those of `_side_by_side` are.
        return _batched_with(primals, results)

    return jax.jvp(of_moving, ({at: leaves[at] for at in moving},), (moving,))


def _batched_with(arguments: Any, values: Any) -> Any:
    """The same values, which `vmap` batches along their first axis if it batches any argument."""
    firsts = (x[(0,) * x.ndim] for x in map(jnp.asarray, jax.tree.leaves(arguments)) if x.size)
    never = reduce(operator.and_, (first == 0 for first in firsts), False)
    return jax.tree.map(lambda x: jax.lax.select(never, x, x), values)
