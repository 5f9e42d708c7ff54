"""The terms of a reservoir's water balance, and the checks of what a user gives for them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import Arguments, known, require_within, series

_VOLUME = "a finite volume, zero or more"
_SEASONAL = ("demand", "pattern", "losses", "minimum_release", "pass_by", "evaporation")
_EACH = ("capacity", "reliability", "initial", "dead_storage")


class Losses(NamedTuple):
    """Evaporation and seepage in a step: `fixed + share * storage`, at the step's start.

    Attributes:
        fixed: A volume per step, as a number or `[..., season]`.
        share: A share of the storage per step, as a number or `[..., season]`.
    """

    fixed: ArrayLike = 0.0
    share: ArrayLike = 0.0


class Evaporation(NamedTuple):
    """Net evaporation in a step: `depth` times the surface area at the step's start.

    A depth times an area must be a volume in the units of the flows, as feet times acres is
    acre-ft. The area is linear between the points, and follows the last segment beyond them.

    Attributes:
        depth: Evaporation less precipitation per step, as a number or `[..., season]`. A negative
            depth adds water.
        storage: The volumes `[point]` of the area-storage curve, dead storage included. They
            start at 0 and rise.
        area: The surface area `[point]` at each of those volumes.
    """

    depth: ArrayLike
    storage: ArrayLike
    area: ArrayLike

    def volume(self, stored: Array) -> Array:
        """The volume that evaporates from a reservoir that holds `stored`."""
        points, areas = jnp.asarray(self.storage), jnp.asarray(self.area)
        slopes = jnp.diff(areas) / jnp.diff(points)
        at = jnp.searchsorted(points[1:-1], stored, side="right", method="scan_unrolled")
        area = areas[at] + slopes[at] * (jnp.maximum(stored, 0) - points[at])
        return (area * self.depth).astype(stored.dtype)


class Terms(NamedTuple):
    """The keywords of `water_balance`. A term that is None adds nothing to the program."""

    losses: Losses | None = None
    initial: ArrayLike | None = None
    dead_storage: ArrayLike | None = None
    minimum_release: ArrayLike | None = None
    pass_by: ArrayLike | None = None
    evaporation: Evaporation | None = None

    @property
    def only_losses(self) -> bool:
        return all(each is None for each in self[1:])

    @property
    def absent(self) -> bool:
        return self.only_losses and self.losses is None

    @property
    def dead(self) -> Array:
        return jnp.asarray(0.0 if self.dead_storage is None else self.dead_storage)

    @property
    def filled(self) -> Array:
        return jnp.asarray(1.0 if self.initial is None else self.initial)


def check_reservoir(arguments: Arguments) -> str | None:
    """Match a function's arguments to its flows, and refuse known values that are out of range."""
    seasonal, each = (tuple(x for x in names if x in arguments) for names in (_SEASONAL, _EACH))
    doubt = series("flows", seasonal=seasonal, each=each)(arguments)
    for name in ("demand", "capacity"):
        if name in arguments:
            require_within(name, arguments[name], 0, jnp.inf, _VOLUME, gaps=True)
    if "pattern" in arguments:
        pattern = arguments["pattern"]
        require_within("pattern", pattern, 0, jnp.inf, "finite, and zero or more", gaps=True)
        if known(pattern) and not np.atleast_1d(pattern).any(axis=-1).all():
            raise InputError("pattern is zero in every season, so any multiple of it is met.")
    _check_terms(arguments)
    if "reliability" in arguments:
        meaning = "a share of the steps from 0 to 1, such as 0.95"
        require_within("reliability", arguments["reliability"], 0, 1, meaning)
    return doubt


def _check_terms(arguments: Arguments) -> None:
    if (losses := arguments["losses"]) is not None:
        if not isinstance(losses, tuple | list) or len(losses) != 2:
            raise InputError(f"losses must be a reservoir.Losses(fixed, share); got {losses!r}.")
        meaning = "a share of the storage up to 1, such as 0.01"
        require_within("losses.share", losses[1], -jnp.inf, 1, meaning)
    if (initial := arguments["initial"]) is not None:
        require_within("initial", initial, 0, 1, "a share of the capacity from 0 to 1, such as 0.4")
    for name in ("dead_storage", "minimum_release", "pass_by"):
        if arguments.get(name) is not None:
            require_within(name, arguments[name], 0, jnp.inf, _VOLUME)
    sizes = arguments.get("capacity"), arguments.get("dead_storage")
    if all(each is not None and known(each) for each in sizes):
        require_room(*sizes)
    if (evaporation := arguments.get("evaporation")) is not None:
        if not isinstance(evaporation, Evaporation):
            raise InputError(
                "evaporation must be a reservoir.Evaporation(depth, storage, area); "
                f"got {evaporation!r}."
            )
        require_within("evaporation.depth", evaporation.depth, -jnp.inf, jnp.inf, "finite")
        if known(evaporation[1:]):
            require_curve(np.asarray(evaporation.storage), np.asarray(evaporation.area))


def require_room(capacity: ArrayLike | None, dead_storage: ArrayLike | None) -> None:
    sizes, dead = np.broadcast_arrays(np.asarray(capacity), np.asarray(dead_storage))
    if (small := sizes < dead).any():
        raise InputError(
            f"The capacity includes the dead storage, so a capacity of {sizes[small][0]:,.10g} "
            f"cannot have a dead storage of {dead[small][0]:,.10g}."
        )


def require_curve(storage: np.ndarray, area: np.ndarray) -> None:
    if storage.ndim != 1 or storage.shape != area.shape or len(storage) < 2:
        raise InputError(
            "An area-storage curve has two or more points, each with a storage and an area."
        )
    for name, values in (("storage", storage), ("area", area)):
        require_within(f"The {name} of a curve", values, 0, jnp.inf, "finite, and zero or more")
    if storage[0] != 0:
        raise InputError(
            f"An area-storage curve starts at a storage of 0, not {storage[0]:,.10g}: its volumes "
            "include the dead storage, which evaporation can draw down."
        )
    if (np.diff(storage) <= 0).any() or (np.diff(area) < 0).any():
        raise InputError(
            "Along an area-storage curve the storage must rise, and the area must not fall."
        )
