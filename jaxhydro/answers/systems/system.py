"""A supply system as a pytree. Its numbers are the leaves, and its names and links are static."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from jax.tree_util import register_dataclass

FAILURE_LEVEL = "failure"
_STATIC = {"static": True}

Numbers = Any  # a number, or an array by month or by day; NumPy's, JAX's or traced


@register_dataclass
@dataclass(frozen=True)
class Rate:
    """A flow that states its own units, such as 12 Ml/d."""

    value: Numbers
    units: str = field(metadata=_STATIC)


Flow = Rate | Numbers  # if it is no rate, a volume a year or one for each month


@register_dataclass
@dataclass(frozen=True)
class Inflow:
    """`factor` times the flow at `site`, less the flows at the gauges above it in `less`."""

    site: str = field(metadata=_STATIC)
    less: tuple[str, ...] = field(default=(), metadata=_STATIC)
    factor: Numbers = None
    area: Numbers = None  # in km2, for flows that are depths


@register_dataclass
@dataclass(frozen=True)
class Outlet:
    """The most that a reservoir can release at each storage."""

    storage: Numbers
    flow: Flow


@register_dataclass
@dataclass(frozen=True)
class Reservoir:
    """A reservoir, or with no capacity a river intake. The terms are those of `storage`."""

    capacity: Numbers
    inflow: tuple[Inflow, ...] = ()
    to: str | None = field(default=None, metadata=_STATIC)
    draw_limit: Flow = None
    outlet: Outlet | None = None
    flood_curve: Numbers = None
    flood_release: Numbers = None
    initial: Numbers = None
    dead_storage: Numbers = None
    minimum_release: Flow = None
    pass_by: Flow = None
    loss: Flow = None
    loss_share: Numbers = None
    evaporation: Numbers = None
    area_curve: Numbers = None
    depth_units: str | None = field(default=None, metadata=_STATIC)
    area_units: str | None = field(default=None, metadata=_STATIC)


@register_dataclass
@dataclass(frozen=True)
class Demand:
    """It draws on its sources in their order."""

    volume: Flow
    sources: tuple[str, ...] = field(metadata=_STATIC)
    pattern: Numbers = None


@register_dataclass
@dataclass(frozen=True)
class Transfer:
    """It runs while the receiver's storage is `below` a share of its capacity."""

    source: str = field(metadata=_STATIC)
    to: str = field(metadata=_STATIC)
    limit: Flow
    below: Numbers = None


@register_dataclass
@dataclass(frozen=True)
class Restriction:
    """It `saves` a share of the demand while all storage is `below` a rule curve."""

    name: str = field(metadata=_STATIC)
    below: Numbers
    saves: Numbers
    return_period: Numbers = None


@register_dataclass
@dataclass(frozen=True)
class Failure:
    """The level of service for steps in which even the restricted demand is not met."""

    return_period: Numbers = None


@register_dataclass
@dataclass(frozen=True)
class System:
    """What `load` returns: a pytree whose fields are the tables and keys of the file.

    Attributes:
        reservoirs: Reservoirs and river intakes, by name.
        demands: Demands by name, in order of priority.
        transfers: Transfers by name, in order of priority.
        restrictions: The levels of restriction, mildest first.
        failure: The level of service for failure.
        units: The units of its volumes.
    """

    reservoirs: Mapping[str, Reservoir]
    demands: Mapping[str, Demand]
    transfers: Mapping[str, Transfer] = field(default_factory=dict)
    restrictions: tuple[Restriction, ...] = ()
    failure: Failure = Failure()
    units: str | None = field(default=None, metadata=_STATIC)

    def __post_init__(self) -> None:
        for name in ("reservoirs", "demands", "transfers"):
            if type(table := getattr(self, name)) is dict:  # JAX would sort its keys
                object.__setattr__(self, name, OrderedDict(table))


def sites_of(system: System) -> list[str]:
    """The gauges whose flows it takes."""
    inflows = [each for own in system.reservoirs.values() for each in own.inflow]
    return list(dict.fromkeys(site for each in inflows for site in (each.site, *each.less)))


def below(system: System, name: str) -> list[str]:
    """The reservoirs downstream of one, nearest first. A loop is gone round once."""
    found: list[str] = []
    while (after := system.reservoirs[name].to) is not None and after not in found:
        found.append(name := after)
    return found


def upstream_first(system: System) -> list[str]:
    return sorted(system.reservoirs, key=lambda name: -len(below(system, name)))


def levels_of(system: System) -> dict[str, Numbers]:
    """The return period of each restriction and then of failure, or None where none is stated."""
    periods = {each.name: each.return_period for each in system.restrictions}
    return periods | {FAILURE_LEVEL: system.failure.return_period}


def with_period(system: System, level: str, period: float) -> System:
    if level == FAILURE_LEVEL:
        return replace(system, failure=Failure(period))
    own = (replace(x, return_period=period) if x.name == level else x for x in system.restrictions)
    return replace(system, restrictions=tuple(own))


def curves_of(system: System) -> list[tuple[str, Numbers]]:
    """The rule curve of each restriction, and then of each transfer that has one."""
    triggers = [(name, x.below) for name, x in system.transfers.items() if x.below is not None]
    return [(each.name, each.below) for each in system.restrictions] + triggers
