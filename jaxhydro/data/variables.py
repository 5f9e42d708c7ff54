"""Whether a record is of flow or of precipitation, as far as its labels say."""

import re
from collections.abc import Sequence

from jaxhydro.data.units import Unit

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
