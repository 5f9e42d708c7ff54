"""The variable, the site and the units that a header such as "tmax_Alta (degC)" states."""

import re
from collections import Counter
from typing import NamedTuple

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import TEMPERATURE
from jaxhydro.io.reading.stated_units import FRACTION, fraction_size, stated_unit
from jaxhydro.io.reading.table import Column
from jaxhydro.io.reading.variable_names import degrees, is_variable, kind_named, words_of

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")
_FRACTION = re.compile(FRACTION + r"([^,;()]+)", re.IGNORECASE)
_BREAK = re.compile(r"[\s_.:-]+")
_MOST_UNIT_WORDS = 3
# Words that say more of a variable, and so name no site.
_QUALIFIER = re.compile(
    r"m(ax|in)(imum)?|mean|avg|average|sum|total|daily|air|water|surface|net|solar|thermal|"
    r"depth|speed|dir(ection)?|moisture|equivalent|relative|specific|potential|actual|shortwave|"
    r"longwave|obs|observed|sim|simulated|\d+c?m|[uv]|component|of|volumetric|layer|era5|land|fao"
)


class Heading(NamedTuple):
    variable: str
    site: str  # empty where the header names none
    units: str | None
    scale: float | None  # of a temperature in tenths
    known: bool  # whether it shows a variable, or may as well be a site


def headings(columns: list[Column], with_sites: bool) -> dict[Column, Heading]:
    """`with_sites` is whether the headers may name sites, since no column does."""
    repeated = Counter(column.header for column in columns)
    texts = {}
    for column in columns:
        # A header of two rows has the variable in one, and the site in the other.
        two = repeated[column.header] > 1 or any(map(is_variable, column.aliases))
        texts[column] = " ".join([column.name, *column.aliases]) if two else column.name
    lettered = any(
        re.search(r"[\s_.-][a-z]$", text, re.IGNORECASE)
        and not recognise(text[-1])
        and not (degrees(text[-1]) and _of_temperature(text[:-2]))
        and not stated_unit(column)
        for column, text in texts.items()
    )
    whole = {column: _without_units(column, text, lettered) for column, text in texts.items()}
    if not with_sites:
        return whole
    found = {column: _split(each) for column, each in whole.items()}
    sites = {each.site for each in found.values()} - {""}
    found = {x: each if each.site else _at_one_of(each, sites) for x, each in found.items()}
    sited = [each for each in found.values() if each.site]
    shared = min(len(sites), len({each.variable for each in sited})) < len(sited)
    # Beside "tmax" and "prcp", a lone "wind_gust" is a variable, and no wind at the site Gust.
    plain = any(is_variable(each.variable) and not each.site for each in found.values())
    return whole if plain and not shared else found


def _of_temperature(text: str) -> bool:
    return any(kind_named(x, None) == TEMPERATURE for x in (text, *words_of(text)))


def _without_units(column: Column, text: str, lettered: bool) -> Heading:
    """`lettered` is whether sites have letters, so that tmax_C is not in Celsius."""
    name = _BRACKETED.sub("", text).strip() or text
    spellings = [column.unit_text.strip("()[]"), *_BRACKETED.findall(text)]
    for cut in [*_BREAK.finditer(name)][-_MOST_UNIT_WORDS:]:
        head, tail = name[: cut.start()], name[cut.end() :]
        of_water = stated_unit(column) and any(recognise(_BREAK.sub(x, tail)) for x in " /")
        in_degrees = degrees(tail) and _of_temperature(head) and not (lettered and len(tail) == 1)
        if head and (of_water or in_degrees):
            name, spellings = head, [*spellings, tail]
            break
    spellings += [x for x in re.findall(r"\bin ([^,;()]+)", column.note) if degrees(x)]
    units, scale = next(filter(None, spellings), None), None
    fraction = _FRACTION.search(" ; ".join([*spellings, column.note]))
    if fraction and degrees(fraction[2]):
        units, scale = fraction[2], fraction_size(fraction[1])
    words = words_of(name)
    known = is_variable(name) or (
        any(map(is_variable, words)) and {"river", "creek"}.isdisjoint(words)
    )
    return Heading(name, "", degrees(units) or units, scale, known or bool(degrees(units)))


def _split(whole: Heading) -> Heading:
    """At the longest name of a variable that starts the header, or else ends it."""
    name = whole.variable
    if is_variable(name):
        return whole
    cuts = [(name[: x.start()], name[x.end() :]) for x in _BREAK.finditer(name)]
    options = [*reversed(cuts), *((tail, head) for head, tail in cuts)]
    for variable, site in options:
        rest = [x for x in words_of(variable) if not _QUALIFIER.fullmatch(x)]
        names_one = is_variable(variable) or (len(rest) == 1 and is_variable(rest[0]))
        words = words_of(site)
        if names_one and not all(_QUALIFIER.fullmatch(x) or is_variable(x) for x in words):
            if words[0] in ("river", "creek") or "layer" in words_of(name):
                break  # the Wind River; a layer of soil
            return whole._replace(variable=variable, site=site, known=True)
    return whole


def _at_one_of(whole: Heading, sites: set[str]) -> Heading:
    """A variable of any name, at a site that other headers show."""
    for cut in _BREAK.finditer(whole.variable):
        head, tail = whole.variable[: cut.start()], whole.variable[cut.end() :]
        for variable, site in ((head, tail), (tail, head)):
            if variable and site in sites:
                return whole._replace(variable=variable, site=site, known=True)
    return whole
