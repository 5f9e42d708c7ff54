"""A reservoir through time: what it releases, the most that it can yield, and how large it must be.

Flows are `[..., time]` in volumes per step. A demand or loss is a number, or `[..., season]`, which
starts at the first step and repeats. A capacity is `[...]`. Leading axes broadcast.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.picking import refusing
from jaxhydro.kde.sphering import safe_divide

FAILURE = 1e-5  # of a step's demand; a smaller shortfall is rounding
_BISECTIONS = 24
_NEWTON_STEPS = 12

Rule = Callable[[Array, Array, Array, Array], Array]


class Losses(NamedTuple):
    """Evaporation and seepage in a step: `fixed + share * storage`, at the step's start."""

    fixed: ArrayLike = 0.0
    share: ArrayLike = 0.0


class Operation(NamedTuple):
    """`[..., time]`. Storage is at the end of each step."""

    storage: Array
    release: Array
    spill: Array
    loss: Array
    demand: Array


class _Step(NamedTuple):
    number: Array
    inflow: Array
    demand: Array
    fixed: Array
    share: Array


def _scan(
    step: Callable[[Any, _Step], tuple[Any, Any]],
    start: Callable[[Array], Any],
    flows: ArrayLike,
    demand: ArrayLike,
    losses: Losses | None,
    capacity: ArrayLike,
) -> tuple[Any, Any]:
    """Run `step` on inputs of one shape, from `start(capacity)`."""
    flows = jnp.asarray(flows)
    seasonal = [jnp.atleast_1d(each) for each in (demand, *(losses or Losses()))]
    if flows.ndim == 0 or not all(1 <= each.shape[-1] <= flows.shape[-1] for each in seasonal):
        raise ValueError(
            "Expected flows[..., time], and a demand and losses with no more seasons than there "
            f"are steps; got shapes {[each.shape for each in (flows, *seasonal)]}."
        )
    shape = jnp.broadcast_shapes(jnp.shape(capacity), *(x.shape[:-1] for x in (flows, *seasonal)))
    dtype = jnp.result_type(flows, *seasonal, jnp.float32)

    def spread(values: ArrayLike) -> Array:
        return jnp.broadcast_to(values, shape).astype(dtype)

    def one(carry: Any, inputs: tuple[Array, Array]) -> tuple[Any, Any]:
        number, inflow = inputs
        now = [spread(each[..., number % each.shape[-1]]) for each in seasonal]
        return step(carry, _Step(number, spread(inflow), *now))

    inputs = jnp.arange(flows.shape[-1]), jnp.moveaxis(flows, -1, 0)
    return jax.lax.scan(one, start(spread(capacity)), inputs)


def _advance(
    capacity: Array, deficit: Array, now: _Step, rule: Rule | None
) -> tuple[Array, Operation]:
    """In deficits, which is how `sequent_peak` rounds too: so its capacity never fails."""
    storage = capacity - deficit
    loss = jnp.minimum(now.fixed + now.share * storage, jnp.maximum(storage + now.inflow, 0))
    wanted = now.demand
    if rule is not None:
        wanted = jnp.maximum(rule(storage, now.inflow, now.demand, now.number), 0)
    after = deficit + (wanted - (now.inflow - loss))
    release = wanted - jnp.minimum(jnp.where(after > capacity, after - capacity, 0), wanted)
    deficit = jnp.where(after > capacity, capacity, jnp.maximum(after, 0))
    return deficit, Operation(capacity - deficit, release, jnp.maximum(-after, 0), loss, now.demand)


def operate(
    flows: ArrayLike,
    demand: ArrayLike,
    capacity: ArrayLike,
    *,
    losses: Losses | None = None,
    rule: Rule | None = None,
    initial: ArrayLike = 1.0,
) -> Operation:
    """Simulate a reservoir's behaviour. Losses come first, and what does not fit spills.

    Args:
        rule: `rule(storage, inflow, demand, step)` gives the release to aim for, element by
            element. By default that is the demand: the standard operating policy.
        initial: The share of the capacity that is full at the start.

    Example:
        >>> operate(jnp.array([3.0, 0.0, 0.0]), 2.0, capacity=3.0).release
        Array([2., 2., 1.], dtype=float32)
    """

    def step(carry: tuple[Array, Array], now: _Step) -> tuple[tuple[Array, Array], Operation]:
        deficit, done = _advance(*carry, now, rule)
        return (carry[0], deficit), done

    def start(size: Array) -> tuple[Array, Array]:
        return size, (1 - initial) * size

    done = _scan(step, start, flows, demand, losses, capacity)[1]
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), done)


def _excess(
    flows: ArrayLike, demand: ArrayLike, capacity: ArrayLike, losses: Losses | None
) -> Array:
    """How far the deepest drawdown would go below the bottom. It is convex in the demand."""

    def step(carry: tuple[Array, ...], now: _Step) -> tuple[tuple[Array, ...], None]:
        size, deficit, peak = carry
        after = deficit + (now.demand - (now.inflow - now.fixed - now.share * (size - deficit)))
        return (size, jnp.maximum(after, 0), jnp.maximum(peak, after)), None

    def start(size: Array) -> tuple[Array, ...]:
        return size, jnp.zeros_like(size), jnp.full_like(size, -jnp.inf)

    size, _, peak = _scan(step, start, flows, demand, losses, capacity)[0]
    return peak - size


@jax.jit
def firm_yield(
    flows: ArrayLike, capacity: ArrayLike, *, pattern: ArrayLike = 1.0, losses: Losses | None = None
) -> Array:
    """The largest multiple of `pattern[..., season]` that is met at every step, starting full.

    Example:
        >>> float(firm_yield(jnp.array([5.0, 0.0, 1.0, 9.0]), capacity=3.0))
        2.0
    """
    pattern = jnp.atleast_1d(pattern)

    def excess(multiple: Array, given: tuple[Any, ...]) -> Array:
        flows, pattern, capacity, losses = given
        demand = jnp.multiply(*jnp.broadcast_arrays(multiple[..., None], pattern))
        return _excess(flows, demand, capacity, losses)

    def newton(multiple: Array, given: tuple[Any, ...]) -> Array:
        value, slope = jax.jvp(lambda x: excess(x, given), (multiple,), (jnp.ones_like(multiple),))
        return multiple - safe_divide(value, jax.lax.stop_gradient(slope))

    # From above, Newton's steps reach the root of a convex polygon. The last gives the derivative.
    given = (flows, pattern, capacity, losses)
    fixed = jax.lax.stop_gradient(given)
    nothing = jnp.zeros_like(excess(jnp.zeros(()), fixed))
    sizes = jnp.broadcast_arrays(nothing, fixed[2], jnp.abs(fixed[0]).max(-1), fixed[1].max(-1))
    high = 2 * (sizes[1] + sizes[2]) / sizes[3] + nothing
    root = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: newton(x, fixed), high)
    return jnp.maximum(newton(root, given), 0)


_step_like = refusing(
    "The capacity for a reliability moves in steps, so it has no derivative. Use sequent_peak, or "
    "time_reliability with smoothing."
)


@jax.jit
def required_capacity(
    flows: ArrayLike,
    demand: ArrayLike,
    reliability: ArrayLike = 1.0,
    *,
    losses: Losses | None = None,
) -> Array:
    """The least capacity that meets the whole demand in this share of the steps: a point on the
    storage-reliability-yield curve. It is infinite if losses would drain any reservoir.

    With full reliability and no losses it is `sequent_peak`, which is faster and has derivatives.
    """
    flows, demand, reliability, losses = _step_like((flows, demand, reliability, losses))
    allowed = jnp.floor((1 - reliability) * jnp.shape(flows)[-1] + 1e-2)

    def enough(capacity: Array) -> Array:
        def step(carry: tuple[Array, ...], now: _Step) -> tuple[tuple[Array, ...], None]:
            deficit, done = _advance(carry[0], carry[1], now, None)
            return (carry[0], deficit, carry[2] + (done.release < (1 - FAILURE) * now.demand)), None

        failed = _scan(step, lambda x: (x, 0 * x, 0 * x), flows, demand, losses, capacity)[0][2]
        return failed <= jnp.broadcast_to(allowed, failed.shape)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(ends[0]) * jnp.sqrt(ends[1])
        suffices = enough(middle)
        return jnp.where(suffices, ends[0], middle), jnp.where(suffices, middle, ends[1])

    bare = jnp.maximum(_excess(flows, demand, jnp.zeros_like(allowed), losses), 1e-25)
    high = jax.lax.fori_loop(0, _BISECTIONS, halve, (1e-6 * bare, 1e3 * bare))[1]
    return jnp.where(enough(0 * bare), 0, jnp.where(enough(high), high, jnp.inf))
