"""One trace of flows through a system, as a scan."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.answers.systems.system import Flow, Rate, Reservoir, System, sites_of, upstream_first
from jaxhydro.data.timing import Timing
from jaxhydro.data.units import METRES, SQUARE_METRES, require, size_among, volume_ratio
from jaxhydro.meshes import on_any_mesh, varying_like
from jaxhydro.metrics.reservoir import FAILURE, Now, advance
from jaxhydro.metrics.terms import Evaporation, Losses
from jaxhydro.numerics import interpolated, once, with_slope

ROUNDING = 1e-6  # of a capacity; storage that is held at a rule curve is not below it


class Run(NamedTuple):
    """What a system did, in its own units. The last axes follow the order of its file.

    Attributes:
        storage: The storage at the end of each step, `[time, reservoir]`.
        supply: The water supplied, `[time, demand]`.
        spill: The water that went over each dam or past each intake, `[time, reservoir]`.
        restriction: The restriction in force, `[time]`: 0 for none, and 1 for the mildest.
        failure: Whether even the restricted demand was not met, `[time]`.
        demand: The unrestricted demand, `[time, demand]`.
        unmet: What the supply lacks of the restricted demand, `[time, demand]`.
        reserve: What the sources of each demand could still have given it, `[time, demand]`.
        inflow: Each reservoir's own inflow, without that from upstream, `[time, reservoir]`. A
            negative one takes no more water than there is.
        draw: The water drawn for the demands, `[time, reservoir]`.
        release: The pass-by flow and the minimum release, `[time, reservoir]`.
        loss: The losses and the net evaporation, `[time, reservoir]`.
        transfer: The water transferred, `[time, transfer]`.
    """

    storage: Array
    supply: Array
    spill: Array
    restriction: Array
    failure: Array
    demand: Array
    unmet: Array
    reserve: Array
    inflow: Array
    draw: Array
    release: Array
    loss: Array
    transfer: Array


class Schedule(NamedTuple):
    """A system's amounts in each step, each `[time]`. One that the system lacks is None."""

    reservoirs: Mapping[str, dict[str, Any]]
    demands: list[Array]
    transfers: list[tuple[Array, Array | None]]  # the limit and the trigger
    curves: list[Array]


def in_units_of(system: System, units: str) -> float:
    """What a volume of 1, or a rate of 1 in a day, is in the system's units."""
    unit = require(units)
    ratio = volume_ratio(unit, require(str(system.units)))
    assert ratio is not None
    return ratio * (unit.volume_per_day or 1)


def annual_demand(system: System) -> Any:
    """Of all demands together."""
    return sum(_annual(system, each.volume) for each in system.demands.values())


def _annual(system: System, volume: Flow) -> Any:
    if isinstance(volume, Rate):
        return volume.value * 365.25 * in_units_of(system, volume.units)
    return volume


def schedule(system: System, timing: Timing, xp: Any = jnp) -> Schedule:
    """In JAX's arrays, or with `xp=np` in NumPy's."""

    def flow(given: Flow, spread: Any = timing.as_flow) -> Any:
        if isinstance(given, Rate):
            return timing.by_day(xp.atleast_1d(given.value)) * in_units_of(system, given.units)
        return None if given is None else spread(xp.atleast_1d(given))

    def at_start(curve: Any) -> Any:
        return None if curve is None else timing.at_start(xp.atleast_1d(curve)) - ROUNDING

    def terms(own: Reservoir) -> dict[str, Any]:
        found = {x: flow(getattr(own, x)) for x in ("draw_limit", "minimum_release", "pass_by")}
        found |= {"loss": flow(own.loss, timing.by_month), "loss_share": None, "depth": None}
        if own.loss_share is not None:
            found["loss_share"] = -xp.expm1(flow(xp.log1p(-own.loss_share), timing.by_month))
        if own.flood_curve is not None:
            kept = (1 - _or(own.flood_release, 1)) ** timing.days.sum(axis=0)
            found["flood"] = at_start(own.flood_curve), 1 - kept
        if own.outlet is not None:  # what each of its flows is multiplied by
            given = own.outlet.flow
            found["outlet"] = flow(Rate(1.0, given.units) if isinstance(given, Rate) else 1.0)
        if own.evaporation is not None:
            metres = size_among(own.depth_units, METRES)
            area = size_among(own.area_units, SQUARE_METRES)
            assert metres
            assert area
            volume = metres * area * in_units_of(system, "m3")
            found["depth"] = volume * flow(own.evaporation, timing.by_month)
        return found

    demands = [
        flow(x.volume)
        if x.pattern is None
        else _annual(system, x.volume) * timing.shares(x.pattern)
        for x in system.demands.values()
    ]
    return Schedule(
        OrderedDict((name, terms(own)) for name, own in system.reservoirs.items()),
        demands,
        [(flow(each.limit), at_start(each.below)) for each in system.transfers.values()],
        [at_start(each.below) for each in system.restrictions],
    )


def inflows_of(system: System, volumes: Sequence[Any]) -> dict[str, Any]:
    """Each reservoir's, from the volumes at each of the system's sites."""
    at = dict(zip(sites_of(system), volumes, strict=True))

    def total(own: Reservoir) -> Any:
        parts = [
            (at[x.site] - sum(at[above] for above in x.less)) * _or(x.factor, 1) * _or(x.area, 1)
            for x in own.inflow
        ]
        return sum(parts[1:], parts[0]) if parts else 0 * volumes[0]

    return {name: total(own) for name, own in system.reservoirs.items()}


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


class _Water:
    """The reservoirs within one step, after the rivers have run and before anything is drawn.

    A draw takes first what would spill, which is then lacking downstream, and then what is stored.
    """

    def __init__(
        self,
        system: System,
        before: dict[str, Array],
        inflows: dict[str, Array],
        now: Schedule,
        soft: bool,
    ) -> None:
        self.reservoirs, self.deficit, self.spill = system.reservoirs, dict(before), {}
        self.inflow, self.release, self.loss, self.limit = {}, {}, {}, {}
        arriving = dict.fromkeys(before, jnp.zeros_like(next(iter(inflows.values()))))
        for name in upstream_first(system):
            own = system.reservoirs[name]
            terms = _terms(own, inflows[name] + arriving[name], now.reservoirs[name])
            deficit, done = advance(before[name], terms)
            given, spill = now.reservoirs[name], done.spill
            outlet = _outlet(own, own.capacity - before[name], given.get("outlet"), soft)
            limits = [each for each in (given["draw_limit"], outlet) if each is not None]
            self.limit[name] = reduce(_least, limits) if limits else None
            if "flood" in given:
                lowered = _flood_release(own, deficit, spill, given["flood"], outlet)
                deficit, spill = deficit + lowered, spill + lowered
            self.deficit[name], self.spill[name] = once(deficit), once(spill)
            self.inflow[name] = done.inflow - arriving[name]
            self.release[name] = once(done.pass_by + done.minimum_release)
            self.loss[name] = done.loss + done.evaporation
            if own.to is not None:
                arriving[own.to] += self.release[name] + self.spill[name]

    def spare(self, name: str) -> Array:
        """The spill that nothing downstream has a claim on."""
        to = self.reservoirs[name].to
        return self.spill[name] if to is None else _least(self.spill[name], self.available(to))

    def available(self, name: str) -> Array:
        own = self.reservoirs[name]
        stored = own.capacity - _or(own.dead_storage, 0) - self.deficit[name]
        return jnp.where(stored < 0, 0, stored) + self.spare(name)

    def take(self, name: str, amount: Array) -> None:
        unspilt = _least(amount, self.spare(name))
        self.spill[name] -= unspilt
        self.deficit[name] += amount - unspilt
        if (to := self.reservoirs[name].to) is not None:
            self.take(to, unspilt)


def _least(first: Array, second: Array) -> Array:
    """`jnp.minimum`, without the cost of keeping a NaN. That reaches the storage anyway."""
    return jnp.where(first < second, first, second)


def _terms(own: Reservoir, inflow: Array, now: dict[str, Any]) -> Now:
    """For the water balance of a lone reservoir that has no demand."""
    zero, surface = jnp.zeros_like(inflow), None
    if own.area_curve is not None:
        surface = Evaporation(now["depth"], own.area_curve[:, 0], own.area_curve[:, 1])
    losses = None
    if now["loss"] is not None or now["loss_share"] is not None:
        losses = Losses(_or(now["loss"], zero), _or(now["loss_share"], zero))
    terms: tuple[Any, ...] = (losses, _or(now["minimum_release"], zero), now["pass_by"], surface)
    return Now(zero, own.capacity, _or(own.dead_storage, zero), inflow, zero, *terms)


def _outlet(own: Reservoir, storage: Array, scale: Array | None, soft: bool) -> Array | None:
    """The most that can leave in this step, by the storage at its start."""
    if own.outlet is None or scale is None:
        return None
    points, flows = own.outlet.storage, scale * jax.tree.leaves(own.outlet.flow)[0]
    exact = interpolated(storage[None], points, flows)[0]
    if not soft:
        return exact
    # An outlet that passes more than the added storage makes derivatives grow from step to step.
    gentle = jnp.cumsum(jnp.minimum(jnp.diff(flows, prepend=0), jnp.diff(points, prepend=0)))
    return with_slope(exact, interpolated(storage[None], points, gentle)[0])


def _flood_release(
    own: Reservoir, deficit: Array, spill: Array, flood: tuple[Array, ...], outlet: Array | None
) -> Array:
    """What is released beyond the spill, to bring the storage toward its flood curve."""
    curve, share = flood
    wanted = share * (own.capacity * (1 - curve) - deficit + spill)
    wanted = wanted if outlet is None else _least(wanted, outlet)
    stored = own.capacity - _or(own.dead_storage, 0) - deficit
    return jnp.maximum(_least(wanted - spill, stored), 0)


def _is_below(share: Array, curve: Array, softness: Any) -> Array:
    """1 or 0. With a `softness`, its derivative is that of a logistic curve of that width."""
    exact = (share < curve).astype(share.dtype)
    if softness is None:
        return exact
    return with_slope(exact, jax.nn.sigmoid((curve - share) / softness))


def _step(
    system: System, softness: Any, before: dict[str, Array], inputs: tuple[Any, Schedule]
) -> tuple[dict[str, Array], Run]:
    inflows, now = inputs
    water, sizes = _Water(system, before, inflows, now, softness is not None), _capacities(system)

    moved, room = [], dict(water.deficit)
    for each, (limit, trigger) in zip(system.transfers.values(), now.transfers, strict=True):
        amount = _least(_least(limit, room[each.to]), water.available(each.source))
        if trigger is not None:
            amount *= _is_below(1 - before[each.to] / sizes[each.to], trigger, softness)
        water.take(each.source, amount)
        water.deficit[each.to] -= amount
        room[each.to] -= amount
        moved.append(amount)

    level = cut = milder = zero = jnp.zeros_like(next(iter(before.values())))
    for restriction, curve in zip(system.restrictions, now.curves, strict=True):
        reached = _is_below(1 - sum(before.values(), zero) / sum(sizes.values()), curve, softness)
        level, cut = level + reached, cut + reached * (restriction.saves - milder)
        milder = restriction.saves

    drawn = dict.fromkeys(before, zero)

    def offer(name: str) -> Array:
        there, limit = water.available(name), water.limit[name]
        return there if limit is None else _least(jnp.maximum(limit - drawn[name], 0), there)

    supplies, unmet, reserves, failed = [], [], [], zero > 0
    for demand, whole in zip(system.demands.values(), now.demands, strict=True):
        lacking = wanted = whole * jnp.where(cut > 1, 0, 1 - cut)
        for name in demand.sources:
            amount = once(_least(lacking, offer(name)))
            water.take(name, amount)
            drawn[name], lacking = drawn[name] + amount, lacking - amount
        supplies.append(wanted - lacking)
        unmet.append(lacking)
        reserves.append(sum(map(offer, demand.sources), zero))
        failed |= lacking > FAILURE * whole

    after = {x: jnp.where(d > sizes[x], sizes[x], d) for x, d in water.deficit.items()}
    storage = {name: sizes[name] - after[name] for name in after}
    by_reservoir = storage, water.spill, water.inflow, drawn, water.release, water.loss
    stored, spill, *terms = ([each[name] for name in system.reservoirs] for each in by_reservoir)
    events = level.astype(jnp.int8), failed
    parts: tuple[Any, ...] = (stored, supplies, spill, *events, now.demands, unmet, reserves)
    return after, Run(*parts, *terms, moved)  # type: ignore[call-arg, arg-type]


def _capacities(system: System) -> dict[str, Any]:
    return {name: own.capacity for name, own in system.reservoirs.items()}


def run(system: System, flows: Array, timing: Timing, scale: Any = 1, softness: Any = None) -> Run:
    """From `flows[site, time]` at the system's own sites, with all its demands times `scale`.

    Each field by reservoir, demand or transfer is a list of `[time]`, since stacking them is slow.
    """
    dtype = jnp.result_type(flows, jnp.float32)

    def as_flows(leaf: Any) -> Array:
        return jnp.asarray(leaf, dtype)

    def scanned(system: System, flows: Array, timing: Timing, scale: Array) -> Run:
        inflows = inflows_of(system, [own * timing.volumes for own in flows])
        steps = schedule(system, timing)
        steps = steps._replace(demands=[scale * each for each in steps.demands])
        start = {k: (1 - _or(x.initial, 1)) * x.capacity for k, x in system.reservoirs.items()}
        start = varying_like(start, (system, inflows, steps))
        # A gradient repeats each step's arithmetic faster than it could store it.
        step = jax.checkpoint(partial(_step, system, softness), prevent_cse=False)
        return jax.lax.scan(step, start, (inflows, steps))[1]

    timing = jax.tree.map(lambda x: as_flows(x) if x.dtype.kind == "f" else jnp.asarray(x), timing)
    system, flows, scale = jax.tree.map(as_flows, (system, flows, scale))
    return on_any_mesh(scanned, system, flows, timing, scale)


def stacked(done: Run) -> Run:
    """With its lists as a last axis."""

    def joined(own: Any) -> Array:
        if not isinstance(own, list):
            return own
        return jnp.stack(own, axis=-1) if own else jnp.zeros((*done.failure.shape, 0), "float32")

    return Run(*map(joined, done))


def level_reached(system: System, done: Run) -> Array:
    """`[time]`: the restriction in force, or one more than the severest where the step fails."""
    return jnp.where(done.failure, jnp.int8(len(system.restrictions) + 1), done.restriction)
