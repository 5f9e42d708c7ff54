"""The storage that flows call for, and the most that it can yield. Shapes are as in `reservoir`."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.derivatives import refusing
from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import checked, require_seasons, series
from jaxhydro.metrics.reservoir import FAILURE, Now, advance, check_initial, nan_unless, scan
from jaxhydro.metrics.terms import Evaporation, Losses, Terms, check_reservoir
from jaxhydro.numerics import at_least, safe_divide

_BISECTIONS = 24  # of a bracket of nine decades, which leaves a relative error near 1e-6
_NEWTON_STEPS = 12  # each reaches a new linear piece of the excess; more cost a pass each

_Given = tuple[Array, Array, Array, Terms]  # the flows, the pattern, the capacity and the terms

_step_like = refusing(
    "The capacity for a reliability moves in steps, so it has no derivative. Leave the reliability "
    "at 1, or use time_reliability with smoothing."
)


@checked(series("flows", seasonal=("demand",)))
def sequent_peak(flows: ArrayLike, demand: ArrayLike, *, cycles: int = 1) -> Array:
    """The least capacity that meets `demand` at every step, starting full.

    The deficit follows K[t] = max(0, K[t-1] + demand[t] - flows[t]), and the capacity is its
    largest value, that of the last step included.

    Args:
        flows: `[..., time]`, volumes per step. A DataArray is taken by its `time` dimension,
            and a DataFrame by its dates.
        demand: A number; or `[..., season]`, which starts at the first step and repeats.
            Its leading axes broadcast against those of `flows`.
        cycles: 2 runs the sequence twice, so that a drought at its end joins one at its start.

    Returns:
        `[...]`, in the units of `flows`. A sequence with a NaN gives NaN.

    Example:
        >>> float(sequent_peak(jnp.array([1.0, 1.0, 0.0]), 1.0))
        1.0
    """
    flows, demand = jnp.asarray(flows), jnp.atleast_1d(jnp.asarray(demand))
    if cycles not in (1, 2):
        raise InputError(f"cycles must be 1 or 2, got {cycles!r}.")
    require_seasons("a demand", flows, demand)
    return _largest_deficit(flows, demand, cycles)


@compiled("cycles", effort=Effort.MOST)
def _largest_deficit(flows: Array, demand: Array, cycles: int) -> Array:
    dtype, seasons = jnp.result_type(flows, demand, jnp.float32), demand.shape[-1]
    rank = max(flows.ndim, demand.ndim)
    flows, demand = (
        jnp.expand_dims(x.astype(dtype), range(rank - x.ndim)) for x in (flows, demand)
    )

    def step(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, None]:
        (deficit, peak), (flow, season) = carry, inputs
        wanted = jax.lax.dynamic_index_in_dim(demand, season, rank - 1, keepdims=False)
        deficit = at_least(deficit + (wanted - flow), 0)
        return (deficit, at_least(deficit, peak)), None

    inputs = (jnp.moveaxis(flows, -1, 0), jnp.arange(flows.shape[-1]) % seasons)
    # The state takes its sharding from the arguments, and a NaN stays in it to the end.
    carry = (jnp.zeros_like(flows[..., 0] - demand[..., 0]),) * 2
    for _ in range(cycles):
        carry, _ = jax.lax.scan(step, carry, inputs)
    return carry[1]


def _excess(flows: ArrayLike, demand: ArrayLike, capacity: ArrayLike, terms: Terms) -> Array:
    """How far the deepest drawdown would go below the outlet, if losses never ran out of water.

    With no terms but `Losses`, it is convex in the demand.
    """

    def step(carry: tuple[Array, Array], now: Now) -> tuple[tuple[Array, Array], None]:
        deficit, peak = carry
        gain = now.inflow - now.passed - now.seepage(now.capacity - deficit)
        if now.evaporation is not None:
            gain -= jnp.maximum(now.evaporation.volume(now.capacity - deficit), 0)
        after = deficit + (now.demand + now.minimum - gain)
        return (jnp.maximum(after, 0), jnp.maximum(peak, after - (now.capacity - now.dead))), None

    return scan(step, _no_peak, flows, demand, capacity, terms)[0][1]


def _overdraft(flows: ArrayLike, demand: ArrayLike, capacity: ArrayLike, terms: Terms) -> Array:
    """How far releases that were never cut would go below the outlet.

    It follows the water balance up to the first failure, so it is positive just if there is one.
    """

    def step(carry: tuple[Array, Array], now: Now) -> tuple[tuple[Array, Array], None]:
        deficit, peak = carry
        loss, evaporation = now.lost(now.capacity - deficit)
        owed = now.demand + now.minimum
        after = deficit + (owed - (now.inflow - now.passed - loss - evaporation))
        peak = jnp.where(owed == 0, peak, jnp.maximum(peak, after - (now.capacity - now.dead)))
        after = jnp.where((owed == 0) & (after > now.capacity), now.capacity, after)
        return (jnp.maximum(after, 0), peak), None

    deficit, peak = scan(step, _no_peak, flows, demand, capacity, terms)[0]
    return nan_unless(~jnp.isnan(deficit), peak)


def _no_peak(deficit: Array) -> tuple[Array, Array]:
    return deficit, jnp.full_like(deficit, -jnp.inf)


def _bisect(above: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Narrow a bracket of positive numbers about the point where `above` becomes true."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(ends[0]) * jnp.sqrt(ends[1])
        over = above(middle)
        return jnp.where(over, ends[0], middle), jnp.where(over, middle, ends[1])

    return jax.lax.fori_loop(0, _BISECTIONS, halve, (low, high))


def _with_implicit_derivative(root: Array, function: Callable[[Array], Array]) -> Array:
    """A root of `function`, with the derivative that the implicit function theorem gives it."""
    value, slope = jax.jvp(function, (root,), (jnp.ones_like(root),))
    value = jnp.where(jnp.isfinite(value), value, 0)
    return root - safe_divide(value - stop_gradient(value), stop_gradient(slope))


def _at_multiple(drawdown: Callable[..., Array], given: _Given, multiple: Array) -> Array:
    """`_excess` or `_overdraft`, for a demand that is this multiple of the pattern."""
    flows, pattern, capacity, terms = given
    demand = jnp.multiply(*jnp.broadcast_arrays(multiple[..., None], pattern))
    return drawdown(flows, demand, capacity, terms)


@checked(check_initial, check_reservoir)
@jax.jit
def firm_yield(
    flows: ArrayLike,
    capacity: ArrayLike,
    *,
    pattern: ArrayLike = 1.0,
    losses: Losses | None = None,
    initial: ArrayLike | None = None,
    dead_storage: ArrayLike | None = None,
    minimum_release: ArrayLike | None = None,
    pass_by: ArrayLike | None = None,
    evaporation: Evaporation | None = None,
) -> Array:
    """The largest multiple of `pattern` that is met at every step.

    It solves deepest drawdown = active storage, and has the derivative of that solution.

    Args:
        flows: Inflows `[..., time]`, in volumes per step.
        capacity: The total volume, dead storage included, as a number or `[...]`.
        pattern: The shape of the demand, `[..., season]`. By default it is constant.
        losses: Seepage and other losses that need no area. By default there are none.
        initial: The share of the capacity that is full at the start. By default, all of it.
        dead_storage: The volume that releases cannot draw on, as for `water_balance`.
        minimum_release: A release to the river that must be met too, as for `water_balance`.
        pass_by: Inflow that goes on down the river, as for `water_balance`.
        evaporation: Net evaporation from an area-storage curve.

    Returns:
        The multiple `[...]`. With the default pattern it is a volume per step. It is 0 if the
        minimum release fails even with no demand.

    Example:
        >>> float(firm_yield(jnp.array([5.0, 0.0, 1.0, 9.0]), capacity=3.0))
        2.0
    """
    terms = Terms(losses, initial, dead_storage, minimum_release, pass_by, evaporation)
    solve = _yield_by_newton if terms.only_losses else _yield_by_bisection
    shape = jnp.atleast_1d(jnp.asarray(pattern))
    return solve((jnp.asarray(flows), shape, jnp.asarray(capacity), terms))


def _yield_by_newton(given: _Given) -> Array:
    """The drawdown is convex and piecewise linear, so Newton's method converges from above."""
    excess, fixed = partial(_at_multiple, _excess), stop_gradient(given)

    def newton(multiple: Array, given: _Given) -> Array:
        value, slope = jax.jvp(partial(excess, given), (multiple,), (jnp.ones_like(multiple),))
        return multiple - safe_divide(value, stop_gradient(slope))

    nothing = jnp.zeros_like(excess(fixed, jnp.zeros(())))
    sizes = jnp.broadcast_arrays(nothing, fixed[2], jnp.abs(fixed[0]).max(-1), fixed[1].max(-1))
    high = 2 * (sizes[1] + sizes[2]) / sizes[3] + nothing
    solution = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: newton(x, fixed), high)
    return nan_unless(sizes[1] >= 0, jnp.maximum(newton(solution, given), 0))


def _yield_by_bisection(given: _Given) -> Array:
    """An area-storage curve, or an idle spell in the dead storage, makes the drawdown nonconvex."""
    overdraft, fixed = partial(_at_multiple, _overdraft), stop_gradient(given)

    def most_water(most: Array, now: Now) -> tuple[Array, None]:
        gains = sum(jnp.abs(each) for each in now.lost(now.capacity))
        return jnp.maximum(most, now.capacity + jnp.abs(now.inflow) + gains), None

    most = scan(most_water, lambda deficit: 0 * deficit, *fixed)[0]
    high = 2 * most / jnp.broadcast_to(fixed[1].max(-1), most.shape)
    low = _bisect(lambda x: overdraft(fixed, x) > 0, 1e-9 * high, high)[0]
    found = _with_implicit_derivative(low, partial(overdraft, given))
    margin = overdraft(fixed, low)
    return nan_unless(~jnp.isnan(margin + high), jnp.where(margin > 0, 0, found))


@checked(check_initial, check_reservoir)
def required_capacity(
    flows: ArrayLike,
    demand: ArrayLike,
    reliability: ArrayLike = 1.0,
    *,
    losses: Losses | None = None,
    initial: ArrayLike | None = None,
    dead_storage: ArrayLike | None = None,
    minimum_release: ArrayLike | None = None,
    pass_by: ArrayLike | None = None,
    evaporation: Evaporation | None = None,
) -> Array:
    """The least capacity that meets the whole demand in a given share of the steps.

    This is a point on the storage-reliability-yield curve, found by bisection. It has derivatives
    if the reliability is the number 1. With that and no keywords it is `sequent_peak`, which is
    faster.

    Args:
        flows: Inflows `[..., time]`, in volumes per step.
        demand: A volume per step; or `[..., season]`, which starts at the first step and repeats.
        reliability: The share of the steps that must not fail, from 0 to 1.
        losses: Seepage and other losses that need no area. By default there are none.
        initial: The share of the capacity that is full at the start. By default, all of it.
        dead_storage: The volume that releases cannot draw on, as for `water_balance`.
        minimum_release: A release to the river that must be met too, as for `water_balance`.
        pass_by: Inflow that goes on down the river, as for `water_balance`.
        evaporation: Net evaporation from an area-storage curve.

    Returns:
        The capacity `[...]`, dead storage included. It is infinite if none is enough, as when
        losses would drain any reservoir, or one that starts empty fails before it can fill.
    """
    terms = Terms(losses, initial, dead_storage, minimum_release, pass_by, evaporation)
    if isinstance(reliability, int | float) and reliability == 1:
        return _firm_capacity(flows, demand, terms)
    return _least_capacity(*_step_like((flows, demand, jnp.asarray(reliability), terms)))


@jax.jit
def _firm_capacity(flows: ArrayLike, demand: ArrayLike, terms: Terms) -> Array:
    least = _least_capacity(*stop_gradient((flows, demand, jnp.ones(()), terms)))
    dead, finite = jnp.broadcast_to(terms.dead, least.shape), jnp.isfinite(least)
    root = jnp.where(finite, least, stop_gradient(dead))
    found = _with_implicit_derivative(root, lambda x: _overdraft(flows, demand, x, terms))
    return jnp.where(finite, jnp.where(least > dead, found, dead), least)


@jax.jit
def _least_capacity(flows: ArrayLike, demand: ArrayLike, reliability: Array, terms: Terms) -> Array:
    flows = jnp.asarray(flows)
    allowed = jnp.floor((1 - reliability) * flows.shape[-1] + 1e-2)
    # The drawdown of a reservoir with no active storage sets the scale of the bracket.
    bare = _excess(flows, demand, jnp.broadcast_arrays(terms.dead, allowed)[0], terms)
    dead, filled, allowed, reliability = (
        jnp.broadcast_to(each, bare.shape).astype(bare.dtype)
        for each in (terms.dead, terms.filled, allowed, reliability)
    )

    def step(carry: tuple[Array, Array], now: Now) -> tuple[tuple[Array, Array], None]:
        deficit, done = advance(carry[0], now)
        failed = done.release < (1 - FAILURE) * now.demand
        if terms.minimum_release is not None:
            failed |= done.minimum_release < (1 - FAILURE) * now.minimum
        return (deficit, carry[1] + failed), None

    def enough(active: Array) -> Array:
        return (
            scan(step, lambda x: (x, 0 * x), flows, demand, dead + active, terms)[0][1] <= allowed
        )

    scale = jnp.maximum(bare, 1e-25) + dead
    high = _bisect(enough, 1e-6 * scale, 1e3 * scale / jnp.where(filled > 0, filled, 1))[1]
    least = dead + jnp.where(enough(0 * scale), 0, jnp.where(enough(high), high, jnp.inf))
    return nan_unless((reliability >= 0) & (reliability <= 1) & ~jnp.isnan(bare), least)
