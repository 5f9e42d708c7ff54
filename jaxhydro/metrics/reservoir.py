"""A reservoir's water balance through time.

Flows are `[..., time]` in volumes per step. A demand or loss is a number, or `[..., season]`, which
starts at the first step and repeats. A capacity is `[...]`. Leading axes broadcast.
A DataArray is taken by its `time` dimension. A gap gives NaN, and so does an argument out of range
whose value is traced and cannot be refused.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import Arguments, checked, require_seasons
from jaxhydro.metrics.terms import Evaporation, Losses, Terms, check_reservoir

FAILURE = 1e-5  # of a step's demand; a smaller shortfall is rounding
FULL = float("1")  # the default of `initial`: an object of its own, unlike a user's 1.0

Rule = Callable[[Array, Array, Array, Array], Array]
State = TypeVar("State")
Output = TypeVar("Output")

_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class _Operation(NamedTuple):
    storage: Array
    release: Array
    spill: Array
    loss: Array
    demand: Array


class _WaterBalance(NamedTuple):
    storage: Array
    release: Array
    spill: Array
    loss: Array
    demand: Array
    inflow: Array
    evaporation: Array
    pass_by: Array
    minimum_release: Array
    minimum_required: Array


class _Targeted:
    """Adds the target release to a named tuple: as a leaf of its pytree, but not as an item.

    Programs unpack these tuples, so their lengths are fixed.
    """

    demand: Array
    release: Array

    def __init_subclass__(cls) -> None:
        names = (*cls._fields, "target")  # type: ignore[attr-defined]
        jax.tree_util.register_pytree_with_keys(
            cls,
            lambda done: ([(jax.tree_util.GetAttrKey(x), getattr(done, x)) for x in names], None),
            lambda _, leaves: cls._from_leaves(*leaves),
        )

    @classmethod
    def _from_leaves(cls, *leaves: Array) -> Self:
        return cls(*leaves[:-1])._with_target(leaves[-1])

    def _with_target(self, target: Array) -> Self:
        self._target = target
        return self

    def _replace(self, **fields: Array) -> Self:
        changed = super()._replace(**fields)  # type: ignore[misc]
        vars(changed).update(vars(self))
        return cast("Self", changed)

    @property
    def target(self) -> Array:
        """The release that the rule aimed for. With no rule, it is the demand."""
        return getattr(self, "_target", self.demand)

    @property
    def restriction(self) -> Array:
        """The part of the demand that the rule planned to cut."""
        return jnp.maximum(self.demand - self.target, 0)

    @property
    def unmet(self) -> Array:
        """The part of the restricted demand that was lacking, because the reservoir ran dry."""
        return jnp.maximum(self.restricted().demand - self.release, 0)

    def restricted(self) -> Self:
        """The same with its demand less the restriction, so that a measure counts no planned cut.

        Returns:
            A result in which a step fails only if the reservoir ran dry.
        """
        return self._replace(demand=jnp.minimum(self.demand, self.target))


class Operation(_Targeted, _Operation):
    """What a reservoir did. Each field is a volume, `[..., time]`.

    Attributes:
        storage: The storage at the end of each step.
        release: The water released for use.
        spill: The water that did not fit.
        loss: Evaporation and seepage.
        demand: The demand of each step.
    """


class WaterBalance(_Targeted, _WaterBalance):
    """What a reservoir did, term by term. Each field is a volume, `[..., time]`.

    Attributes:
        storage: The storage at the end of each step, dead storage included.
        release: The water released for the demand.
        spill: The water that did not fit.
        loss: The water lost through `Losses`.
        demand: The demand of each step.
        inflow: The inflow. A negative one takes no more than the reservoir holds.
        evaporation: Net evaporation from the surface; negative where it is a gain.
        pass_by: The inflow that was passed by.
        minimum_release: The water released to the river for the minimum release.
        minimum_required: The minimum release that was required.
    """

    @property
    def downstream(self) -> Array:
        """The flow in the river below the dam: pass-by flow, minimum release and spill."""
        return self.pass_by + self.minimum_release + self.spill


class Now(NamedTuple):
    """The inputs of one step, all of one shape."""

    number: Array
    capacity: Array
    dead: Array
    inflow: Array
    demand: Array
    losses: Losses | None
    minimum: Array
    pass_by: Array | None
    evaporation: Evaporation | None

    @property
    def passed(self) -> Array:
        if self.pass_by is None:
            return jnp.zeros_like(self.inflow)
        return jnp.minimum(jnp.maximum(self.inflow, 0), self.pass_by)

    def seepage(self, storage: Array) -> Array:
        """The loss, if there is water for it."""
        if self.losses is None:
            return jnp.zeros_like(storage)
        return jnp.asarray(self.losses.fixed + self.losses.share * storage)

    def lost(self, storage: Array) -> tuple[Array, Array]:
        """The loss and the net evaporation, which take no more water than there is."""
        water, loss = storage + (self.inflow - self.passed), self.seepage(storage)
        if self.evaporation is None:
            taken = loss if self.losses is None else jnp.minimum(loss, jnp.maximum(water, 0))
            return taken, jnp.zeros_like(loss)
        net = self.evaporation.volume(storage)
        loss = jnp.minimum(loss, jnp.maximum(water - jnp.minimum(net, 0), 0))
        return loss, jnp.minimum(net, jnp.maximum(water - loss, 0))


def full_by_default(flows: object, initial: ArrayLike | None) -> str | None:
    """A warning, if the flows are a forecast and the initial storage was not given."""
    if "history_end" in getattr(flows, "attrs", ()) and (initial is None or initial is FULL):
        return (
            "The flows are a forecast, and the reservoir was taken to start full. Say how full it "
            "is now, such as initial=0.4 (--initial 0.4)."
        )
    return None


def check_initial(arguments: Arguments) -> str | None:
    return full_by_default(arguments["flows"], arguments["initial"])


def nan_unless(valid: ArrayLike, values: Array) -> Array:
    """Set invalid values to NaN by a product, so that their derivative is NaN too."""
    return values * jnp.where(valid, 1, jnp.nan)


def _aim(rule: Rule, storage: Array, now: Now) -> Array:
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


def scan(
    step: Callable[[State, Now], tuple[State, Output]],
    start: Callable[[Array], State],
    flows: ArrayLike,
    demand: ArrayLike,
    capacity: ArrayLike,
    terms: Terms,
) -> tuple[State, Output]:
    """Run `step` through time, from `start(deficit)`. The deficit is the room left to fill."""
    flows, surface = jnp.asarray(flows), terms.evaporation
    minimum = 0.0 if terms.minimum_release is None else terms.minimum_release
    given = (
        demand,
        *(terms.losses or (None, None)),
        minimum,
        terms.pass_by,
        surface and surface.depth,
    )
    seasonal = [None if each is None else jnp.atleast_1d(jnp.asarray(each)) for each in given]
    present = jax.tree.leaves(seasonal)
    require_seasons("a demand, releases and losses", flows, *present)
    sizes = jnp.asarray(capacity), terms.dead, terms.filled
    shape = jnp.broadcast_shapes(*map(jnp.shape, sizes), *(x.shape[:-1] for x in (flows, *present)))
    dtype = jnp.result_type(flows, *present, jnp.float32)

    # Under a mesh, the state must be sharded as the arguments are.
    firsts = (*sizes, *(x[..., 0] for x in (flows, *present)))
    zeros = sum(jnp.broadcast_to(jnp.zeros_like(x, dtype), shape) for x in firsts)

    def spread(values: ArrayLike) -> Array:
        return jnp.broadcast_to(values, shape).astype(dtype) + zeros

    size, dead, filled = map(spread, sizes)

    def one(carry: State, inputs: tuple[Array, Array]) -> tuple[State, Output]:
        number, inflow = inputs
        each = jax.tree.map(lambda x: spread(x[..., number % x.shape[-1]]), seasonal)
        wanted, fixed, share, *river, depth = each
        losses = terms.losses and Losses(fixed, share)
        now: tuple[Any, ...] = (wanted, losses, *river, surface and surface._replace(depth=depth))
        return step(carry, Now(number, size, dead, spread(inflow), *now))

    valid = (filled >= 0) & (filled <= 1) & (dead >= 0) & (size >= dead)
    inputs = jnp.arange(flows.shape[-1]), jnp.moveaxis(flows, -1, 0)
    return jax.lax.scan(one, start(nan_unless(valid, (1 - filled) * size)), inputs)


def advance(deficit: Array, now: Now, rule: Rule | None = None) -> tuple[Array, WaterBalance]:
    """Take one step in terms of the deficit.

    `sequent_peak` rounds in the same way, so the capacity that it finds never fails here.
    """
    storage, active = now.capacity - deficit, now.capacity - now.dead
    loss, evaporation = now.lost(storage)
    gain = now.inflow - now.passed - loss - evaporation
    wanted = now.demand if rule is None else jnp.maximum(_aim(rule, storage, now), 0)
    after = deficit + (wanted + now.minimum - gain)
    lacking = nan_unless(~jnp.isnan(after), jnp.where(after > active, after - active, 0))
    release = wanted - jnp.minimum(lacking, wanted)
    minimum = now.minimum - jnp.minimum(jnp.maximum(lacking - wanted, 0), now.minimum)
    # Releases stop at the dead storage, so only losses and negative inflow go below it.
    unreleased = deficit - gain
    lowest = jnp.where(unreleased > active, jnp.minimum(unreleased, now.capacity), active)
    inflow = now.inflow + jnp.where(now.inflow < 0, jnp.maximum(unreleased - now.capacity, 0), 0)
    deficit = jnp.where(after > active, lowest, jnp.maximum(after, 0))
    return deficit, WaterBalance(
        storage=now.capacity - deficit,
        release=release,
        spill=jnp.maximum(-after, 0),
        loss=loss,
        demand=now.demand,
        inflow=inflow,
        evaporation=evaporation,
        pass_by=now.passed,
        minimum_release=minimum,
        minimum_required=now.minimum,
    )._with_target(wanted)


@checked(check_initial, check_reservoir)
def water_balance(
    flows: ArrayLike,
    demand: ArrayLike,
    capacity: ArrayLike,
    *,
    losses: Losses | None = None,
    rule: Rule | None = None,
    initial: ArrayLike | None = None,
    dead_storage: ArrayLike | None = None,
    minimum_release: ArrayLike | None = None,
    pass_by: ArrayLike | None = None,
    evaporation: Evaporation | None = None,
) -> WaterBalance:
    """Simulate a reservoir with dead storage, flows for the river and net evaporation.

    The terms take their water in this order:

        storage[t] = storage[t - 1] + inflow - pass_by - loss - evaporation
                     - minimum_release - release - spill

    Args:
        flows: Inflows `[..., time]`, in volumes per step.
        demand: A volume per step; or `[..., season]`, which starts at the first step and repeats.
        capacity: The total volume, dead storage included, as a number or `[...]`.
        losses: Seepage and other losses that need no area. By default there are none.
        rule: The release to aim for, as for `operate`. It does not touch the minimum release.
        initial: The share of the capacity that is full at the start. By default, all of it.
        dead_storage: The volume below the outlet, as a number or `[...]`. Losses and evaporation
            can draw on it, and releases cannot.
        minimum_release: A volume per step, or `[..., season]`, that is released to the river from
            storage, ahead of the demand.
        pass_by: A volume per step, or `[..., season]`. The lesser of it and the inflow goes on
            down the river, in addition to the minimum release.
        evaporation: Net evaporation from an area-storage curve.

    Returns:
        Each term of each step. The measures of performance take it as they take an `Operation`.

    Example:
        >>> flows = jnp.array([3.0, 0.0, 0.0])
        >>> water_balance(flows, 2.0, 5.0, dead_storage=1.0, minimum_release=0.5).release
        Array([2., 2., 1.], dtype=float32)
    """
    terms = Terms(losses, initial, dead_storage, minimum_release, pass_by, evaporation)
    done = scan(lambda x, now: advance(x, now, rule), lambda x: x, flows, demand, capacity, terms)
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), done[1])


@checked(check_initial, check_reservoir)
def operate(
    flows: ArrayLike,
    demand: ArrayLike,
    capacity: ArrayLike,
    *,
    losses: Losses | None = None,
    rule: Rule | None = None,
    initial: ArrayLike = FULL,
) -> Operation:
    """Simulate a reservoir's behaviour. Losses come first, and what does not fit spills.

        storage[t] = storage[t - 1] + inflow[t] - loss[t] - release[t] - spill[t]

    `water_balance` also takes dead storage, flows for the river and an area-storage curve.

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
        The storage, release, spill, loss and demand of each step. What the release lacks of the
        demand is the rule's planned `restriction`, plus what is `unmet` for want of water.

    Example:
        >>> operate(jnp.array([3.0, 0.0, 0.0]), 2.0, capacity=3.0).release
        Array([2., 2., 1.], dtype=float32)
    """
    done = water_balance(flows, demand, capacity, losses=losses, rule=rule, initial=initial)
    return Operation(*done[: len(Operation._fields)])._with_target(done.target)
