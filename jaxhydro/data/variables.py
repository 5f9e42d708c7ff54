"""What a record holds: flow, precipitation, or several variables, each at each site one column."""

import re
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from jaxhydro.data.units import MILLIMETRES, Unit, recognise
from jaxhydro.errors import InputError, listing

FLOW, PRECIPITATION = "flow", "precipitation"
VARIABLES = (FLOW, PRECIPITATION)

# Whole words, so that the Rainy River and a drain stay rivers.
_WORDS = {
    FLOW: re.compile(
        r"(stream|in|out)?flows?|discharge|runoff|q|river|creek|abfluss|durchfluss|caudal|"
        r"vaz[aã]o|d[eé]bit|portata|afvoer"
    ),
    PRECIPITATION: re.compile(
        r"prec|pr[eé]cip\w*|prectot\w*|prcp|ppt|"
        r"rain(fall)?|niederschlag\w*|pluie|lluvia|chuva|pioggia|"
        r"neerslag"
    ),
}
_RAIN_SYMBOLS = ("p", "pr", "rr", "tp")  # which could be anything, but for a unit of depth
DEPTHS = ("mm", "in")
# Rounding in a model leaves amounts just below zero. No gauge resolves as little, in mm or inches.
ROUNDING = 0.001
# In mm, or mm a day. Of anything but precipitation, these would be a water level or a speed.
_LENGTHS = {
    r"cm|centimet(er|re)s?": 10.0,
    r"m|met(er|re)s?|m of water equivalent": 1000.0,
    r"m ?(/ ?s|s\W*-1)": 1000.0 * 86_400,
}

TEMPERATURE, OTHER = "temperature", "other"
WEATHER = "weather"  # what a record or model of several variables holds

# The changes of a scenario that are added, with their units. The others are shares.
ADDED = {"persistence": "", "annual_persistence": "", "temperature": " degrees"}

_DEGREES = re.compile(r"k|kelvin|(°|º|deg(ree)?s?[ _]?)?(c|f|celsius|fahrenheit)", re.IGNORECASE)
_TEMPERATURE = re.compile(
    r"t[_ ]?(max|min|mean|avg|obs|2m|dew)?|t[xngm]k?|tas(max|min)?|.*(temp|dew_?point).*",
    re.IGNORECASE,
)
_HIGHEST = re.compile(r"max|^tx", re.IGNORECASE)
_LOWEST = re.compile(r"min|^tn", re.IGNORECASE)
_EVAPORATION = re.compile(r"(?<![a-z])(p?et[0op]?|pe)(?![a-z])|evap", re.IGNORECASE)


def stated_variable(sites: Sequence[str], unit: Unit | None) -> str | None:
    """What the units or the names of all sites show, or None."""
    if unit and unit.volume not in DEPTHS:
        return FLOW
    words = [re.findall(r"[^\W\d_]+", site.casefold()) for site in sites]
    for variable, pattern in _WORDS.items():
        if all(any(map(pattern.fullmatch, each)) for each in words):
            return variable
    if unit and all(each and each[0] in _RAIN_SYMBOLS for each in words):
        return PRECIPITATION
    return None


def millimetre(units: object) -> float | None:
    """The value of a day with 1 mm of precipitation, in these units. None if they are no depth."""
    if (unit := recognise(units)) and unit.volume in DEPTHS:
        return 1 / (MILLIMETRES[unit.volume] * (unit.volume_per_day or 1))
    text = str(units).strip().casefold()
    return next((1 / size for words, size in _LENGTHS.items() if re.fullmatch(words, text)), None)


class Variable(NamedTuple):
    name: str  # as the user has it
    kind: str  # PRECIPITATION, FLOW, TEMPERATURE or OTHER
    units: str | None
    sites: tuple[str, ...]  # at which it has values

    @property
    def unit(self) -> Unit | None:
        """Its unit, if that is one of water."""
        return recognise(self.units)

    @property
    def is_evaporation(self) -> bool:
        return bool(_EVAPORATION.search(self.name))

    @property
    def adds_up(self) -> bool:
        """Whether a longer step holds the sum of its days, and not their mean."""
        if self.units is None:
            return self.kind in (PRECIPITATION, FLOW) or self.is_evaporation
        if self.unit is None:
            return self.kind in (PRECIPITATION, FLOW)
        # A depth of snow or of soil water is a state.
        flux = self.kind != OTHER or self.is_evaporation
        return flux and not self.unit.is_rate


def kind_of(name: str, attrs: Mapping[Any, Any]) -> str:
    """What a variable holds, by its CF standard name, its units and its own name."""
    units, standard = str(attrs.get("units") or ""), str(attrs.get("standard_name") or "")
    if "temperature" in standard or _DEGREES.fullmatch(units) or _TEMPERATURE.fullmatch(name):
        return TEMPERATURE
    if _EVAPORATION.search(f"{name} {standard}"):
        return OTHER
    unit = recognise(units)
    depth = unit if unit and unit.volume in DEPTHS else recognise("mm")
    stated = stated_variable([name], depth) or stated_variable([standard], depth)
    return stated or (FLOW if unit and unit.volume not in DEPTHS else OTHER)


def daily_range(variables: tuple[Variable, ...]) -> tuple[Variable, Variable] | None:
    """The daily minimum and maximum temperatures, if there is just one of each."""
    temperatures = [
        each for each in variables if each.kind == TEMPERATURE and "dew" not in each.name.lower()
    ]
    lowest, highest = (
        [x for x in temperatures if end.search(x.name)] for end in (_LOWEST, _HIGHEST)
    )
    return (lowest[0], highest[0]) if len(lowest) == len(highest) == 1 else None


def mean_temperature(variables: tuple[Variable, ...]) -> tuple[Variable, Variable] | None:
    """Two variables whose mean is the daily mean temperature. They may be the same."""
    own = [x for x in variables if x.kind == TEMPERATURE and "dew" not in x.name.lower()]
    means = [x for x in own if not (_LOWEST.search(x.name) or _HIGHEST.search(x.name))]
    if len(means) == 1:
        return means[0], means[0]
    return daily_range(variables) or ((own[0], own[0]) if own else None)


def celsius(units: str | None) -> tuple[float, float]:
    """The degrees Celsius in one of these units, and at their zero. Unknown ones are Celsius."""
    text = (units or "").strip().casefold()
    if text in ("k", "kelvin"):
        return 1, -273.15
    return (5 / 9, -160 / 9) if text.endswith(("f", "fahrenheit")) else (1, 0)


def columns_of(variables: tuple[Variable, ...]) -> dict[str, slice]:
    ends = [0, *accumulate(len(each.sites) for each in variables)]
    return {each.name: slice(*span) for each, span in zip(variables, pairwise(ends), strict=True)}


def sites_of(variables: tuple[Variable, ...]) -> list[str]:
    """In the order of the variable that has the most."""
    widest = sorted(variables, key=lambda each: -len(each.sites))
    return list(dict.fromkeys(site for each in widest for site in each.sites))


def by_name(values: Any, variables: tuple[Variable, ...]) -> Any:
    """`values[..., column]` as a dict of each variable's `[..., site]`, if there are variables."""
    parts = {name: values[..., own] for name, own in columns_of(variables).items()}
    return parts or values


def flow_among(kinds: dict[str, str], asked: str | None = None) -> str:
    """The variable that is asked for, or else the one flow."""
    names, flows = listing([*kinds], 20), [name for name, kind in kinds.items() if kind == FLOW]
    if asked is None or (asked == FLOW and asked not in kinds):
        if len(flows) != 1:
            fault = "Several" if flows else "None"
            raise InputError(
                f"{fault} of the variables {names} {'are' if flows else 'is'} flow. Choose one "
                "with --variable, or by its name from the Dataset."
            )
        return flows[0]
    if asked not in kinds:
        raise InputError(f"There is no variable {asked!r}, but {names}.")
    if kinds[asked] == TEMPERATURE:
        raise InputError(f"{asked} is a temperature, and this command needs an amount of water.")
    return asked
