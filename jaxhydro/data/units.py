"""Whether a unit is a rate or a volume, which decides how flows are summed and stored."""

import re
from typing import NamedTuple

from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError, warn

_DAY = 86_400.0
_CUBIC_FEET_IN_ACRE_FOOT = 43_560.0
_ACRE_FOOT = _CUBIC_FEET_IN_ACRE_FOOT * 0.3048**3
CUBIC_METRES = {"m3": 1.0, "ML": 1e3, "GL": 1e6, "hm3": 1e6, "km3": 1e9, "Mgal": 3785.411784}
CUBIC_METRES |= {"acre-ft": _ACRE_FOOT, "kaf": 1e3 * _ACRE_FOOT, "maf": 1e6 * _ACRE_FOOT}
MILLIMETRES = {"mm": 1.0, "in": 25.4}
_FOOT, _ACRE = 0.3048, 4046.8564224
METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": _FOOT / 12, "ft": _FOOT}
SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6, "ft2": _FOOT**2, "acres": _ACRE}
SQUARE_METRES["mi2"] = 640 * _ACRE
_LONG_NAMES = {"acre": "acres", "hectares": "ha", "feet": "ft", "inches": "in"}


class Unit(NamedTuple):
    """A unit of flow, and the unit of volume that storage is given in."""

    name: str
    volume: str
    volume_per_day: float | None = None  # what a rate of 1 delivers; None for a volume
    period: Step | None = None  # of a rate such as acre-ft/year

    @property
    def is_rate(self) -> bool:
        return self.volume_per_day is not None

    def at(self, step: Step | None) -> "Unit":
        """The unit of values in steps of `step`: acre-ft/month of months are totals in acre-ft."""
        if step and step.days and self.period is Step.MONTHLY:
            raise InputError(
                f"{step.label.title()} values in {self.name} are ambiguous, since months differ in "
                f"length. Convert them to {self.volume}/day, or give the units {self.volume} if "
                f"they are each {step.noun}'s total."
            )
        return Unit(self.volume, self.volume) if self.period and self.period is step else self


_SPELLINGS = {
    Unit("m3/s", "m3", _DAY): (
        "m3/s m3s m3s-1 m3/sec cms cumec cumecs cubicmeters/second cubicmetres/second"
    ),
    Unit("cfs", "acre-ft", _DAY / _CUBIC_FEET_IN_ACRE_FOOT): (
        "cfs ft3/s ft3s ft3s-1 ft3/sec cusec cusecs cubicfeet/second"
    ),
    Unit("L/s", "m3", _DAY / 1000): "l/s ls-1 l/sec lps",
    Unit("m3/day", "m3", 1.0): "m3/day m3/d m3d-1",
    Unit("ML/day", "ML", 1.0): "ml/day ml/d mld",
    Unit("MGD", "Mgal", 1.0): "mgd mgal/day mgal/d 1e6gallon/day",
    Unit("acre-ft/day", "acre-ft", 1.0): "acre-ft/day acre-feet/day ac-ft/day af/day af/d",
    Unit("mm/day", "mm", 1.0): "mm/day mm/d mmd-1 mmday-1",
    Unit("in/day", "in", 1.0): "in/day in/d inches/day",
    Unit("cm/day", "mm", 10.0): "cm/day cm/d cmd-1 cmday-1",
    Unit("m/day", "mm", 1000.0): "m/day m/d md-1 mday-1",
    Unit("mm/h", "mm", 24.0): "mm/h mm/hr mm/hour mmh-1 mmhr-1",
    Unit("kg m-2 s-1", "mm", _DAY): "kgm-2s-1 kg.m-2.s-1 kg/m2/s kg/m2s mm/s mms-1",
    Unit("acre-ft", "acre-ft"): "acre-ft acre-feet acre-foot acreft acrefeet ac-ft af",
    Unit("kaf", "kaf"): "kaf taf 1000acre-ft",
    Unit("maf", "maf"): "maf 1e6acre-ft",
    Unit("m3", "m3"): "m3",
    Unit("hm3", "hm3"): "hm3 mcm",
    Unit("km3", "km3"): "km3",
    Unit("ML", "ML"): "ml",
    Unit("GL", "GL"): "gl",
    Unit("mm", "mm"): "mm millimeters millimetres kgm-2 kg/m2",
    Unit("in", "in"): "in inch inches",
}
_UNITS = {spelling: unit for unit, words in _SPELLINGS.items() for spelling in words.split()}
_PERIODS = {
    Step.DAILY: "day|d",
    Step.WEEKLY: "week|wk",
    Step.MONTHLY: "month|mon|mth|mo",
    Step.QUARTERLY: r"quarter|qtr|\(3month\)",
    Step.ANNUAL: "year|yr|y|annum|a",
}
_ABBREVIATIONS = {"afy": "af/year", "afa": "af/year", "tafy": "kaf/year", "kafy": "kaf/year"}

UNKNOWN_UNITS = (
    "Flows in unknown units count as volumes per step. "
    "If they are rates, give units (--units cfs, or m3/s)."
)


def recognise(text: object, step: Step | None = None) -> Unit | None:
    """The unit that `text` spells, or None. `step` is that of the values, where it is known."""
    if not isinstance(text, str):
        return None
    plain = re.sub(r"[\s^*]", "", text.lower().replace("³", "3").replace(" per ", "/"))
    if plain in _UNITS:
        return _UNITS[plain]
    plain = _ABBREVIATIONS.get(plain, plain)
    for period, words in _PERIODS.items():
        unit = _UNITS.get(re.sub(rf"(/({words})|\.?({words})-1)$", "", plain))
        if unit and not unit.is_rate:
            name = f"{unit.name}/{period.noun}"
            if period is Step.DAILY:
                return Unit(name, unit.volume, 1.0)
            return Unit(name, unit.volume, period.per_year / Step.DAILY.per_year, period).at(step)
    return None


def require(text: str) -> Unit:
    """The unit that the user asked for. A misspelt rate must not pass as a volume."""
    unit = recognise(text)
    if unit is None:
        known = ", ".join(unit.name for unit in _SPELLINGS)
        raise InputError(
            f"Unknown units {text!r}. Choose from {known}; or leave units out for any other "
            "volume. A volume may end in /day, /week, /month, /quarter or /year."
        )
    return unit


def volume_ratio(given: Unit, wanted: Unit) -> float | None:
    """One's unit of volume in the other's. None if only one of them is a depth."""
    for sizes in (CUBIC_METRES, MILLIMETRES):
        if given.volume in sizes and wanted.volume in sizes:
            return sizes[given.volume] / sizes[wanted.volume]
    return None


def size_among(name: str | None, sizes: dict[str, float]) -> float | None:
    """Of a unit of length or area."""
    text = str(name).lower()
    return sizes.get(_LONG_NAMES.get(text, text))


def warn_of_unknown(text: str) -> None:
    """For units that a file states, and that `recognise` does not know."""
    warn(f"The units {text!r} are not known here, so the values are taken as they are.")
