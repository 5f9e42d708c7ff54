"""The unit that a table's headers state."""

import re
import unicodedata

from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.table import Column
from jaxhydro.labels.units import Unit, recognise

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_MULTIPLIER = re.compile(r"x?10+|10\^\d+|1e\d+|k|thousands?|millions?", re.IGNORECASE)
_DEPTH = re.compile(r"prec|prcp|ppt|rain|runoff|depth", re.IGNORECASE)
_MOST_WORDS = 4


def settle_unit(sites: list[Column], given: Unit | None) -> Unit | None:
    """The unit of the record. Values are never converted, so the sites must share one."""
    stated = {site: _stated_unit(site) for site in sites}
    examples = {unit: site for site, unit in stated.items() if unit}
    if len(examples) > 1:
        each = [f"{site.name!r} is in {unit.name}" for unit, site in examples.items()]
        raise InputError(
            f"The columns are in different units: {listing(each)}. "
            "Choose columns in one unit with --column."
        )
    if not examples:
        return given
    unit, example = examples.popitem()
    if given and given != unit:
        warn(f"Took the values as {given.name}, though {example.label} says {unit.name}.")
    unstated = [repr(site.name) for site in sites if stated[site] is None]
    if unstated and not given:
        warn(f"Took {listing(unstated)} to be in {unit.name}, as {example.label} is.")
    return given or unit


def _stated_unit(column: Column) -> Unit | None:
    if unit := recognise(column.unit_text.strip("()[]")):
        return unit
    header = unicodedata.normalize("NFKC", column.header[-200:]).replace("\u2212", "-")
    if brackets := _BRACKETED.findall(header):
        # "(IN)" after a place is Indiana.
        spellings = [text for text in brackets if text != "IN" or _DEPTH.search(header)]
        return next(filter(None, map(recognise, spellings)), None)
    return _unit_suffix(header)


def _unit_suffix(header: str) -> Unit | None:
    """The unit that ends a header such as flow_cfs, Q_m3_s or 'flow in acre ft'."""
    words = re.split(r"[_\s,.]+", header.strip("_. "))
    for start in range(max(0, len(words) - _MOST_WORDS), len(words)):
        unit = next(filter(None, (recognise(mark.join(words[start:])) for mark in " /")), None)
        if unit is None:
            continue
        scaled = start > 0 and _MULTIPLIER.fullmatch(words[start - 1])
        means_inflow = words[start].lower() == "in" and not _DEPTH.search(header)
        return None if scaled or means_inflow else unit
    return None
