"""Whether a record is of flow or of precipitation, as far as its labels say."""

import re
from collections.abc import Sequence

from jaxhydro.data.units import Unit

FLOW, PRECIPITATION = "flow", "precipitation"
VARIABLES = (FLOW, PRECIPITATION)

# Whole words, so that the Rainy River and a drain stay rivers.
_WORDS = {
    FLOW: re.compile(r"(stream|in|out)?flows?|discharge|runoff|q|river|creek|abfluss|caudal"),
    PRECIPITATION: re.compile(r"prec|precip\w*|prcp|ppt|rain(fall)?|niederschlag|pluie|lluvia"),
}
DEPTHS = ("mm", "in")


def stated_variable(sites: Sequence[str], unit: Unit | None) -> str | None:
    """What the units or the names of all sites show, or None."""
    if unit and unit.volume not in DEPTHS:
        return FLOW
    words = [re.findall(r"[^\W\d_]+", site.casefold()) for site in sites]
    for variable, pattern in _WORDS.items():
        if all(any(map(pattern.fullmatch, each)) for each in words):
            return variable
    return None
