"""A reservoir: as a user describes it, and as the arrays with which it is run.

`storage` and `sensitivity` both make a `StatedReservoir` of their keywords, ask it for the
`LoneReservoir` on the dates of their flows, and run that.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxhydro.data.steps import Step
from jaxhydro.data.timing import Timing, annual_volume
from jaxhydro.data.units import CUBIC_METRES, METRES, SQUARE_METRES, Unit, require, size_among
from jaxhydro.errors import InputError, warn
from jaxhydro.metrics.reservoir import WaterBalance, water_balance
from jaxhydro.metrics.storage import firm_yield, required_capacity, sequent_peak
from jaxhydro.metrics.terms import Evaporation, Losses, Terms, require_curve, require_room

Numbers = float | Sequence[float]
Monthly = Numbers | None  # for the year, or for each month from January
Curve = Sequence[Sequence[float]] | np.ndarray


class LoneReservoir(NamedTuple):
    """A pytree, so that another demand or capacity needs no new program.

    Its methods take `inflow[..., time]` in volumes. To run many cases at once, give the demand and
    the capacity leading axes, which broadcast against those of the inflow.
    """

    volumes: np.ndarray  # [time]: what a flow of 1 delivers
    demand: np.ndarray | Array  # [..., time]
    capacity: np.ndarray | Array | float | None  # None to find only the storage needed
    terms: Terms

    def storage_needed(
        self, inflow: Array, reliability: np.ndarray | None = None, cycles: int = 1
    ) -> Array:
        """With no `reliability`, no step may fail, and the answer has derivatives."""
        if reliability is None and self.terms.absent:
            return sequent_peak(inflow, self.demand, cycles=cycles)
        met = 1.0 if reliability is None else reliability
        return required_capacity(inflow, self.demand, met, **self.terms._asdict())

    def operate(self, inflow: Array) -> WaterBalance:
        """Under the standard operating policy."""
        assert self.capacity is not None
        return water_balance(inflow, self.demand, self.capacity, **self.terms._asdict())

    def firm_yield(self, inflow: Array) -> Array:
        """As a multiple of the demand."""
        assert self.capacity is not None
        return firm_yield(inflow, self.capacity, pattern=self.demand, **self.terms._asdict())

    def check(self) -> None:
        """Refuse a capacity that does not suit the terms, and warn of a curve that is too flat."""
        terms = self.terms
        sizes = None if self.capacity is None else np.atleast_1d(self.capacity)
        if sizes is not None and terms.dead_storage is not None:
            require_room(sizes.astype(np.float32), terms.dead_storage)
        if terms.evaporation is None:
            return
        depth, storage, area = map(np.asarray, terms.evaporation)
        if sizes is not None and np.float32(sizes.max()) > storage[-1]:
            raise InputError(
                f"The area-storage curve ends at a storage of {storage[-1]:,.7g}, below the "
                f"capacity of {sizes.max():,.7g}. Its points are (storage, area), in the units of "
                "storage."
            )
        # Past this point a fuller reservoir ends the step emptier, which searches cannot allow for.
        steep = (depth.max() * np.diff(area) > np.diff(storage)) & (storage[1:] > float(terms.dead))
        if steep.any():
            warn(
                f"Below a storage of {storage[1:][steep][-1]:,.7g}, one step's evaporation from "
                "the added area is more than the added volume, so it is overstated there. Check "
                "the units of area and depth, or use shorter steps."
            )

    def warn_beyond_curve(self, needed: np.ndarray) -> None:
        if self.terms.evaporation is None:
            return
        top = np.asarray(self.terms.evaporation.storage)[-1]
        if (beyond := needed[np.isfinite(needed) & (needed > top)]).size:
            warn(
                f"The storage needed passes the end of the area-storage curve, {top:,.7g}, in "
                f"{100 * beyond.size / needed.size:.3g}% of cases. Its last segment was extended. "
                "Give a curve that reaches further."
            )


class StatedReservoir(NamedTuple):
    """A reservoir as the user gave it: the keywords that `storage` and `sensitivity` share."""

    pattern: Sequence[float] | None = None
    loss: Monthly = None
    loss_share: Monthly = None
    initial: float = 1.0
    dead_storage: float = 0.0
    minimum_release: Monthly = None
    pass_by: Monthly = None
    release_units: str | None = None
    evaporation: Monthly = None
    area_curve: Curve | None = None
    depth_units: str | None = None
    area_units: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "StatedReservoir":
        """From all the arguments of an entry point."""
        return cls(*(arguments[name] for name in cls._fields))

    def attributes(self) -> dict[str, Any]:
        """What differs from the defaults, in forms that JSON and NetCDF both hold."""
        about: dict[str, Any] = {}
        for name, given in self._asdict().items():
            if isinstance(default := self._field_defaults[name], float):
                about |= {} if float(given) == default else {name: float(given)}
            elif name == "area_curve" and given is not None:
                about["curve_storage"], about["curve_area"] = _curve(given).tolist()
            elif name.endswith("_units") and given is not None:
                about[name] = given
            elif given is not None:
                about[name] = np.atleast_1d(np.asarray(given, float)).tolist()
        return about

    def reservoir(self, dates: np.ndarray, step: Step, unit: Unit | None) -> LoneReservoir:
        """For consecutive steps that start on `dates`, with a demand whose mean is a flow of 1."""
        timing = Timing.of(dates, step, unit)
        volumes = demand = timing.volumes
        if self.pattern is not None:
            shares = amounts("A demand pattern", self.pattern)
            if shares.shape != (12,) or not shares.any():
                raise InputError(
                    "A demand pattern is 12 numbers, January to December, and not all zero."
                )
            demand = timing.by_month(shares / shares.sum() * annual_volume(step, unit))

        def for_river(name: str, wanted: Monthly) -> np.ndarray | None:
            if wanted is None:
                return None
            values = _monthly(name, wanted)
            if self.release_units is not None:
                return timing.by_day(values * _daily_volume(self.release_units, unit))
            return timing.as_flow(values)

        if self.release_units is not None and self.minimum_release is self.pass_by is None:
            raise InputError(
                "release_units is for a minimum release or pass-by flow; none was given."
            )
        initial = _number("The initial storage", self.initial)
        if initial > 1:
            raise InputError(
                "The initial storage is a share of the capacity from 0 to 1, such as 0.4; "
                f"got {self.initial}."
            )
        terms = Terms(
            losses=self._losses(timing.by_month),
            initial=None if initial == 1 else initial,
            dead_storage=_number("The dead storage", self.dead_storage) or None,
            minimum_release=for_river("A minimum release", self.minimum_release),
            pass_by=for_river("A pass-by flow", self.pass_by),
            evaporation=self._evaporation(unit, timing.by_month),
        )
        terms = jax.tree.map(lambda each: np.asarray(each, np.float32), terms)
        return LoneReservoir(volumes.astype(np.float32), demand.astype(np.float32), None, terms)

    def _losses(self, by_step: Callable[..., np.ndarray]) -> Losses | None:
        if self.loss is None and self.loss_share is None:
            return None
        fixed, share = _monthly("A loss", self.loss), _monthly("A share lost", self.loss_share)
        if share.max() >= 1:
            raise InputError(f"A share lost is below 1, such as 0.05; got {self.loss_share}.")
        return Losses(by_step(fixed), -np.expm1(by_step(np.log1p(-share))))

    def _evaporation(
        self, unit: Unit | None, by_step: Callable[..., np.ndarray]
    ) -> Evaporation | None:
        if self.evaporation is None:
            for name in ("area_curve", "depth_units", "area_units"):
                if getattr(self, name) is not None:
                    raise InputError(f"{name} is for evaporation, whose depth was not given.")
            return None
        if self.area_curve is None:
            raise InputError("Evaporation is a depth, so it needs an area_curve (--area-curve).")
        depths = _monthly("Net evaporation", self.evaporation, signed=True)
        storage, area = _curve(self.area_curve)
        metres = _size("depth_units", self.depth_units, METRES)
        square_metres = _size("area_units", self.area_units, SQUARE_METRES)
        factor = metres * square_metres / _cubic_metres("Evaporation", unit)
        return Evaporation(by_step(depths) * factor, storage, area)


def amounts(name: str, given: Numbers, *, signed: bool = False) -> np.ndarray:
    """One or more numbers; none negative, unless they are `signed`."""
    try:
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    allowed = np.isfinite(values) & (signed | (values >= 0))
    if values.ndim != 1 or not len(values) or not allowed.all():
        kind = "finite numbers" if signed else "numbers, none negative"
        raise InputError(f"{name} takes {kind}; got {given!r}.")
    return values


def yields_of(given: Numbers) -> np.ndarray:
    shares = np.atleast_1d(np.asarray(given, object))
    if not len(shares) or not all(
        isinstance(x, int | float | np.number) and 0 < x <= 1 for x in shares
    ):
        raise InputError(
            f"A yield is a share of the mean flow, above 0 and up to 1, such as 0.7; got {given}."
        )
    return shares.astype(float)


def require_positive_means(means: np.ndarray, sites: Sequence[str]) -> None:
    if not (means > 0).all():
        site = str(sites[int((means > 0).argmin())])
        raise InputError(f"The mean flow at {site!r} is not above zero, so it yields nothing.")


def _curve(given: Curve) -> np.ndarray:
    """`[2, point]`: the storage and the area."""
    try:
        points = np.asarray(given, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(
            "area_curve is a list of (storage, area) pairs, such as [(0, 0), (30000, 900)]."
        )
    require_curve(*points.T.astype(np.float32))
    return points.T


def _number(name: str, given: float) -> float:
    values = amounts(name, given)
    if np.ndim(given):
        raise InputError(f"{name} is one number; got {given!r}.")
    return float(values[0])


def _monthly(name: str, given: Monthly, signed: bool = False) -> np.ndarray:
    values = amounts(name, 0 if given is None else given, signed=signed)
    if len(values) not in (1, 12):
        raise InputError(f"{name} is one number for the year, or twelve from January.")
    return values


def _daily_volume(release_units: str, flows: Unit | None) -> float:
    """What a rate of 1 delivers in a day, in the units of storage."""
    rate = require(release_units)
    if rate.volume_per_day is None:
        raise InputError(
            f"release_units (--release-units) is a rate, such as cfs or m3/s; got {rate.name}. "
            "Leave it out to give volumes in the units of storage."
        )
    if flows and flows.volume == rate.volume:
        return rate.volume_per_day
    what = f"A release in {rate.name}"
    return rate.volume_per_day * _cubic_metres(what, rate) / _cubic_metres(what, flows)


def _size(name: str, given: str | None, sizes: dict[str, float]) -> float:
    if (size := size_among(given, sizes)) is None:
        got = "" if given is None else f"; got {given!r}"
        raise InputError(
            f"Evaporation needs {name} (--{name.replace('_', '-')}), one of "
            f"{', '.join(sizes)}{got}."
        )
    return size


def _cubic_metres(what: str, unit: Unit | None) -> float:
    if unit is None:
        raise InputError(
            f"{what} cannot be converted to the units of the flows, which are unknown. Give units "
            "(--units acre-ft, or cfs)."
        )
    if unit.volume not in CUBIC_METRES:
        raise InputError(
            f"{what} cannot be converted, since {unit.volume} is a depth, not a volume."
        )
    return CUBIC_METRES[unit.volume]
