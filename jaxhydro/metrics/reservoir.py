"""A reservoir through time: what it releases, the most that it can yield, and how large it must be.

Flows are `[..., time]` in volumes per step. A demand or loss is a number, or `[..., season]`, which
starts at the first step and repeats. A capacity is `[...]`. Leading axes broadcast.
A DataArray is taken by its `time` dimension. A gap gives NaN, and so does an argument out of range
whose value is traced and cannot be refused.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import (
    Arguments,
    checked,
    known,
    require_seasons,
    require_within,
    series,
    within,
)
from jaxhydro.numerics import refusing, safe_divide

FAILURE = 1e-5  # of a step's demand; a smaller shortfall is rounding
_BISECTIONS = 24  # of a bracket of nine decades, which leaves a relative error near 1e-6
_NEWTON_STEPS = 12  # each reaches a new linear piece of the excess; more cost a pass each

Rule = Callable[[Array, Array, Array, Array], Array]


class Losses(NamedTuple):
    """Evaporation and seepage in a step: `fixed + share * storage`, at the step's start.

    Attributes:
        fixed: A volume per step, as a number or `[..., season]`.
        share: A share of the storage per step, as a number or `[..., season]`.
    """

    fixed: ArrayLike = 0.0
    share: ArrayLike = 0.0


class Operation(NamedTuple):
    """What a reservoir did. Each field is a volume, `[..., time]`.

    Attributes:
        storage: The storage at the end of each step.
        release: The water released for use.
        spill: The water that did not fit.
        loss: Evaporation and seepage.
        demand: The demand of each step.
    """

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


_capacity = within("capacity", 0, jnp.inf, "a finite volume, zero or more", gaps=True)
_demand = within("demand", 0, jnp.inf, "a finite volume, zero or more", gaps=True)
_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def _losses(arguments: Arguments) -> None:
    if (losses := arguments["losses"]) is None:
        return
    if not isinstance(losses, tuple | list) or len(losses) != 2:
        raise InputError(f"losses must be a reservoir.Losses(fixed, share); got {losses!r}.")
    meaning = "a share of the storage up to 1, such as 0.01"
    require_within("losses.share", losses[1], -jnp.inf, 1, meaning)


def _pattern(arguments: Arguments) -> None:
    pattern = arguments["pattern"]
    require_within("pattern", pattern, 0, jnp.inf, "finite, and zero or more", gaps=True)
    if known(pattern) and not np.atleast_1d(pattern).any(axis=-1).all():
        raise InputError("pattern is zero in every season, so any multiple of it is met.")


def _nan_unless(valid: ArrayLike, values: Array) -> Array:
    """Set invalid values to NaN by a product, so that their derivative is NaN too."""
    return values * jnp.where(valid, 1, jnp.nan)


def _aim(rule: Rule, storage: Array, now: _Step) -> Array:
    """The release that the user's rule asks for."""
    try:
        wanted = rule(storage, now.inflow, now.demand, now.number)
    except _TRACING_ERRORS as error:
        raise InputError(
            "The release rule is compiled by JAX, so it must be written with jax.numpy: use "
            "jnp.minimum for np.minimum or min, jnp.where for if, and jnp.asarray(table)[step] "
            f"to look up a value ({type(error).__name__})."
        ) from error
    except TypeError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            "The release rule must be a function rule(storage, inflow, demand, step), written "
            f"with jax.numpy. Calling it failed: {cause}"
        ) from error
    try:
        return jnp.broadcast_to(wanted, storage.shape).astype(storage.dtype)
    except (TypeError, ValueError):
        raise InputError(
            "The release rule must return a number, or an array with the shape of its storage, "
            f"{storage.shape}; got {getattr(wanted, 'shape', type(wanted).__name__)}."
        ) from None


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
    seasonal = [jnp.atleast_1d(jnp.asarray(each)) for each in (demand, *(losses or Losses()))]
    require_seasons("a demand and losses", flows, *seasonal)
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
    """Take one step in terms of the deficit.

    `sequent_peak` rounds in the same way, so the capacity that it finds never fails here.
    """
    storage = capacity - deficit
    loss = jnp.minimum(now.fixed + now.share * storage, jnp.maximum(storage + now.inflow, 0))
    wanted = now.demand
    if rule is not None:
        wanted = jnp.maximum(_aim(rule, storage, now), 0)
    after = deficit + (wanted - (now.inflow - loss))
    release = wanted - jnp.minimum(jnp.where(after > capacity, after - capacity, 0), wanted)
    release = _nan_unless(~jnp.isnan(after), release)
    deficit = jnp.where(after > capacity, capacity, jnp.maximum(after, 0))
    return deficit, Operation(capacity - deficit, release, jnp.maximum(-after, 0), loss, now.demand)


@checked(
    series("flows", seasonal=("demand", "losses"), each=("capacity", "initial")),
    _demand,
    _capacity,
    _losses,
    within("initial", 0, 1, "a share of the capacity from 0 to 1, such as 0.4"),
)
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

        storage[t] = storage[t - 1] + inflow[t] - loss[t] - release[t] - spill[t]

    Args:
        flows: Inflows `[..., time]`, in volumes per step.
        demand: A volume per step; or `[..., season]`, which starts at the first step and repeats.
        capacity: The active storage, as a number or `[...]`.
        losses: Evaporation and seepage. By default there are none.
        rule: `rule(storage, inflow, demand, step)` gives the release to aim for, element by
            element, and is written with `jax.numpy`. By default the aim is the demand: the standard
            operating policy.
        initial: The share of the capacity that is full at the start, from 0 to 1.

    Returns:
        The storage, release, spill, loss and demand of each step.

    Example:
        >>> operate(jnp.array([3.0, 0.0, 0.0]), 2.0, capacity=3.0).release
        Array([2., 2., 1.], dtype=float32)
    """

    def step(carry: tuple[Array, Array], now: _Step) -> tuple[tuple[Array, Array], Operation]:
        deficit, done = _advance(*carry, now, rule)
        return (carry[0], deficit), done

    def start(size: Array) -> tuple[Array, Array]:
        share = jnp.broadcast_to(filled, size.shape).astype(size.dtype)
        return size, _nan_unless((share >= 0) & (share <= 1) & (size >= 0), (1 - share) * size)

    capacity, filled = jnp.broadcast_arrays(jnp.asarray(capacity), jnp.asarray(initial))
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


@checked(
    series("flows", seasonal=("pattern", "losses"), each=("capacity",)),
    _capacity,
    _pattern,
    _losses,
)
@jax.jit
def firm_yield(
    flows: ArrayLike, capacity: ArrayLike, *, pattern: ArrayLike = 1.0, losses: Losses | None = None
) -> Array:
    """The largest multiple of `pattern` that is met at every step, starting full.

    It solves deepest drawdown = capacity. The drawdown is convex and piecewise linear in the
    demand, so Newton's method converges from above. Its last step gives the derivative.

    Args:
        flows: Inflows `[..., time]`, in volumes per step.
        capacity: The active storage, as a number or `[...]`.
        pattern: The shape of the demand, `[..., season]`. By default it is constant.
        losses: Evaporation and seepage. By default there are none.

    Returns:
        The multiple `[...]`. With the default pattern it is a volume per step.

    Example:
        >>> float(firm_yield(jnp.array([5.0, 0.0, 1.0, 9.0]), capacity=3.0))
        2.0
    """
    flows, capacity = jnp.asarray(flows), jnp.asarray(capacity)
    pattern = jnp.atleast_1d(jnp.asarray(pattern))

    def excess(multiple: Array, given: tuple[Any, ...]) -> Array:
        flows, pattern, capacity, losses = given
        demand = jnp.multiply(*jnp.broadcast_arrays(multiple[..., None], pattern))
        return _excess(flows, demand, capacity, losses)

    def newton(multiple: Array, given: tuple[Any, ...]) -> Array:
        value, slope = jax.jvp(lambda x: excess(x, given), (multiple,), (jnp.ones_like(multiple),))
        return multiple - safe_divide(value, jax.lax.stop_gradient(slope))

    given = (flows, pattern, capacity, losses)
    fixed = jax.lax.stop_gradient(given)
    nothing = jnp.zeros_like(excess(jnp.zeros(()), fixed))
    sizes = jnp.broadcast_arrays(nothing, fixed[2], jnp.abs(fixed[0]).max(-1), fixed[1].max(-1))
    high = 2 * (sizes[1] + sizes[2]) / sizes[3] + nothing
    solution = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: newton(x, fixed), high)
    return _nan_unless(sizes[1] >= 0, jnp.maximum(newton(solution, given), 0))


_step_like = refusing(
    "The capacity for a reliability moves in steps, so it has no derivative. Use sequent_peak, or "
    "time_reliability with smoothing."
)


@checked(
    series("flows", seasonal=("demand", "losses"), each=("reliability",)),
    _demand,
    _losses,
    within("reliability", 0, 1, "a share of the steps from 0 to 1, such as 0.95"),
)
@jax.jit
def required_capacity(
    flows: ArrayLike,
    demand: ArrayLike,
    reliability: ArrayLike = 1.0,
    *,
    losses: Losses | None = None,
) -> Array:
    """The least capacity that meets the whole demand in a given share of the steps.

    This is a point on the storage-reliability-yield curve, found by bisection. With full
    reliability and no losses it is `sequent_peak`, which is faster and has derivatives.

    Args:
        flows: Inflows `[..., time]`, in volumes per step.
        demand: A volume per step; or `[..., season]`, which starts at the first step and repeats.
        reliability: The share of the steps that must not fail, from 0 to 1.
        losses: Evaporation and seepage. By default there are none.

    Returns:
        The capacity `[...]`. It is infinite if losses would drain any reservoir.
    """
    flows, reliability = jnp.asarray(flows), jnp.asarray(reliability)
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
    least = jnp.where(enough(0 * bare), 0, jnp.where(enough(high), high, jnp.inf))
    valid = jnp.broadcast_to((reliability >= 0) & (reliability <= 1), least.shape)
    return _nan_unless(valid & ~jnp.isnan(bare), least)
