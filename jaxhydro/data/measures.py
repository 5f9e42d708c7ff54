"""Units of length, area and volume, for what a reservoir loses and owes."""

from jaxhydro.data.units import Unit, require
from jaxhydro.errors import InputError

_FOOT, _ACRE = 0.3048, 4046.8564224
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": _FOOT / 12, "ft": _FOOT}
_SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6, "ft2": _FOOT**2, "acres": _ACRE}
_SQUARE_METRES["mi2"] = 640 * _ACRE
_CUBIC_METRES = {"m3": 1.0, "ML": 1e3, "GL": 1e6, "hm3": 1e6, "km3": 1e9, "Mgal": 3785.411784}
_CUBIC_METRES |= {"acre-ft": _ACRE * _FOOT, "kaf": 1e3 * _ACRE * _FOOT, "maf": 1e6 * _ACRE * _FOOT}
_SPELLINGS = {"acre": "acres", "hectares": "ha", "feet": "ft", "inches": "in"}


def evaporated_volume(depth_units: str | None, area_units: str | None, flows: Unit | None) -> float:
    """A depth of 1 over an area of 1, in the units of storage."""
    depth = _size("depth_units", depth_units, _METRES)
    area = _size("area_units", area_units, _SQUARE_METRES)
    return depth * area / _cubic_metres("Evaporation", flows)


def daily_volume(release_units: str, flows: Unit | None) -> float:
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
    text = str(given).lower()
    if (size := sizes.get(_SPELLINGS.get(text, text))) is None:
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
    if unit.volume not in _CUBIC_METRES:
        raise InputError(
            f"{what} cannot be converted, since {unit.volume} is a depth, not a volume."
        )
    return _CUBIC_METRES[unit.volume]
